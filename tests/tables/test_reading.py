import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skwavelm._tables import _text, read_table
from skwavelm.exceptions import DataWarning

CLEAN = """year,sea level,temp °C
1990,1203.5,-0.25
1991,987.25,NA
1992,-1500.75,1.5
1993,12.5,2.75
"""
VALUES = {
    "year": [1990, 1991, 1992, 1993],
    "sea level": [1203.5, 987.25, -1500.75, 12.5],
    "temp °C": [-0.25, np.nan, 1.5, 2.75],
}
HEAD, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";")
ROWS = [line.split(",") for line in CLEAN.splitlines()]
ALIGNED = "".join(f"{a:6}{b:>12}{c:>10}\n" for a, b, c in ROWS)
QUOTED = "".join('"' + '","'.join(row) + '"\n' for row in ROWS)

SAME = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": ALIGNED,
    "aligned with a blank cell": ALIGNED.replace("NA", "  "),
    "aligned with a rule": ALIGNED.replace("\n", "\n-----  -----  -----\n", 1),
    "aligned with decimal commas": ALIGNED.replace(".", ","),
    "markdown": "".join(f"| {' | '.join(r)} |\n" for r in [ROWS[0], ["---"] * 3, *ROWS[1:]]),
    "spaces after commas": CLEAN.replace(",", ", "),
    "quoted": QUOTED,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": QUOTED.replace(".", ","),
    "thousands": SEMICOLONS.replace("1203", "1,203").replace("1500", "1,500"),
    "thousands by points": SEMICOLONS.replace(".", ",").replace("1203", "1.203"),
    "thousands by spaces": SEMICOLONS.replace("1203", "1\u202f203").replace("1500", "1 500"),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "Fortran exponents": CLEAN.replace("12.5", "1.25D+01"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "title": f"Tide gauge, north pier, 1990 to 1993\n\n{CLEAN}",
    "padded title": f"Tide gauge,,\n,,\n{CLEAN}",
    "facts above": f"Station,52\nLatitude,38.7\n{CLEAN}",
    "comments": f"# from 1990, 4 rows\n% more\n{CLEAN}# end\n",
    "commented header": f"# made by savetxt\n# {CLEAN}",
    "sep line": f"sep=;\n{SEMICOLONS}",
    "units": f"{HEAD}\n,mm,°C\n{BODY}",
    "units with dashes": f"{HEAD}\n-,mm,-\n{BODY}",
    "repeated header": CLEAN.replace("1992", f"{HEAD}\n1992"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "other case": HEAD.upper().replace(" ", "_") + "\n" + BODY,
    **{f"missing as {w!r}": CLEAN.replace("NA", w) for w in ("", "n/a", "***", "NaN", "#N/A", "-")},
}


def assert_clean(table):
    assert len(table.names) == 3
    for name, values in VALUES.items():
        assert_array_equal(table.numbers(name), values)


@pytest.mark.parametrize("kind", SAME)
def test_other_ways_to_save_a_table_give_the_same_numbers(read, kind):
    assert_clean(read(SAME[kind]))


@pytest.mark.parametrize("footer", ["Source: the harbour office", "Total,702.5,4.0"])
def test_footers_are_left_out_with_a_warning(read, footer):
    with pytest.warns(DataWarning, match="from line 6"):
        assert_clean(read(CLEAN + footer))


@pytest.mark.parametrize(
    ("text", "names", "last"),
    [
        ("1.5 2\n2.5 3\n", ["column1", "column2"], [2, 3]),
        ("1.5\n2.5\n", ["column1"], [1.5, 2.5]),
        ("level\n1,5\n2\n-3,25\n", ["level"], [1.5, 2, -3.25]),
        (",0,1\n0,0.5,1.5\n1,0.2,2.5\n", ["column1", "0", "1"], [1.5, 2.5]),
        ("year,1,2\n1990,5,6\n1991,7,8\n", ["year", "1", "2"], [6, 8]),
        ('"a" "b"\n"1" 0.5 6\n"2" 0.7 8\n', ["column1", "a", "b"], [6, 8]),
        ("a b\n1 0.5 6\n2 0.7 8\n", ["column1", "a", "b"], [6, 8]),
        (
            "date        time   b\n1990-01-31 12:00  1\n1990-01-31 13:00  2\n",
            ["date", "time", "b"],
            [1, 2],
        ),
        (
            "# day hour b\n31 Jan 1990 1:00 PM 1\n31 Jan 1990 2:00 PM 2\n",
            ["day", "hour", "b"],
            [1, 2],
        ),
        ("year month b\n1990 Jan 1.5\n1990 Feb 2.5\n", ["year", "month", "b"], [1.5, 2.5]),
        ("when      sea level\nJan 1990  1\nFeb 1990  2\n", ["when", "sea level"], [1, 2]),
        ("a\tb\nn/a\tn/a\n1\t2\n", ["a", "b"], [np.nan, 2]),
        ("when      b\nJan 1990  1\nFeb 1990  2\n", ["when", "b"], [1, 2]),
        ("x,y\nm,s\n1,2\n3,4\n", ["x", "y"], [2, 4]),
        ("Readings, by day\nx,y\n1,2\n3,4\n", ["x", "y"], [2, 4]),
    ],
)
def test_headers_are_told_from_data(read, text, names, last):
    table = read(text)
    assert table.names == names
    assert_array_equal(table.numbers(names[-1]), last)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "no rows of numbers"),
        (b"PK\x03\x04...", "spreadsheet"),
        (bytes(range(256)), "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged gzip"),
        (CLEAN.replace("987.25", "987,25"), "Line 3 has 4 cell"),
        (CLEAN.replace("987.25,", ""), "Line 3 has 2 cell"),
        (CLEAN.replace("987.25", '"987.25'), "line 3, a quotation mark"),
        (CLEAN.replace("987.25", "9o7"), "line 3, column 'sea level': '9o7' is not a number"),
        (CLEAN.replace("1203.5", "about 5"), "line 2, .* not a number"),
        (CLEAN.replace("987.25", "inf"), "line 3, .* not a number"),
        (CLEAN.replace("987.25", "1e999"), "line 3, .* too large"),
        (SEMICOLONS.replace("987.25", "987,25"), "line 3, .* write all numbers alike"),
        (CLEAN.replace("sea level", "sealevels"), "Did you mean 'sealevels'"),
        (CLEAN.replace("year", "sea level"), "2 columns called"),
        (",".join("1" * 10_001), "10,000 columns"),
        ("1\n" * 1_002_000, "1,000,000 rows"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_errors_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"table.csv.*{message}"):
        read(content).numbers("sea level")


def test_the_size_limit_holds_after_unpacking_too(read, monkeypatch):
    monkeypatch.setattr(_text, "MAX_BYTES", 1000)
    for content in (b"1\n" * 501, gzip.compress(b"1\n" * 501)):
        with pytest.raises(ValueError, match="larger than the limit"):
            read(content)
    assert len(read(b"1\n" * 500)) == 500


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,157", 1157, 1.157), ("1.157", 1.157, 1157)]
)
def test_an_ambiguous_mark_is_settled_by_the_option_or_another_column(read, cell, point, comma):
    text = f"a;b\n{cell};1\n984;2\n"
    with pytest.raises(ValueError, match=r"line 2.*--decimal"):
        read(text).numbers("a")
    assert read(text, decimal=".").numbers("a")[0] == point
    assert read(text, decimal=",").numbers("a")[0] == comma
    assert read(text.replace(";2", ";2,5")).numbers("a")[0] == comma


@pytest.mark.parametrize("fill", ["-999", "-99.99", "-9999.0", "999.9", "1e20", "-32768", "-9.99"])
def test_fill_values_need_a_decision(read, fill):
    text = f"a\n1.5\n{fill}\n2.5\n0.5\n"
    with pytest.raises(ValueError, match=r"line 3.*fill value.*--na=.*--keep-fill"):
        read(text).numbers("a", keep_fill=False)
    assert read(text).numbers("a")[1] == float(fill)
    declared = read(text, na=[str(float(fill))]).numbers("a", keep_fill=False)
    assert_array_equal(declared, [1.5, np.nan, 2.5, 0.5])


def test_nines_among_their_like_are_data(read):
    assert read("a\n950\n999\n980\n99\n-20\n").numbers("a", keep_fill=False)[1] == 999


def test_cells_keep_condition_names_as_written(read):
    text = "onset\ttrial_type\tnote\n1\t01\tNone\nn/a\tNA\tcond 2\n3\tn/a\t\n"
    table = read(text)
    assert_array_equal(table.numbers("onset"), [1, np.nan, 3])
    assert table.cells("trial_type") == ["01", "NA", "n/a"]
    assert table.cells("note") == ["None", "cond 2", ""]


@pytest.mark.slow
def test_reference_tables_match_pandas(data):
    paths = [*data.glob("*/*.csv"), *data.glob("task_haxby/run-01*.tsv")]
    assert len(paths) > 10
    for path in paths:
        expected = pd.read_csv(path, sep="\t" if path.suffix == ".tsv" else ",")
        table = read_table(path)
        assert table.names == list(expected)
        for name in expected.select_dtypes("number"):
            np.testing.assert_allclose(table.numbers(name), expected[name], rtol=1e-12)


def test_unquoted_row_names_do_not_shift_the_names(read):
    table = read("year\tlevel\tsite\n1\t1990\t0.5\tpier\n2\t1991\t0.7\tpier\n")
    assert_array_equal(table.numbers("level"), [0.5, 0.7])


def test_a_header_that_does_not_fit_is_not_dropped_in_silence(read):
    with pytest.warns(DataWarning, match="line 1 has 2 cells and the rows have 3.*decimal commas"):
        read("step,level\n1,0,53\n2,1,25\n")


@pytest.mark.parametrize("cells", [("5%", "6%"), ("north", "south"), ("1990-01", "1990-02")])
def test_a_column_without_numbers_is_not_blamed_on_one_cell(read, cells):
    with pytest.raises(ValueError, match="Nor is any other cell"):
        read("a,b\n1,{}\n2,{}\n".format(*cells)).numbers("b")
