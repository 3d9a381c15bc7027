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
    "unnamed years": ("", [f"{1997 + p / 12:.4f}" for p in POSITION]),
    "years of an era": ("Year (CE)", [f"{1997 + p / 12:.4f}" for p in POSITION]),
    "local midnights": ("date", MONTHS.tz_localize("Asia/Tokyo")),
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
        ("date", "%Y%j"),
        ("date", "%Y%m%d06"),
        ("year;doy", "%Y;%j"),
        ("site;observed", "pier;%Y-%m-%d"),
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
    with pytest.warns(DataWarning, match="'depth' counts up with gaps.*--time 1"):
        assert_array_equal(find_axis(table, None).position, np.arange(len(POSITION)))
    assert_array_equal(find_axis(table, []).position, np.arange(len(POSITION)))


@pytest.mark.parametrize(("sign", "direction"), [(1, "up"), (-1, "down")])
def test_irregular_times_under_an_unknown_name_are_pointed_out(read, sign, direction):
    ages = sign * np.random.default_rng(0).exponential(100, 40).cumsum().round(3)
    with pytest.warns(DataWarning, match=f"'age' counts {direction} with gaps.*--time 1"):
        assert not find_axis(read(table_of("age", ages)), None).columns
    even = sign * (np.arange(40) / 3).round(2)
    assert not find_axis(read(table_of("age", even)), None).columns  # and no warning


def test_naming_the_year_brings_in_the_month(read):
    table = read(table_of(*MONTHLY["year and month"]))
    assert find_axis(table, ["year"]).columns == ["Year", "Month"]


def test_parts_of_a_date_may_be_named_in_any_order(read):
    table = read(table_of(*MONTHLY["year and month"]))
    assert_array_equal(find_axis(table, ["month", "year"]).position, POSITION)


@pytest.mark.parametrize("names", [None, ["year", "quarter"]])
@pytest.mark.parametrize("prefix", ["", "Q"])
def test_quarters_are_not_taken_for_months(read, names, prefix):
    cells = [f"{1990 + p // 4};{prefix}{p % 4 + 1}" for p in POSITION]
    axis = find_axis(read(table_of("year;quarter", cells)), names)
    assert_allclose(axis.time, 1990 + POSITION / 4)


@pytest.mark.parametrize("pattern", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
def test_hours_written_as_digits_leave_no_false_holes(read, pattern):
    hours = pd.date_range("2020-01-30", periods=60, freq="h")[POSITION]
    axis = find_axis(read(table_of("date", hours.strftime(pattern))), None)
    assert_array_equal(axis.position, POSITION)
    assert_array_equal(axis.since("2020013101"), POSITION >= 25)


def test_digits_that_are_no_dates_are_not_taken_for_numbers_in_silence(read):
    with_yearly_means = [f"{1990 + i // 13}{i % 13 + 1:02}" for i in range(60)]
    with pytest.raises(ValueError, match=r"line 14.*'199013' is not a date"):
        find_axis(read(table_of("date", with_yearly_means)), None)
    with pytest.warns(DataWarning, match="taken as plain numbers"):
        find_axis(read(table_of("date", range(110_101, 110_131))), None)


@pytest.mark.parametrize("header", ["date", "year"])
def test_a_step_in_daily_data_falls_on_its_day(read, header):
    days = pd.date_range("2008-01-01", "2011-12-31")
    years = days.year + (days.day_of_year - 1) / (365 + days.is_leap_year)
    cells = days.strftime("%Y-%m-%d") if header == "date" else [f"{year:.4f}" for year in years]
    axis = find_axis(read(table_of(header, cells)), None)
    for moment in ("2009", "2011", "2011-01-31", "2008-03-01", "2010-12-31"):
        assert_array_equal(axis.since(moment), days >= moment)


def test_a_step_is_in_the_zone_of_the_table_unless_it_has_its_own(read):
    hours = pd.date_range("2011-03-10", periods=60, freq="h", tz="Asia/Tokyo")
    axis = find_axis(read(table_of("date", hours)), None)
    assert axis.since("2011-03-11").argmax() == 24
    assert axis.since("2011-03-11T05:00Z").argmax() == 24 + 14
    assert axis.since("2011-03-11T14:00+09:00").argmax() == 24 + 14


@pytest.mark.parametrize("sep", [",", "\t", ";"])
@pytest.mark.parametrize("names", [["y"], ["y", "x"]])
def test_without_a_time_column_an_empty_row_is_a_hole(read, sep, names):
    frame = pd.DataFrame(dict.fromkeys(names, POSITION + 0.5), POSITION).reindex(range(-1, 62))
    axis = find_axis(read(frame.to_csv(sep=sep, index=False)), None, taken=["y"])
    assert_array_equal(axis.position, POSITION)
    assert axis.ends == ("row 2", "row 61")
