"""A table written in any dialect gives the same values and times back, or is refused."""

import csv
import gzip
import io
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skwavelm._tables import find_axis, read_table

DIALECT = {
    "delimiter": [",", ";", "\t", " ", "|"],
    "mark": [".", ","],
    "number": ["{!r}", "{:.2f}", "{:,.2f}", "{:.16e}", "{:.0f}"],
    "missing": ["NA", "n/a", "NaN", "***", "#N/A", "#WERT!", "#DIV/0!", ""],
    "dates": [None, "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y", "%Y-%m-%dT06:00Z"],
    "dates_first": [True, False],
    "names": ["série {}", "x{}", "h{} (µm)"],
    "units": [None, "mm", "meters"],
    "above": ["", "Tide gauge at the north pier of the harbour\n\n", "# a remark\n", "% 1 2\n"],
    "trailing": ["", "header", "rows", "header rows"],
    "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
    "newline": ["\n", "\r\n", "\r"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "cp1252"],
    "pack": [bytes, gzip.compress],
}
dialects = st.builds(SimpleNamespace, **{k: st.sampled_from(v) for k, v in DIALECT.items()})


def write(path, seed, d):
    """Save a random table, and return its columns and the places of its rows in time."""
    rng = np.random.default_rng(seed)
    n, width = rng.integers(8, 30), rng.integers(1, 4)
    values = rng.normal(size=(n, width)) * 10.0 ** rng.integers(0, 5, width)
    position = np.sort(rng.choice(n + 3, n, replace=False)) if d.dates else np.arange(n)
    cells = [[d.number.format(value) for value in row] for row in values.tolist()]
    values = np.array([[float(cell.replace(",", "")) for cell in row] for row in cells])
    swap = str.maketrans(".,", ",.") if d.mark == "," else {}
    holes = rng.random(values.shape) < 0.15
    holes[[0, -1], 0] = False  # a record that starts or ends in empty rows is the same record
    holes[:, 0] &= bool(d.missing or d.dates)
    values[holes] = np.nan
    frame = pd.DataFrame(cells).map(lambda cell: cell.translate(swap)).mask(holes, d.missing)
    frame.columns = names = [d.names.format(i) for i in range(width)]
    if d.dates:
        days = pd.Timestamp("1999-12-20") + pd.to_timedelta(position, "D")
        frame.insert(0 if d.dates_first else width, "date", days.strftime(d.dates))
    end = [""] * (d.delimiter != " ")
    rows = [[*frame] + end * ("header" in d.trailing)]
    rows += [["UTC" if name == "date" else d.units for name in frame]] * bool(d.units)
    rows += [[*row] + end * ("rows" in d.trailing) for row in frame.to_numpy()]
    text = io.StringIO(d.above)
    text.seek(0, 2)
    quoting = csv.QUOTE_ALL if d.delimiter == " " and not d.missing else d.quoting
    csv.writer(text, delimiter=d.delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    path.write_bytes(d.pack(text.getvalue().replace("\n", d.newline).encode(d.encoding)))
    return dict(zip(names, values.T, strict=True)), position - position[0]


def is_read_back(path, seed, dialect):
    columns, position = write(path, seed, dialect)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # no warning excuses a wrong value
        try:
            table = read_table(path)
            found = {name: table.numbers(name) for name in columns}
            axis = find_axis(table, None, taken=list(columns))
        except ValueError as error:
            if not str(error).startswith(str(path)):
                raise
            return False
    for name, values in columns.items():
        assert_array_equal(found[name][axis.rows], values)
    assert_array_equal(axis.position, position)
    return True


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "table.csv"


@settings(max_examples=100)
@given(st.integers(0, 2**32), dialects)
def test_what_is_written_is_read_back_or_refused(path, seed, dialect):
    is_read_back(path, seed, dialect)


@pytest.mark.parametrize("count", [100, pytest.param(800, marks=pytest.mark.slow)])
def test_few_dialects_are_refused(path, count):
    rng = np.random.default_rng(0)
    drawn = ({k: v[rng.integers(len(v))] for k, v in DIALECT.items()} for _ in range(count))
    assert np.mean([is_read_back(path, i, SimpleNamespace(**d)) for i, d in enumerate(drawn)]) > 0.9
