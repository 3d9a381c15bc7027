import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm._problem._timeline import order_rows
from skwavelm.noise import FGN
from tests.support import covariance

STEPS = np.delete(np.arange(400), np.r_[3, 4, 50:120, 300:390:3])
MONTHS = pd.date_range("1990", periods=400, freq="MS")
DAYS = pd.date_range("1999-06-01", periods=400)

CLOCKS = {
    "counts": np.arange(400),
    "unsigned": np.arange(400, dtype=np.uint16),
    "float32 seconds": np.arange(400, dtype=np.float32) * np.float32(0.72),
    "nanoseconds": 1_700_000_000_000_000_000 + np.arange(400),
    "months as rounded years": np.round(1990 + (np.arange(400) + 0.5) / 12, 2),
    "days as rounded years": np.round(
        DAYS.year + (DAYS.day_of_year - 1) / (365 + DAYS.is_leap_year), 4
    ),
    "days to three places": np.round(2000 + np.arange(400) / 365.25, 3),
    "weeks to two places": np.round(2000 + np.arange(400) * 7 / 365.25, 2),
    "quarters to one place": np.round(1900 + np.arange(400) / 4, 1),
    "timedeltas": np.array([datetime.timedelta(hours=i) for i in range(400)]),
    "durations in months": np.arange(400).astype("timedelta64[M]"),
    "month starts": MONTHS,
    "month ends": MONTHS + pd.offsets.MonthEnd(),
    "periods": MONTHS.to_period(),
    "numpy months": MONTHS.to_numpy().astype("datetime64[M]"),
    "years": np.arange(1700, 2100).astype(str).astype("datetime64[Y]"),
    "local days": DAYS.tz_localize("Europe/Lisbon"),
    "local hours": pd.date_range("2020-10-20", periods=400, freq="h", tz="Europe/Lisbon"),
    "dates": DAYS.date,
    "ISO strings": DAYS.strftime("%Y-%m-%d"),
    "durations": pd.to_timedelta(np.arange(400) * 2, "s"),
    "polars": pl.Series(
        [datetime.date(2000, 1, 1) + datetime.timedelta(7 * i) for i in range(400)]
    ),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_regular_grids_keep_their_holes(name):
    timeline = order_rows(len(STEPS), CLOCKS[name][STEPS], None).timeline
    assert_array_equal(timeline.runs[0].positions, STEPS)


@given(st.integers(0, 1000), st.floats(0, 0.7), st.floats(1e-6, 1e6))
def test_any_unit_and_order_give_the_same_positions(seed, missing, unit):
    rng = np.random.default_rng(seed)
    steps = rng.permutation(np.flatnonzero(rng.random(300) >= missing))
    rows, timeline, _, _ = order_rows(len(steps), (steps + 77) * unit, None)
    assert_array_equal(timeline.runs[0].positions, steps[rows] - steps.min())


def replaced(row, value):
    time = np.arange(2000.0, 2050.0)
    time[row] = value
    return time


@pytest.mark.parametrize(
    ("time", "runs", "message"),
    [
        (replaced(8, 2007), None, "Rows 7 and 8 have the same time"),
        (replaced(8, 2008.5), None, "not on a regular grid: rows 7 and 8"),
        (replaced(8, 2008.3), None, "not on a regular grid: rows 7 and 8"),
        (np.random.default_rng(0).random(50), None, "not on a regular grid"),
        (replaced(8, 20008), None, "one gap.*rows 49 and 8"),
        (replaced(8, 1708), None, "one gap.*rows 8 and 0"),
        (MONTHS[:50].strftime("%Y%m").astype(int), None, "written as digits"),
        (DAYS[:50].strftime("%Y%m%d"), None, "written as digits"),
        (replaced(8, 1e300), None, "one gap"),
        (replaced(8, np.nan), None, "nan in row 8"),
        (DAYS[:50].where(np.arange(50) != 8), None, "NaT in row 8"),
        (["soon"] * 50, None, "numbers, dates or ISO"),
        (np.arange(49), None, "each of the 50 rows"),
        (None, [1] * 49, "each of the 50 rows"),
        (None, replaced(8, np.nan), "missing labels"),
        (None, ["a"] * 49 + [None], "missing labels"),
    ],
)
def test_refusals(time, runs, message):
    with pytest.raises(ValueError, match=message):
        order_rows(50, time, runs)


def test_products_with_the_covariance_equal_the_dense_ones():
    runs, noise = STEPS // 170, FGN(0.8)
    timeline = order_rows(len(STEPS), STEPS, runs).timeline
    V, gamma = covariance(noise, STEPS, runs), noise.autocovariance(timeline.span)
    x = np.random.default_rng(0).normal(size=(len(STEPS), 3))
    assert_allclose(timeline.covary(gamma, x), V @ x)
    assert_allclose(timeline.lag_sums(x.T) @ gamma, np.diag(x.T @ V @ x))
    levels = timeline.indicators()
    centred = V - levels @ np.linalg.pinv(levels) @ V
    assert timeline.centring() @ gamma == pytest.approx(np.trace(centred) / len(V))
