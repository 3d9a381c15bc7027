"""From lines to rows of cells: finding the delimiter, and using it."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ._cells import DATE, is_missing, is_value

MAX_COLUMNS = 10_000
SPACES = " "
_WORD = re.compile(rf'"([^"]*)"(?!\S)|({DATE}(?!\S)|\S+)', re.IGNORECASE)
_NOT_ONLY_NUMBERS = re.compile(r"[^-+.,\deE\s]")
_SAMPLE_CHARACTERS = 50_000


class Row(NamedTuple):
    """The cells of a row, and its line in the file, counted from 1."""

    line: int
    cells: list[str]


def split(lines: Sequence[tuple[int, str]], delimiter: str, strict: bool = True) -> Iterator[Row]:
    """Yield the rows of these numbered lines that have any content."""
    if delimiter == SPACES:
        for number, line in lines:
            if _NOT_ONLY_NUMBERS.search(line):
                yield Row(number, [inside or bare for inside, bare in _WORD.findall(line)])
            else:
                yield Row(number, line.split())
        return
    reader = csv.reader(
        (f"{line}\n" for _, line in lines), delimiter=delimiter, skipinitialspace=True
    )
    start = 0
    try:
        for cells in reader:
            if strict and reader.line_num > start + 1 and _swallows_rows(cells, delimiter):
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


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Tell a stray quotation mark from a cell of text with line breaks."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(is_value(line.split(delimiter)[0]) for line in inner)


def find_delimiter(lines: Sequence[tuple[int, str]]) -> str:
    """Choose the delimiter that cuts the lines into equally many numbers and dates."""
    middle = lines[len(lines) // 2 :][:60] if len(lines) > 60 else lines
    sample: list[tuple[int, str]] = []
    room = _SAMPLE_CHARACTERS
    for number, line in middle:
        if room > 0 or len(sample) < 3:
            sample.append((number, line[: 30 * MAX_COLUMNS]))
            room -= len(line)
    scores = {mark: _score(list(split(sample, mark, strict=False))) for mark in "\t;|,"}
    if not any(scores[mark] for mark in "\t;|"):  # next to these, spaces belong to the cells
        scores[SPACES] = _score(list(split(sample, SPACES)))
    return max(scores, key=scores.__getitem__)


def _score(rows: list[Row]) -> float:
    if (width := usual_width(rows)) < 2:
        return 0.0
    cells = [cell for row in rows if len(row.cells) == width for cell in row.cells]
    return (0.01 + sum(is_value(c) or is_missing(c) for c in cells)) / (width * len(rows))


def usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest number of cells among the rows that hold any value."""
    valued = [row for row in rows if any(map(is_value, row.cells))]
    widths = Counter(len(row.cells) for row in valued or rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def split_aligned(lines: Sequence[str]) -> list[list[str]]:
    """Cut lines where all of them have a space, which keeps blank cells in their columns."""
    used = bytearray(b" " * max(map(len, lines)))
    for line in lines:
        for word in _WORD.finditer(line):
            used[word.start() : word.end()] = b"x" * len(word[0])
    spans = [slice(*column.span()) for column in re.finditer(b"x+", used)]
    return [[line[span].strip().strip('"') for span in spans] for line in lines]
