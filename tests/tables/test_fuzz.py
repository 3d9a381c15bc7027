"""Whatever the file holds, the reader gives a result or an error of its own that names the file."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skwavelm._tables import find_axis, read_table

WORDS = [
    *("year", "month", "day", "date", "time", "mjd", "y", "Total", "mm", "sep=;", "#", "%", '"'),
    *("", "NA", "-", "***", "#N/A", "0", "1", "12", "1990", "-999", "1e308", "-1e308", "1e-320"),
    *("1,5", "1.234", "1,234.5", "inf", "٣", "²", "ſep 1990", "\0", "\x1b", " ", "-----", "199001"),  # noqa: RUF001
    *("1990-01", "01/02/03", "0000-00-00", "9999-12-31 24:00", "Jan 90", "1990Q1", "12:30"),
]
cells = st.one_of(
    st.sampled_from(WORDS),
    st.sampled_from(WORDS),
    st.text("0123456789-/.:, eTZ+", max_size=12),
    st.floats().map(str),
    st.dates().map(str),
    st.text(max_size=4),
)
delimiters = st.sampled_from([",", ";", "\t", " ", "   ", "|"])
SEEDS = [
    [["date", "y"], *([f"1990-{month:02}-01", f"{month}.5"] for month in range(1, 9))],
    [["year", "month", "y"], *(["1990", str(month), f"{month},5"] for month in range(1, 9))],
    [["date", "time", "y"], *([f"{day}/1/90", "12:00", "1"] for day in range(9, 16))],
    [["year", "y"], *([f"{1990 + i / 4}", f"{i}"] for i in range(8))],
]


@st.composite
def damaged(draw):
    rows = [list(row) for row in draw(st.sampled_from(SEEDS))]
    for _ in range(draw(st.integers(1, 4))):
        row = draw(st.sampled_from(rows))
        start = draw(st.integers(0, len(row)))
        row[start : start + draw(st.integers(0, 1))] = draw(st.lists(cells, max_size=1))
    return rows


@st.composite
def files(draw):
    rows = draw(damaged() | st.lists(st.lists(cells, min_size=1, max_size=4), max_size=8))
    text = "\n".join(map(draw(delimiters).join, rows))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table.csv"


@contextmanager
def clear_errors(path):
    try:
        yield
    except ValueError as error:
        message = str(error)
        # Python's own messages, such as "math domain error", end in no full stop.
        if not (message.startswith(str(path)) and message.endswith((".", "?", ".)"))):
            raise


def read_everything(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings(), clear_errors(path):
        warnings.simplefilter("ignore", UserWarning)
        table = read_table(path)
        for name in table.names:
            with clear_errors(path):
                values = table.numbers(name, keep_fill=False)
                assert len(values) == len(table)
                assert not np.isinf(values).any()
        for names in (None, table.names[:1], table.names[:2]):
            with clear_errors(path):
                axis = find_axis(table, names)
                assert sorted(axis.rows) == list(range(len(table)))
                assert (np.diff(axis.position) > 0).all()
                assert np.isfinite(axis.time).all()
                assert str(axis)


@settings(max_examples=150)
@given(files() | st.binary(max_size=60))
def test_any_file_gives_a_result_or_a_clear_error(path, content):
    read_everything(path, content)


@pytest.mark.slow
@settings(max_examples=1500)
@given(files())
def test_many_more_files(path, content):
    read_everything(path, content)
