"""Telling the header and the data from titles, comments, units and footnotes."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from ._cells import is_missing, is_text, is_value, quoted, warn
from ._numbers import evident_mark, to_numbers
from ._split import SPACES, Lines, Row, split, usual_width

MARKED = re.compile(r'\s*(?:"?#|%|//)')
_UNIT = re.compile(
    r"[\[(].*[\])]|-*|[mckµn]?[msgv]|°.*|deg.*|%|k|hpa|mbar|pp[mb]|yr|utc|yyyy.*|(?!n/a)\w+/\w+"
    r"|\w*met(?:er|re)s?|celsius|kelvin|percent|seconds|sec|days|years|feet|inches|units?",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(r"(?:year|date|time|m?jd)(?:[ _(\[].*|time|stamp)?", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|mean|average)\b.*", re.IGNORECASE)
_NAME_THE_HEADER = "If that is wrong, pass --header LINE or --header none.", "Check its header."


def unmarked(line: str) -> str:
    return line.lstrip("#%/ \t") if MARKED.match(line) else line


def units(cells: list[str]) -> float:
    """Return the share of cells that are units, or dashes for the columns without one."""
    share = sum(bool(_UNIT.fullmatch(cell)) for cell in cells) / len(cells)
    return 0.0 if any(map(is_value, cells)) else share


class Shape:
    """The width of the data rows, and which of their columns hold numbers or dates."""

    def __init__(
        self, rows: list[Row], text: list[str], delimiter: str, na: Collection[str], keys: list[int]
    ) -> None:
        self.text, self.delimiter, self.na = text, delimiter, na
        count = min(max(20_000 // len(rows[len(rows) // 2].cells), 5), 200)
        sample = rows[:: max(len(rows) // count, 1)]
        self.width = self.filled = usual_width(sample)
        usual = [row.cells for row in rows if len(row.cells) == self.width]
        while not any(cells[self.filled - 1] for cells in usual):  # trailing delimiters
            self.filled -= 1
        full = [c for _, c in sample if len(c) == self.width and any(map(is_value, c))]
        self.valued = [
            place
            for place, column in enumerate(list(zip(*full, strict=True))[: self.filled])
            if sum(map(is_value, column)) >= sum(map(self.is_text, column))
        ]
        self._n_used = sum(any(cells[place] for cells in full) for place in self.valued)
        if not self.valued:
            raise ValueError(
                "It has no rows of numbers. Columns must be separated by commas, semicolons, "
                "tabs or spaces."
            )
        # Row names as R writes them without quotes. After commas, the extra cell may be decimals.
        self.counted = delimiter in (SPACES, "\t") and all(
            cells[0] == str(number) and cells[-1] for number, cells in enumerate(usual[:20], 1)
        )
        #: The columns that tell data from notes.
        self.keys = [place for place in keys if place in self.valued] or self.valued

    def is_text(self, cell: str) -> bool:
        return cell not in self.na and is_text(cell)

    def _cells(self, row: Row) -> list[str]:
        return [row.cells[i] for i in self.keys if i < len(row.cells) and row.cells[i]]

    def is_data(self, row: Row) -> bool:
        """Tell whether at least half of what stands in the columns of values is not text."""
        cells = self._cells(row)
        return 2 * sum(map(self.is_text, cells)) <= len(cells) and bool(cells or self.is_full(row))

    def is_full(self, row: Row) -> bool:
        """Tell whether a row has every cell, and any number."""
        return len(row.cells) >= self.filled and any(map(is_value, row.cells))

    def with_marked(
        self, rows: list[Row], marked: Lines, header: int | None, source: str
    ) -> list[Row]:
        """Add the lines that start like comments but are data, such as "#WERT!" or "#house"."""
        known, found = {row.line for row in rows}, []
        start = rows[self.first_row(rows, True)].line
        top = header or max((row.line for row in rows if row.line < start), default=start)
        for line in (line for line in marked if line[0] not in known):
            for row in split([line], self.delimiter):
                label = row.cells[0]
                if not self.filled <= len(row.cells) <= self.width + 1 or not self.is_data(row):
                    continue
                if is_missing(label) or label in self.na:
                    if self.is_full(row) or (row.line > top and label.strip("#")):
                        found.append(row)
                elif 0 not in self.valued and row.line > top and self.is_full(row):
                    spaced = self.delimiter == SPACES and not label.strip("#%/")
                    found += [] if spaced or len(row.cells) > self.width else [row]
        if (labels := [row for row in found if self.is_text(row.cells[0])]) and not header:
            cause = f"{source}: line {labels[0].line} starts like a comment, but was read as data."
            warn("marked_rows", cause, "If such lines are comments, delete them.")
        return sorted(rows + found) if found else rows

    def first_row(self, rows: list[Row], under_header: bool) -> int:
        """Find where the data start. Lines such as "Station, 52" may stand above the header."""
        if under_header:
            data = (any(map(is_value, r.cells)) or self._is_blank(r) for r in rows)
            return next(i for i, found in enumerate(data) if found)
        start = first = next((i for i, row in enumerate(rows) if self.is_data(row)), 0)
        for i, row in enumerate(rows[start : start + 100], start):
            narrow = len(row.cells) < self.filled
            dated = not narrow and is_value(row.cells[self.valued[0]])
            title = not (self.is_data(row) or dated) or (narrow and self.is_text(row.cells[0]))
            if title or units(row.cells) > 0.5:
                first = i + 1
            elif not narrow and not any(map(self.is_text, self._cells(row))):
                break
        else:
            first = min(start, len(rows) - 1)
        # Right under a header, a row that starts with its time is data whatever else it holds.
        while first > 1 and len(cells := rows[first - 1].cells) >= self.filled:
            if not is_value(cells[self.valued[0]]) or len(rows[first - 2].cells) < self.filled:
                break
            first -= 1
        return first

    def _is_blank(self, row: Row) -> bool:
        """Tell whether a row is all missing values, other than the dashes of a row of units."""
        return not any(map(self.is_text, self._cells(row))) and units(row.cells) <= 0.5

    def without_footer(self, body: list[Row], source: str) -> list[Row]:
        """Drop the notes and totals under the data."""

        def is_note(last: int) -> bool:
            cells = body[last].cells
            odd = len(cells) != self.width and self.is_text(cells[0])
            total = 0 in self.valued and (odd or _TOTAL.fullmatch(cells[0]))
            return bool(total) or not self.is_data(body[last]) or self._sums_up(cells, body[:last])

        end = len(body)
        while end > 1 and is_note(end - 1):
            end -= 1
        if end < len(body):
            warn(
                "footer",
                f"{source}: the last {len(body) - end} row(s), from line {body[end].line} "
                f"({quoted(' '.join(body[end].cells).strip())}), are not data and were left out.",
                "If they are, write NA for what is missing in them.",
            )
        return body[:end]

    def _sums_up(self, last: list[str], above: list[Row]) -> bool:
        """Tell whether a row has a new label or blank, and a column's sum or labelled mean."""

        def column(place: int) -> list[str]:
            return [cells[place] for _, cells in above if place < len(cells)]

        new = [c for place, c in enumerate(last[:20]) if not (is_value(c) or c in column(place))]
        for place in (place for place in self.keys[:20] if new and place < len(last)):
            cells = [*column(place), last[place]]
            with suppress(ValueError), np.errstate(all="ignore"):
                values = to_numbers(cells, evident_mark(cells[-1000:]) or ".")
                parts, total = values[:-1][~np.isnan(values[:-1])], values[-1]
                apart = len(parts) > 3 and abs(total) > 2 * np.abs(parts).max()
                found = [parts.sum()] if apart else []
                if any(map(_TOTAL.fullmatch, new)):  # a mean, which may follow a sum
                    found += [some.mean() for some in (parts, parts[:-1]) if np.ptp(some)]
                if total and np.isclose(found, total, 1e-3, 0).any():
                    return True
        return False

    def as_names(self, row: Row) -> list[str]:
        """Return the cells of a row, should it be the header."""
        cells, line = row.cells, unmarked(self.text[row.line - 1])
        if self.delimiter == SPACES and len(cells) > self.width:
            return re.split(r"\s{2,}", line.strip())
        if len(cells) == 1 < self.width == len(line.split()) and self.delimiter == "\t":
            return line.split()
        if 1 < len(cells) == self.width - 1 == self.filled - 1 and (self.counted or line[0] == '"'):
            return ["", *cells]  # R gives its row names no heading
        return cells

    def headers(
        self, above: list[Row], remarks: list[Row], body: list[Row], source: str
    ) -> list[list[str]]:
        """Find the header above the data, in a comment, or by taking the first row of `body`."""
        rows = [
            Row(row.line, cells)
            for row in above
            if len(cells := self.as_names(row)) >= min(self.filled, max(self.valued[-1], 1) + 1)
            and 2 * sum(map(bool, cells)) >= self._n_used
        ]
        if rows:
            return self._ranked(rows[-3:], self.delimiter == SPACES or self.filled == 1, source)
        rows = [r for r in remarks if self.filled <= len(r.cells) <= self.width + 1]
        rows = [r for r in rows if not any([*map(is_value, r.cells), *r.cells[self.width :]])]
        if rows and rows[-1] is remarks[-1]:  # as NumPy writes it
            return self._ranked(rows, True, source)
        first = body[0].cells
        filled = [cell for cell in first if cell]
        counts = self.width > 1 and filled == [str(i) for i in range(len(filled))]
        if len(body) > 1 and any(map(self.is_text, self._cells(body[0]))):  # "year,1,2,3"
            if is_value(first[self.valued[0]]):
                cause = f"{source}: line {body[0].line} has numbers, but was taken as the header."
                warn("header", cause, *_NAME_THE_HEADER)
            return [body.pop(0).cells]
        if len(body) > 1 and counts and all("." in c for c in body[1].cells[first.index("0") :]):
            return [body.pop(0).cells]  # the ",0,1" that pandas writes
        last = above[-1].cells if above and self.delimiter != SPACES else []
        if 1 < len(last) < self.filled and all(map(is_text, last)):
            warn(
                "header",
                f"{source}: line {above[-1].line} has {len(last)} cells and the rows have "
                f"{self.filled}, so it was not taken as their header.",
                "If it is, name every column, or if numbers have decimal commas, separate the "
                "columns with semicolons.",
            )
        return []

    def _ranked(self, rows: list[Row], wordy: bool, source: str) -> list[list[str]]:
        """Order rows of text by how like names they are, as opposed to titles and units.

        If `wordy`, any sentence may happen to have the right number of cells.
        """

        def merit(row: Row) -> tuple[float, ...]:
            return (
                units(row.cells) <= 0.5,
                not any(map(is_value, row.cells)),
                any(map(_TIME_NAME.fullmatch, row.cells)),
                f"{self.delimiter} " not in self.text[row.line - 1],
                -units(row.cells),
                len(set(row.cells) - {""}),
            )

        if len(rows) > 1 and (share := units((last := rows[-1]).cells)) <= 0.5:
            if not self.text[last.line - 2].strip(f" {self.delimiter}"):
                return [last.cells]
            timed = [[*filter(_TIME_NAME.fullmatch, row.cells)] for row in rows[-2:]]
            named = "".join(timed[0]).islower() and not timed[1] and "series" not in rows[-2].cells
            if wordy and share < 0.5 and not (named or re.match(r"\W?\d+\W\d", last.cells[0])):
                return [last.cells, rows[-2].cells]
        rows = sorted(rows[-2:] if wordy else rows, key=merit, reverse=True)
        if len(rows) > 1 and merit(rows[0]) == merit(rows[1]) and rows[0].cells != rows[1].cells:
            cause = (
                f"{source}: line {rows[0].line} was taken as the header, and not {rows[1].line}."
            )
            warn("header", cause, *_NAME_THE_HEADER)
        return [row.cells for row in rows]

    def square(self, body: list[Row], named: int) -> int:
        """Give all rows one width, where only blanks or text at their ends are at stake."""
        width = max(self.filled, named)
        needed = 1 + max((i for i in self.valued if i < (named or width)), default=0)
        for line, cells in body:
            if len(cells) != width or width < self.width:
                # Where rows end in a delimiter, that of a short row must not pass for a cell.
                count = len(cells) - (self.filled < self.width > len(cells) and not cells[-1])
                if count < needed or any(cells[width:]):
                    raise ValueError(
                        f"Line {line} has {count} cell(s), but the table has {width} columns. "
                        "Write NA for a missing value, quote a cell that holds the delimiter, and "
                        "start a remark with #."
                    )
                cells[:] = cells[:width] + [""] * (width - len(cells))
        return width
