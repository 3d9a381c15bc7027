"""Finding the table in the lines of a file."""

import itertools
import re
from collections.abc import Collection
from typing import NamedTuple

from ._cells import is_date, is_text, warn
from ._shape import MARKED, Shape, units, unmarked
from ._split import SPACES, Lines, Row, find_delimiter, realigned, split
from ._text import MAX_COLUMNS, check_size

_RULE = re.compile(r"(?=[-=+|:\s]+$).*(?:----|====|\| ?:?---).*")
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+,\d+(?:[eE][-+]?\d+)?")


class TableLayout(NamedTuple):
    """Where a table stands in a file."""

    #: The header, if there is one, and then any other rows that might have been it.
    headers: list[list[str]]
    #: The data, in rows of equal width.
    rows: list[Row]
    comments: list[str]
    #: The lines of nothing but empty cells, as pandas writes a row of NaN.
    empty: list[int]
    #: The blank lines and comments among the data that might each stand for a row.
    skipped: list[int]
    delimiter: str


def find_layout(
    text: list[str],
    source: str,
    header: int | None = None,
    na: Collection[str] = (),
    decimal: str | None = None,
    delimiter: str | None = None,
) -> TableLayout:
    """Find the table among these lines. `header` is its line, or 0 if it has none."""
    lines = [(n, t) for n, t in enumerate(text, 1) if t.strip() and not _RULE.fullmatch(t)]
    if lines and (hint := re.fullmatch(r'"?sep=([,;|\t])"?', lines[0][1])):
        delimiter, lines = hint[1], lines[1:]
    comments = {n: t for n, t in lines if MARKED.match(t)}
    keys: list[int] = []
    if header is None and (events := _events_header(lines)):
        header, delimiter, keys = events
        comments = {n: t for n, t in comments.items() if not _is_event(t, delimiter, keys)}
    if header and header not in dict(lines):
        raise ValueError(f"Line {header} holds no names. Give --header a line, counted from 1.")
    marked = [(n, t) for n, t in comments.items() if n > (header or 0)]
    lines = [(n, t) for n, t in lines if n > (header or 0)]
    # Where labels such as #1 start every row, there is nothing else to go by.
    plain = [(n, t) for n, t in lines if n not in comments]
    if not any(re.search(r"\d", t) for _, t in plain):
        plain += [(n, t) for n, t in marked if re.match(r'"?[#%]\w', t) and (header or plain)]
    names = [(header, unmarked(text[header - 1]))] if header else []
    rows, delimiter = _rows(plain, names, delimiter, decimal)
    if delimiter == SPACES:
        rows = _with_dates_apart(rows, names, marked, text)
    shape = Shape(rows, text, delimiter, na, keys)
    rows = shape.with_marked(rows, marked, header, source)

    first = shape.first_row(rows, bool(header))
    above, body = rows[:first], shape.without_footer(rows[first:], source)
    headers = [shape.as_names(row) for row in split(names, delimiter)]
    if header and not all(units(row.cells) >= 0.5 for row in above):
        cause = f"{source}: line {above[0].line} holds no numbers, and was left out."
        warn("skipped_rows", cause, "If it is a row of data, write NA in it.")
    elif header is None:
        remarks = [(n, unmarked(t)) for n, t in marked if n < body[0].line]
        headers = shape.headers(above, list(split(remarks[-2:], delimiter)), body, source)
    body = [row for row in body if [row.cells] != headers[:1]]  # as in files that were joined
    if not body:
        raise ValueError("It has a header but no rows.")
    width = len(headers[0]) if headers else 0
    if delimiter == SPACES and any(len(row.cells) != shape.width for row in body):
        body = realigned(body, text, width or shape.width)
    width = shape.square(body, width)

    top = max([header or 0, *(row.line for row in above)])
    empty, skipped = _between(body, shape, top, width)
    used = {row.line for row in body}
    remaining = [t.strip() for n, t in comments.items() if n not in used]
    return TableLayout(headers, body, remaining, empty, skipped, delimiter)


def _between(body: list[Row], shape: Shape, top: int, width: int) -> tuple[list[int], list[int]]:
    """Return the lines under `top` that are empty rows, and others that may stand for rows."""
    used, delimiter = {row.line for row in body}, shape.delimiter
    others = [(n, t) for n, t in enumerate(shape.text[top:], top + 1) if n not in used]
    bare = [(n, t) for n, t in others if t.strip(" ") and not t.strip(f'" {delimiter}')]
    empty = [n for n, t in bare if t.count(delimiter) in (width - 1, shape.width - 1)]
    inside = [(n, t) for n, t in others if body[0].line < n < body[-1].line]
    rows = split([(n, unmarked(t) or "-") for n, t in inside if MARKED.match(t)], delimiter)
    skipped = {r.line for r in rows if len(r.cells) == shape.width and shape.is_data(r)}
    spacing = {b.line - a.line for a, b in itertools.pairwise(body)} if width == 1 else ()
    if len(spacing) > 1:  # unlike a file that is double-spaced
        skipped |= {n for n, t in inside if not t.strip() or re.match("#[A-Z]", t)}
    return empty, sorted(skipped - set(empty))


def _events_header(lines: Lines) -> tuple[int, str, list[int]] | None:
    """Return the line, delimiter and places of a header that names onset and duration."""
    plain = [(n, line) for n, line in lines[:200] if not MARKED.match(line)][:1]
    plain += [(n, line) for n, line in lines[:1] if re.match(r"[#%]\w", line)]  # "#trial"
    for delimiter in "\t;|, ":
        for line, cells in split(plain, delimiter):
            names = [cell.lower() for cell in cells]
            fits = delimiter == SPACES or any(delimiter in t for n, t in lines[:200] if n > line)
            if {"onset", "duration"} <= set(names) and fits:
                if delimiter == SPACES:
                    delimiter = "\t" if lines[-1][1].count("\t") == len(names) - 1 else SPACES
                return line, delimiter, [names.index("onset"), names.index("duration")]
    return None


def _is_event(line: str, delimiter: str, keys: list[int]) -> bool:
    """Tell whether a line has an onset and a duration, whatever it starts with."""
    cells = [cell for row in split([(0, line)], delimiter) for cell in row.cells]
    timed = len(cells) > max(keys) and not any(is_text(cells[place]) for place in keys)
    return timed and any(cells[place] for place in keys) and line.split(" ")[0] not in ("#", "%")


def _rows(
    lines: Lines, names: Lines, delimiter: str | None, decimal: str | None
) -> tuple[list[Row], str]:
    delimiter = delimiter or (find_delimiter(lines) if lines else ",")
    mark = None if delimiter == SPACES else delimiter
    long = (line for _, line in lines if len(line) > MAX_COLUMNS)
    check_size(columns=max((len(line.split(mark, MAX_COLUMNS)) for line in long), default=0))
    rows = list(split(lines, delimiter, strict=True))
    if delimiter == "," and len(rows) > 1:
        # One name above decimal commas would pass for two columns of integers.
        top = [*split(names, ","), *rows][0].cells
        if (decimal == "," or (len(top) == 1 and is_text(top[0]))) and all(
            len(row.cells) == 1 or _DECIMAL_COMMA.fullmatch(",".join(row.cells)) for row in rows
        ):
            return list(split(lines, ";")), ";"
    if not rows:
        raise ValueError("It is empty. A table needs rows of numbers.")
    return rows, delimiter


def _with_dates_apart(rows: list[Row], names: Lines, marked: Lines, text: list[str]) -> list[Row]:
    """Cut "1990-01-31 12:00" or "1990 Jan" into cells, if the header has a name for each."""
    first = Shape(rows, text, SPACES, (), []).first_row(rows, bool(names))
    line, cells = rows[first]
    headings = [text[row.line - 1] for row in rows[:first]][-2:] + [t for _, t in names]
    headings += [unmarked(remark) for number, remark in marked if number < line][-1:]
    widths = {len(row.cells) for row in split(list(enumerate(headings)), SPACES)}
    widths |= {len(re.split(r"\s{2,}", heading.strip())) for heading in headings}

    def cut(cells: list[str], joint: str) -> list[str]:
        return [p for c in cells for p in (re.split(joint, c) if " " in c and is_date(c) else [c])]

    for joint in () if len(cells) in widths else (r",? (?=\d\d?:)", ",? "):
        if len(cut(cells, joint)) in widths:
            return rows[:first] + [Row(row.line, cut(row.cells, joint)) for row in rows[first:]]
    return rows
