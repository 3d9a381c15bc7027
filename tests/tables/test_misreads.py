"""Files that invite a wrong reading give the right values, or a message that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm._tables import Table, find_axis
from skwavelm.exceptions import DataWarning
from skwavelm.fmri._frames import open_table

NOISE = np.random.default_rng(0).normal(size=(200, 2)).round(4)


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


@pytest.mark.parametrize("error", ["#WERT!", "#¡VALOR!", "#NOM?", "#N/B", "#ЗНАЧ!", "#####"])
@pytest.mark.parametrize("rest", ["", ";7"])
@pytest.mark.parametrize("row", [0, 2, 4])
def test_a_spreadsheet_error_is_no_comment(read, error, rest, row):
    if error == "#####" and not rest:
        with pytest.warns(DataWarning, match="line 3, were skipped"):
            find_axis(read(lines("y", 1, error, 2, 3)), None)
        return
    cells = [(error if i == row else f"{i},5") + rest for i in range(5)]
    found = read(lines("y" + rest.replace("7", "x"), *cells)).numbers("y")
    assert_array_equal(found, np.where(np.arange(5) == row, np.nan, np.arange(5) + 0.5))


def test_labels_that_start_like_comments_are_data(read):
    with pytest.warns(DataWarning, match="line 2 starts like a comment"):
        table = read(lines("site,y", "#1,1.5", "b,2.5", "# a remark, of sorts", "%c,3.5"))
    assert_array_equal(table.numbers("y"), [1.5, 2.5, 3.5])


@pytest.mark.parametrize("gap", ["", "  ", "#2.5", "#SAKNAS"])
def test_a_line_that_may_be_a_missing_value_is_not_closed_up_in_silence(read, gap):
    with pytest.warns(DataWarning, match="line 4.*neighbours.*missing values"):
        find_axis(read(lines("y", 1.5, 0.5, gap, 3.5, 2.5)), None)
    assert len(find_axis(read("y\n\n1\n\n2\n\n3\n\n"), None).rows) == 3


@pytest.mark.parametrize("header", ["1001,1002", "1,2", "400.5,410.5", "0", "2020"])
def test_a_header_of_numbers_is_suspected_and_can_be_named(read, header):
    names = header.split(",")
    text = lines(header, *(",".join(map(str, row[: len(names)])) for row in NOISE))
    with pytest.warns(DataWarning, match="--header 1"):
        assert len(read(text)) == 201
    assert len(read(text, header=0)) == 201
    assert_array_equal(read(text, header=1).numbers(names[0]), NOISE[:, 0])


@pytest.mark.parametrize(
    "top",
    [
        "time,sea_level,temp\nUTC,meters,celsius",
        "time,sea_level,temp\niso,fathoms,rankine",
        "TOA5,pier,CR1000\ntime,sea_level,temp\nTS,m,Deg C\n,Avg,Avg",
        "#time,sea_level,temp\n#UTC,m,degC",
        "time sea_level temp\niso fathoms rankine",
        "# time series data\n# time sea_level temp",
        "Pier,north,hourly\ntime,sea_level,temp",
    ],
)
def test_names_are_told_from_units_and_titles(read, top):
    rows = lines("1,2,3", "2,3,4").replace(",", "," if "," in top else " ")
    assert read(f"{top}\n{rows}").names == ["time", "sea_level", "temp"]


def test_of_two_likely_headers_the_first_is_taken_and_either_finds_a_column(read):
    with pytest.warns(DataWarning, match="line 1 was taken.*--header"):
        table = read(lines("a,b", "fathoms,stones", "1,2", "3,4"))
    assert (table.names, table.find("stones")) == (["a", "b"], "b")


@pytest.mark.parametrize(
    "text", ["a\tb\n1\t2\t\n3\t4\t\n", "a,b\t\n1,2\t\n3,4\t\n", "b\n2\t\n4\t\n"]
)
def test_a_trailing_tab_does_not_lose_the_header(read, text):
    assert_array_equal(read(text).numbers("b"), [2, 4])


def test_words_in_the_first_row_do_not_make_it_the_header(read):
    table = read(lines("t,a,b", "1,miss,miss", "2,3,4", "3,4,5", "4,miss,miss"), na=["miss"])
    assert_array_equal(table.numbers("a"), [np.nan, 3, 4, np.nan])
    assert read(lines("t,a,b", "1,miss,miss", "2,3,4", "3,4,5")).cells("t") == ["1", "2", "3"]


@pytest.mark.parametrize("fill", [-99.99, -999.9, 1e20, 9.96921e36])
@pytest.mark.parametrize("style", ["{:.18e}", "{:.9g}"])
def test_fill_values_survive_single_precision(read, fill, style):
    text = lines("y", *NOISE[:20, 0], style.format(float(np.float32(fill))))
    with pytest.raises(ValueError, match=f"--na={fill:g} ".replace("+", r"\+")):
        read(text).numbers("y", keep_fill=False)
    assert_array_equal(read(text, na=[str(fill)]).numbers("y"), [*NOISE[:20, 0], np.nan])


@pytest.mark.parametrize("fills", [[-3000] * 5, [0] * 2, [12345] * 3, [-3000] * 40 + [-7e4]])
def test_any_repeated_value_far_from_the_rest_may_be_a_fill(read, fills):
    table = read(lines("y", *(5000 + 100 * NOISE[:, 0]), *fills))
    with pytest.warns(DataWarning, match=f"--na={fills[0]} "):
        table.numbers("y", keep_fill=False)


def test_dry_days_and_counts_are_no_fills(read):
    for values in (np.exp(NOISE[:, 0]).round(1) * (NOISE[:, 1] > 0), (3 * NOISE[:, 0]).round()):
        assert_array_equal(read(lines("y", *values)).numbers("y", keep_fill=False), values)


@pytest.mark.parametrize("delimiter", ";\t ")
def test_points_that_may_group_thousands_get_a_note(read, delimiter):
    text = lines("date;y", "01.01.2020;1.375", "02.01.2020;2.125").replace(";", delimiter)
    with pytest.warns(DataWarning, match="not 1375.*--decimal"):
        assert read(text).numbers("y")[0] == 1.375
    assert read(text, decimal=",").numbers("y")[0] == 1375


def test_one_column_of_decimal_commas_without_a_header(read):
    with pytest.warns(DataWarning, match="--decimal comma"):
        read(text := lines("1,5", "-0,25"))
    assert_array_equal(read(text, decimal=",").numbers("1"), [1.5, -0.25])


DAYS = pd.date_range("2010-07-28", periods=20)


@pytest.mark.filterwarnings("ignore:The years have two digits")
@pytest.mark.parametrize(
    ("pattern", "order"),
    [
        *(("%y%b%d", "ymd"), ("%y-%b-%d", "ymd"), ("%d%b%y", "dmy"), ("%y%m%d", "ymd")),
        *(("%d%m%Y", "dmy"), ("%m%d%y", "mdy"), ("%Y%b%d", None), ("%Y%m%d", "dmy")),
    ],
)
def test_the_date_order_holds_in_every_notation(read, pattern, order):
    axis = find_axis(read(lines("date,y", *DAYS.strftime(f"{pattern},1"))), None, order)
    assert_array_equal(axis.mjd, 55405 + np.arange(20))


def test_a_named_month_between_two_short_numbers_gets_a_warning(read):
    with pytest.warns(DataWarning) as caught:
        find_axis(read(lines("date,y", "10JUL28,1", "10JUL29,2", "10JUL30,3")), None)
    assert "--date-order ymd" in str(caught[0].message)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("Date,Time", "%Y%m%d,%H%M"),
        ("Date,Time", "%Y-%m-%d,%H%M%S"),
        ("date,hour,minute", "%d.%m.%Y,%H,%M"),
        ("year,month,day,time", "%Y,%m,%d,%H:%M"),
        ("year,doy,hhmm", "%Y,%j,%H%M"),
    ],
)
@pytest.mark.parametrize("zeros", [",00", ","])
def test_the_time_of_day_may_be_digits(read, header, pattern, zeros):
    hours = pd.date_range("2014-01-12 00:53", periods=50, freq="h")
    cells = [c.replace(",0053", f"{zeros}53") for c in hours.strftime(f"{pattern},1.5")]
    axis = find_axis(read(lines(f"{header},y", *cells)), None)
    assert_allclose(axis.mjd, 56669 + (53 / 60 + np.arange(50)) / 24, rtol=1e-13)


def test_columns_of_one_name_are_chosen_by_place(read):
    table = read(lines("Year,y,y,Year", "1990,1,5,1990", "1991,2,6,1991"))
    for names in (None, ["1"], ["4"], ["year"], [table.find("1")]):
        assert_array_equal(find_axis(table, names).time, [1990, 1991])
    assert [table.numbers(table.find(place))[0] for place in "23"] == [1, 5]


@pytest.mark.parametrize(("name", "encoding"), [("уровень", "cp1251"), ("水位", "shift_jis")])
def test_other_encodings_can_be_named(read, name, encoding):
    content = lines(f"t,{name}", "1,2.5", "2,3.5").encode(encoding)
    assert_array_equal(read(content, encoding=encoding).numbers(name), [2.5, 3.5])
    assert_array_equal(read(content).numbers("2"), [2.5, 3.5])
    with pytest.raises(ValueError, match="--encoding"):
        read(content).numbers(name)
    with pytest.raises(ValueError, match="not utf-8 text"):
        read(content, encoding="utf-8")


@pytest.mark.parametrize("title", ["", "é", "°C", "year", "\x1b"])
def test_terse_text_is_not_taken_for_utf_16(read, title):
    for n in range(2, 12):
        text = lines(f"a{title},b,c", *(f"1990,{i},{i}" for i in range(n)))
        for encoding in ("utf-8", "cp1252", "utf-16-le", "utf-16-be"):
            assert read(text.encode(encoding)).names == [f"a{title}", "b", "c"]


FRAME = pd.DataFrame({"date": DAYS, "y": [1.157, 984, np.nan, -99.99] * 5}).drop(5)


def assert_is_the_frame(table):
    assert_allclose(table.numbers("y"), FRAME.y.replace(-99.99, np.nan), rtol=1e-7)
    assert_array_equal(find_axis(table, None).mjd, 55405 + FRAME.index)


def test_workbooks(read):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as book:
        pd.DataFrame({"a": [1, "x", 3]}).to_excel(book, sheet_name="Notes", index=False, startrow=2)
        FRAME.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "A title"
    for sheet in ("data", "2"):
        assert_is_the_frame(read(file.getvalue(), sheet=sheet, na=["-99.99"]))
    with pytest.warns(DataWarning, match="--sheet"), pytest.raises(ValueError, match="line 5"):
        read(file.getvalue()).numbers("a")
    with pytest.raises(ValueError, match="Its sheets are 'Notes', 'Data'"):
        read(file.getvalue(), sheet="3")


def test_parquet(read):
    for frame in (FRAME, FRAME.set_index("date"), FRAME.astype({"y": "float32"})):
        assert_is_the_frame(read(frame.to_parquet(), na=["-99.99"]))
    with pytest.raises(ValueError, match="damaged Parquet"):
        read(FRAME.to_parquet()[:-20])


@pytest.mark.parametrize("rows", [["#a n/a n/a", "b 1 2"], ["1 0 2", "#3 5 6", "2 9 2"]])
@pytest.mark.parametrize("first", ["trial_type", "#trial_type"])
def test_only_onset_and_duration_tell_an_event(read, first, rows):
    table = read(lines(f"{first} onset duration", *rows).replace(" ", "\t"))
    assert table.cells("trial_type") == [row.split()[0] for row in rows]


def test_a_frame_has_located_errors_that_name_no_option_for_fmri():
    with pytest.raises(ValueError, match=r"row 2, column 'a'.*--na") as caught:
        Table.of({"a": [1, "x", 3]}).numbers("a")
    assert str(caught.value.worded_for("fmri")).endswith("write n/a.")


@pytest.mark.parametrize("delimiter", "\t,; ")
@pytest.mark.parametrize("names", [["#house", "%correct", "face"], ["#1", "#2", "//3"]])
def test_events_keep_every_row(tmp_path, delimiter, names):
    extras = ["miss miss timeout", "1 2 3", "miss miss timeout"]
    rows = [f"{name} {10 * i} 2 {extras[i]}" for i, name in enumerate(names)]
    rows[2:2] = [f"{names[0]} 15 2 4 5 6", f"{names[0]} 17 2 4 5 6"]
    text = lines("trial_type onset duration a b c", *rows).replace(" ", delimiter)
    (path := tmp_path / "events.tsv").write_text(f"# made by hand\n{text}# the end\n")
    table = open_table(path)
    assert table.cells("trial_type") == [*names[:2], names[0], names[0], names[2]]
    assert_array_equal(table.numbers("onset"), [0, 10, 15, 17, 20])


TRIALS = [f"{name}\t{10 * i}\t2" for i, name in enumerate("ababab", 1)]


@pytest.mark.parametrize(
    "footer", [["Total\t210\t12"], ["Summe\t\t12"], ["\t210\t12", "Mean\t35\t2"]]
)
def test_totals_are_no_rows_in_any_language(read, footer):
    with pytest.warns(DataWarning, match="from line 8 .* left out"):
        table = read(lines("trial_type\tonset\tduration", *TRIALS, *footer))
    assert table.cells("trial_type") == list("ababab")


@pytest.mark.parametrize("last", ["total\t70\t2", "mean face\t70\t2", "a\t210\t12"])
def test_a_last_row_that_only_resembles_a_total_is_kept(read, last):
    assert len(read(lines("trial_type\tonset\tduration", *TRIALS, last))) == 7


def test_empty_columns_at_the_left_do_not_hide_the_header(read):
    table = read(lines(",,,,a,b", *(f",,,,{a},{b}" for a, b in NOISE)))
    assert table.names == ["a", "b"]


def test_names_are_plain_strings_and_each_finds_its_column(read):
    table = read(lines("a,b,a", "1,2,3", "4,5,6"))
    assert {type(name) for name in table.names} == {str}
    assert [table.numbers(name)[0] for name in table.names] == [1, 2, 3]


@pytest.mark.parametrize("name", ["\u22121", "Δh", "€", "T±σ"])  # noqa: RUF001
def test_terse_utf_8_is_not_taken_for_windows_1252(read, name):
    assert read(lines(f"h{name},t", "1,2", "3,4")).names == [f"h{name}", "t"]
