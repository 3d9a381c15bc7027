"""Telling the header and the data from titles, comments, units and footnotes."""

import re
import warnings
from typing import NamedTuple

from ..exceptions import DataWarning
from ._cells import SPREADSHEET_ERROR, is_date, is_text, is_value, quoted
from ._split import MAX_COLUMNS, SPACES, Row, find_delimiter, split, split_aligned, usual_width

_COMMENT = re.compile(rf'\s*(?!{SPREADSHEET_ERROR})(?:"?#|%|//)', re.IGNORECASE)
_RULE = re.compile(r"(?=[-=+|:\s]+$).*(?:----|====|\| ?:?---).*")
_UNIT = re.compile(
    r"[\[(].*[\])]|-*|[mckµn]?[msgv]|°.*|deg.*|%|k|hpa|mbar|pp[mb]|yr|utc|yyyy.*|(?!n/a)\w+/\w+",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|mean|average)\b.*", re.IGNORECASE)
#: Where a date comes apart under several names: before its time of day, or between all words.
_DATE_JOINTS = re.compile(r",? (?=\d\d?:)"), re.compile(",? ")
_SAMPLE_CELLS = 20_000


class Layout(NamedTuple):
    """A table's header, if it has one, its rows of equal width, and its comment lines."""

    header: list[str] | None
    rows: list[Row]
    comments: list[str]
    #: The lines that are rows of nothing but empty cells, as pandas writes a row of NaN.
    empty: list[int]

    def with_empty_rows(self) -> "Layout":
        """Count the empty rows among the data."""
        added = [Row(line, [""] * len(self.rows[0].cells)) for line in self.empty]
        return self._replace(rows=sorted(self.rows + added), empty=[])


def find_layout(text: list[str], source: str) -> Layout:
    """Find the table among these lines."""
    comments: list[tuple[int, str]] = []
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(text, 1):
        if line.strip() and not _RULE.fullmatch(line):
            (comments if _COMMENT.match(line) else lines).append((number, line))
    if lines and (hint := re.fullmatch(r'"?sep=([,;|\t])"?', lines[0][1])):
        delimiter, lines = hint[1], lines[1:]
    else:
        delimiter = find_delimiter(lines)
    mark = None if delimiter == SPACES else delimiter
    long = (line for _, line in lines if len(line) > MAX_COLUMNS)
    if any(len(line.split(mark, MAX_COLUMNS)) > MAX_COLUMNS for line in long):
        raise ValueError(
            f"It has more than the limit of {MAX_COLUMNS:,} columns. Time must run down the rows."
        )
    rows = list(split(lines, delimiter))
    if delimiter == "," and _is_one_column_with_commas(rows):
        rows = list(split(lines, delimiter := ";"))
    if not rows:
        raise ValueError("It is empty. A table needs rows of numbers.")
    rows = _with_dates_apart(rows, comments, text) if delimiter == SPACES else rows

    shape = _Shape(rows)
    first = shape.first_row(rows)
    above, body = rows[:first], shape.without_footer(rows[first:], source)
    remarks = [(n, line.lstrip("#%/ \t")) for n, line in comments if n < body[0].line]
    header = shape.header(above, body, text, delimiter)
    header = header or shape.commented_header(remarks, delimiter)
    if header is None and len(body) > 1 and shape.is_numbered_header(*body[:2]):
        header = body.pop(0).cells
    if header is None and delimiter != SPACES:
        _warn_of_lost_header(above, shape.width, source)
    body = [row for row in body if row.cells != header]  # as in files that were joined
    if delimiter == SPACES and any(len(row.cells) != shape.width for row in body):
        body = _realigned(body, text, len(header or range(shape.width)))
    body = shape.squared(body, header)
    top = max([0, *(row.line for row in above)])
    empty = [
        number
        for number, line in enumerate(text[top:], top + 1)
        if line.strip(" ")
        and not line.strip(f'" {delimiter}')
        and line.count(delimiter) == len(body[0].cells) - 1
    ]
    return Layout(header, body, [line for _, line in comments], empty)


def _with_dates_apart(
    rows: list[Row], comments: list[tuple[int, str]], text: list[str]
) -> list[Row]:
    """Cut "1990-01-31 12:00" or "1990 Jan" into cells, if the header has a name for each."""
    first = _Shape(rows).first_row(rows)
    line, cells = rows[first]
    headings = [text[row.line - 1] for row in rows[:first]][-2:]
    headings += [remark.lstrip("#%/ \t") for number, remark in comments if number < line][-1:]
    words = {len(heading.split()) for heading in headings}
    phrases = {len(re.split(r"\s{2,}", heading.strip())) for heading in headings}
    if len(cells) in words | phrases:
        return rows

    def cut(cells: list[str], joint: re.Pattern[str]) -> list[str]:
        return [p for c in cells for p in (joint.split(c) if " " in c and is_date(c) else [c])]

    for joint in _DATE_JOINTS:
        if len(cut(cells, joint)) in words | phrases:
            return rows[:first] + [Row(row.line, cut(row.cells, joint)) for row in rows[first:]]
    return rows


def _warn_of_lost_header(above: list[Row], width: int, source: str) -> None:
    """Say so if what was skipped as a title may be a header, of rows that are cut wrongly."""
    if above and 1 < len((row := above[-1]).cells) < width and all(map(is_text, row.cells)):
        warnings.warn(
            f"{source}: line {row.line} has {len(row.cells)} cells and the rows have {width}, so "
            "it was not taken as their header. If it is, name every column, or if numbers have "
            "decimal commas, separate the columns with semicolons.",
            DataWarning,
            stacklevel=2,
        )


def _is_units(cells: list[str]) -> bool:
    """Recognise a row of units, which may have dashes for the columns without one."""
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return 2 * units > len(cells) and not any(map(is_value, cells))


def _is_one_column_with_commas(rows: list[Row]) -> bool:
    """Recognise one name above decimal commas, which would pass for two columns of integers."""
    named = len(rows) > 1 and len(rows[0].cells) == 1 and is_text(rows[0].cells[0])
    return named and all(
        len(row.cells) == 1
        or re.fullmatch(r"[-+\u2212]?\d+,\d+(?:[eE][-+]?\d+)?", ",".join(row.cells))
        for row in rows
    )


def _realigned(body: list[Row], text: list[str], width: int) -> list[Row]:
    """Read rows with blank cells, or spaces within cells, by their position on the line."""
    lines = [text[row.line - 1].expandtabs() for row in body]
    if max(map(len, lines)) < 30 * width and len((cells := split_aligned(lines))[0]) == width:
        return [Row(row.line, found) for row, found in zip(body, cells, strict=True)]
    return body


class _Shape:
    """The width of the data rows, and which of their columns hold numbers or dates."""

    def __init__(self, rows: list[Row]) -> None:
        count = min(max(_SAMPLE_CELLS // len(rows[len(rows) // 2].cells), 5), 200)
        sample = rows[:: max(len(rows) // count, 1)]
        self.width = usual_width(sample)
        full = [row.cells for row in sample if len(row.cells) == self.width]
        full = [cells for cells in full if any(map(is_value, cells))]
        self.valued = [
            place
            for place, column in enumerate(zip(*full, strict=True))
            if sum(map(is_value, column)) >= sum(map(is_text, column))
        ]
        if not self.valued:
            raise ValueError(
                "It has no rows of numbers. Columns must be separated by commas, semicolons, "
                "tabs or spaces."
            )

    def is_data(self, row: Row) -> bool:
        """Tell whether at least half of what stands in the columns of values is not text."""
        cells = [row.cells[i] for i in self.valued if i < len(row.cells) and row.cells[i]]
        return bool(cells) and 2 * sum(map(is_text, cells)) <= len(cells)

    def first_row(self, rows: list[Row]) -> int:
        """Find where the data start. Lines such as "Station, 52" may stand above the header."""
        start = first = next(i for i, row in enumerate(rows) if self.is_data(row))
        for i, row in enumerate(rows[start : start + 100], start):
            narrow = len(row.cells) < self.width
            if not self.is_data(row) or (narrow and is_text(row.cells[0])) or _is_units(row.cells):
                first = i + 1
            elif not narrow and not self._has_text(row):
                return first
        return start

    def is_numbered_header(self, row: Row, following: Row) -> bool:
        """Recognise headers that pass for data: "year,1,2,3", or the ",0,1" that pandas writes."""
        filled = [i for i, cell in enumerate(row.cells) if cell]
        counts = [row.cells[i] for i in filled] == [str(i) for i in range(len(filled))]
        decimals = all("." in cell for cell in following.cells[filled[0] :])
        return self._has_text(row) or (counts and decimals and self.width > 1)

    def _has_text(self, row: Row) -> bool:
        return any(is_text(row.cells[i]) for i in self.valued if i < len(row.cells))

    def without_footer(self, body: list[Row], source: str) -> list[Row]:
        """Drop the notes and totals under the data."""
        end = len(body)
        while end > 1 and (not self.is_data(body[end - 1]) or self._is_note(body[end - 1])):
            end -= 1
        if end < len(body):
            warnings.warn(
                f"{source}: the last {len(body) - end} row(s), from line {body[end].line} "
                f"({quoted(' '.join(body[end].cells).strip())}), are not data and were left out.",
                DataWarning,
                stacklevel=2,
            )
        return body[:end]

    def _is_note(self, row: Row) -> bool:
        label = row.cells[0]
        odd = len(row.cells) != self.width and is_text(label)
        return 0 in self.valued and bool(odd or _TOTAL.fullmatch(label))

    def header(
        self, above: list[Row], body: list[Row], text: list[str], delimiter: str
    ) -> list[str] | None:
        """Pick the header from the rows above the data."""
        # Row names as R writes them without quotes. After commas, the extra cell may be decimals.
        counted = delimiter in (SPACES, "\t") and all(
            row.cells[0] == str(number) and row.cells[-1] and len(row.cells) == self.width
            for number, row in enumerate(body[:20], 1)
        )
        candidates = []
        for row in above:
            cells, line = row.cells, text[row.line - 1]
            if delimiter == SPACES and len(cells) > self.width:
                cells = re.split(r"\s{2,}", line.strip())
            elif 1 < len(cells) == self.width - 1 and (counted or line.startswith('"')):
                cells = ["", *cells]  # R gives its row names no heading
            enough = len(cells) >= self.width or len(cells) > max(self.valued[-1], 1)
            if enough and 2 * sum(bool(cell) for cell in cells) >= min(
                self.width, len(self.valued)
            ):
                candidates.append(cells)
        if len(candidates) > 1 and _is_units(candidates[-1]):
            return candidates[-2]
        return candidates[-1] if candidates else None

    def commented_header(self, remarks: list[tuple[int, str]], delimiter: str) -> list[str] | None:
        """Take the last comment above the data as the header, if it fits, as NumPy writes it."""
        for row in split(remarks[-1:], delimiter, strict=False):
            if len(row.cells) == self.width and not any(map(is_value, row.cells)):
                return row.cells
        return None

    def squared(self, body: list[Row], header: list[str] | None) -> list[Row]:
        """Give all rows one width, where only blanks or text at their ends are at stake."""
        width = max(self.width, len(header or ()))
        named = len(header) if header else width
        needed = 1 + max((i for i in self.valued if i < named), default=0)
        for line, cells in body:
            if len(cells) != width:
                if len(cells) < needed or any(cells[width:]):
                    raise ValueError(
                        f"Line {line} has {len(cells)} cell(s), but the table has {width} columns. "
                        "Write NA for a missing value, quote a cell that holds the delimiter, and "
                        "start a remark with #."
                    )
                cells[:] = cells[:width] + [""] * (width - len(cells))
        if not body:
            raise ValueError("It has a header but no rows.")
        return body
