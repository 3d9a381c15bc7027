import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm._tables import find_axis
from skwavelm.exceptions import DataWarning

POSITION = np.delete(np.arange(60), [7, 8, 30])
MONTHS = pd.date_range("1997-01-01", periods=60, freq="MS")[POSITION]
DAYS = pd.date_range("1999-12-05", periods=60)[POSITION]
MJD = (MONTHS - pd.Timestamp("1858-11-17")).days


def table_of(header, cells):
    return f"{header};y\n" + "".join(f"{cell};{i % 7}.5\n" for i, cell in enumerate(cells))


MONTHLY = {
    **{
        pattern: ("date", MONTHS.strftime(pattern))
        for pattern in (
            *("%Y-%m-%d", "%Y-%m", "%Y/%m", "%m/%Y", "%Y%m", "%YM%m", "%b %Y", "%B %Y", "%Y-%b"),
            *("15/%m/%Y", "%m/15/%Y", "%d %b %Y", "%b %d, %Y", "%Y-%m-%dT00:00:00Z"),
        )
    },
    "month ends": ("Date", (MONTHS + pd.offsets.MonthEnd()).strftime("%Y-%m-%d")),
    "decimal years": ("year", [f"{1997 + p / 12:.4f}" for p in POSITION]),
    "mid-month, two places": ("time", [f"{1997 + (p + 0.5) / 12:.2f}" for p in POSITION]),
    "decimal commas": ("year", [f"{1997 + p / 12:.3f}".replace(".", ",") for p in POSITION]),
    "year and month": ("Year;Month", MONTHS.strftime("%Y;%m")),
    "month names": ("month;year", MONTHS.strftime("%b;%Y")),
    "unnamed dates": ("when", MONTHS.strftime("%Y-%m")),
    "mjd": ("MJD", MJD),
    "jd": ("jd", MJD + 2_400_000.5),
}


@pytest.mark.parametrize("kind", MONTHLY)
def test_months_in_any_notation_land_on_one_grid(read, kind):
    axis = find_axis(read(table_of(*MONTHLY[kind])), None)
    assert_array_equal(axis.position, POSITION)
    assert (axis.step, axis.unit) == (1 / 12, "year")
    assert_allclose(axis.time, 1997 + POSITION / 12, atol=1 / 12)
    for moment in ("1999-02", "Feb 1999", "1999-02-01", "1999.083"):
        assert_array_equal(axis.since(moment), POSITION >= 25)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("date", "%Y%m%d"),
        ("date", "%d.%m.%Y"),
        ("date", "%m/%d/%Y 6:30 PM"),
        ("date", "%d-%b-%Y"),
        ("date;time", "%Y-%m-%d;12:00"),
        ("year;month;day", "%Y;%m;%d"),
    ],
)
def test_days_in_any_notation_and_order(read, header, pattern):
    axis = find_axis(read(table_of(header, DAYS.strftime(pattern)[::-1])), None)
    assert_array_equal(axis.rows, np.arange(len(DAYS))[::-1])
    assert_array_equal(axis.position, POSITION)
    assert axis.step == 1 / 365.25
    assert_array_equal(axis.since("2000-01-01"), POSITION >= 27)


def test_zones_are_honoured_across_a_change_of_the_clocks(read):
    hours = pd.date_range("2020-10-24 12:00", periods=30, freq="h", tz="Europe/Lisbon")
    axis = find_axis(read(table_of("time", [hour.isoformat() for hour in hours])), None)
    assert_array_equal(axis.position, np.arange(30))
    assert "in steps of 1 hour" in str(axis)


def test_quarters_and_early_years(read):
    quarters = [f"{year:04}Q{quarter}" for year in (622, 623) for quarter in (1, 2, 3, 4)]
    assert_allclose(find_axis(read(table_of("date", quarters)), None).time, 622 + np.arange(8) / 4)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (MONTHS.strftime("%b-%y"), "two digits.*1997 to 2001"),
        ((MONTHS - pd.Timestamp("1899-12-30")).days, "spreadsheet"),
    ],
)
def test_an_assumed_epoch_is_stated(read, cells, message):
    with pytest.warns(DataWarning, match=message):
        axis = find_axis(read(table_of("date", cells)), None)
    assert_allclose(axis.time, 1997 + POSITION / 12, atol=0.01)


@pytest.mark.parametrize(("pattern", "order"), [("%d/%m/%Y", "dmy"), ("%m/%d/%Y", "mdy")])
def test_day_and_month_are_not_guessed(read, pattern, order):
    table = read(table_of("date", MONTHS.strftime(pattern)))
    with pytest.raises(ValueError, match=r"line 3.*cannot be told apart.*--date-order"):
        find_axis(table, ["date"])
    assert_array_equal(find_axis(table, ["date"], order).position, POSITION)


def test_a_two_digit_year_is_not_taken_for_the_day(read):
    with pytest.raises(ValueError, match="--date-order"):
        find_axis(read(table_of("date", [f"15/01/{day:02}" for day in range(1, 29)])), ["date"])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("1999-12-05", "same time as '1999-12-05' in line 2"),
        ("1999-12-07 12:00", "not a whole number of steps"),
        ("2999-12-08", "mistyped"),
        ("1999-02-30", "not a date of the calendar"),
        ("soon", "not a date"),
        ("NA", "time is missing"),
    ],
)
def test_a_bad_time_is_refused_with_its_line(read, cell, message):
    cells = list(DAYS.strftime("%Y-%m-%d"))
    cells[3] = cell
    with pytest.raises(ValueError, match=f"line 5, column 'date'.*{message}.*--time none"):
        find_axis(read(table_of("date", cells)), None)


def test_plain_numbers_keep_their_unit_and_no_time_means_consecutive(read):
    table = read(table_of("depth", 2.5 * POSITION))
    axis = find_axis(table, ["depth"])
    assert (axis.unit, axis.step) == ("unit of depth", pytest.approx(2.5))
    assert_array_equal(axis.since("50"), POSITION >= 20)
    assert_array_equal(find_axis(table, None).position, np.arange(len(POSITION)))


def test_naming_the_year_brings_in_the_month(read):
    table = read(table_of(*MONTHLY["year and month"]))
    assert find_axis(table, ["year"]).columns == ["Year", "Month"]
