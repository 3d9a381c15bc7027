"""From lines to rows of cells.

The csv module splits them, as pandas pads short rows unseen and keeps no line numbers.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ._cells import DATE, is_missing, is_value
from ._text import MAX_COLUMNS

SPACES = " "
#: Lines with their numbers, from 1.
Lines = Sequence[tuple[int, str]]
_WORD = re.compile(rf'"([^"]*)"(?!\S)|({DATE}(?!\S)|\S+)', re.IGNORECASE)
_NOT_ONLY_NUMBERS = re.compile(r"[^-+.,\deE\s]")


class Row(NamedTuple):
    """The cells of a row, and its line in the file."""

    line: int
    cells: list[str]


def split(lines: Lines, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """Yield the rows that have any content. If `strict`, refuse a stray quotation mark."""
    if delimiter == SPACES:
        for number, line in lines:
            words = _WORD.findall(line) if _NOT_ONLY_NUMBERS.search(line) else None
            yield Row(number, [inside or bare for inside, bare in words] if words else line.split())
        return
    reader = csv.reader((f"{t}\n" for _, t in lines), delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if strict and reader.line_num > start + 1:  # text with line breaks, or swallowed rows
                inner = (line for cell in cells for line in cell.split("\n")[1:])
                if any(is_value(line.split(delimiter)[0]) for line in inner):
                    raise csv.Error
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(lines[start][0], cells)
            start = reader.line_num
    except csv.Error:
        if strict:
            raise ValueError(
                f"In line {lines[start][0]}, a quotation mark is not closed, or a cell is far too "
                "long. Correct that line."
            ) from None


def find_delimiter(lines: Lines) -> str:
    """Choose the delimiter that cuts the lines into equally many numbers and dates."""
    middle = lines[len(lines) // 2 :][:60] if len(lines) > 60 else lines
    middle = middle[: max(3, 50_000 // len(middle[-1][1]))]
    trailing = "\t" * all(line.endswith("\t") for _, line in middle[len(middle) // 2 :])
    sample = [(number, line.rstrip(trailing)[: 30 * MAX_COLUMNS]) for number, line in middle]

    def score(delimiter: str) -> float:
        if (width := usual_width(rows := list(split(sample, delimiter)))) < 2:
            return 0.0
        cells = [cell for row in rows if len(row.cells) == width for cell in row.cells]
        return (0.01 + sum(is_value(c) or is_missing(c) for c in cells)) / (width * len(rows))

    scores = {mark: score(mark) for mark in "\t;|,"}
    if not any(scores[mark] for mark in "\t;|"):  # next to these, spaces belong to the cells
        scores[SPACES] = score(SPACES)
    return max(scores, key=scores.__getitem__)


def usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest number of cells among the rows that hold any value."""
    valued = [row for row in rows if any(map(is_value, row.cells))]
    widths = Counter(len(row.cells) for row in valued or rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def realigned(rows: list[Row], text: list[str], width: int) -> list[Row]:
    """Cut lines where all of them have a space, if that gives this width, to keep blank cells."""
    lines = [text[row.line - 1].expandtabs() for row in rows]
    if len(used := bytearray(b" " * max(map(len, lines)))) >= 30 * width:
        return rows
    for word in (word for line in lines for word in _WORD.finditer(line)):
        used[word.start() : word.end()] = b"x" * len(word[0])
    if len(spans := [slice(*column.span()) for column in re.finditer(b"x+", used)]) != width:
        return rows
    pairs = zip(rows, lines, strict=True)
    return [Row(row.line, [line[span].strip().strip('"') for span in spans]) for row, line in pairs]
