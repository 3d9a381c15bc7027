import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwavelm import WLSRegressor
from skwavelm.hurst import estimate_hurst
from skwavelm.noise import FGN

N = 240
YEARS = np.arange(N) / 12
MONTHS = pd.date_range("1990-01-01", periods=N, freq="MS")
FULL = "--y", "level", "--x", "wind", "--trend", "--seasonal", "1y", "--step", "2003-04"


@pytest.fixture
def frame(run):
    """Twenty years of months with a hole, saved as t.csv."""
    rng = np.random.default_rng(0)
    wind = rng.normal(size=N)
    level = 0.3 * YEARS + wind + 2 * np.cos(2 * np.pi * YEARS) + 3 * (MONTHS >= "2003-04")
    level += FGN(hurst=0.85).sample(N, random_state=rng)
    level[50:60] = np.nan
    table = pd.DataFrame({"date": MONTHS, "level": level, "wind": wind}).round(
        {"level": 4, "wind": 4}
    )
    table.to_csv("t.csv", index=False)
    return table


def results(outcome):
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out, parse_constant=pytest.fail)


def column(record, field):
    return [term[field] for term in record["terms"]]


def test_fit_matches_the_estimator_and_dense_least_squares(run, frame):
    record = results(run("fit", "t.csv", *FULL, "--json"))
    angle = 2 * np.pi * YEARS
    X = np.c_[YEARS - YEARS.mean(), frame.wind, np.cos(angle), np.sin(angle), MONTHS >= "2003-04"]
    model = WLSRegressor("auto", missing="gap").fit(X, frame.level)
    assert column(record, "name") == [
        "trend",
        "wind",
        "cos 1y",
        "sin 1y",
        "step 2003-04",
        "intercept",
    ]
    assert_allclose(column(record, "coef"), [*model.coef_, model.intercept_], rtol=1e-6)
    assert_allclose(column(record, "stderr")[:5], model.coef_stderr_, rtol=1e-4)
    assert record["hurst"] == pytest.approx(model.hurst_, rel=1e-4)
    assert (record["n_rows"], record["n_missing"], record["time"]["unit"]) == (230, 10, "year")
    assert record["seasonal"][0]["amplitude"] == pytest.approx(np.hypot(*model.coef_[2:4]))

    kept = frame.level.notna()
    design = np.c_[X, np.ones(N)][kept]
    coef, (squares,), *_ = np.linalg.lstsq(design, frame.level[kept], rcond=None)
    stderr = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (230 - 6))
    assert_allclose([term["coef"] for term in column(record, "least_squares")], coef, rtol=1e-6)
    assert_allclose([term["stderr"] for term in column(record, "least_squares")], stderr, rtol=1e-6)

    text, trend = run("fit", "t.csv", *FULL).out, record["terms"][0]
    assert trend["width_ratio"] > 1.5
    assert f"The trend is {trend['coef']:.4f} per year" in text
    assert f"{trend['width_ratio']:.1f} times narrower" in text


@pytest.mark.parametrize(
    "times",
    [
        {"Month of record": MONTHS.strftime("%b %Y")},
        {"year": (1990 + YEARS + 1 / 24).round(3)},
        {"YEAR": MONTHS.year, "MONTH": MONTHS.month},
    ],
)
def test_a_table_saved_another_way_gives_the_same_fit(run, frame, times):
    other = pd.DataFrame(times).assign(Level=frame.level, WIND=frame.wind).dropna()[::-1]
    text = "Harbour record\r\n" + other.to_csv(sep=";", decimal=",", index=False)
    Path("other.txt").write_bytes(text.encode("utf-16"))
    clean, found = (
        results(run("fit", name, *FULL, "--noise", "fgn", "--json"))
        for name in ("t.csv", "other.txt")
    )
    for field in ("coef", "stderr", "p_value"):
        assert_allclose(column(found, field), column(clean, field), rtol=1e-6)


@pytest.mark.parametrize("period", ["1", "12", "365.25", "12mo", "annual", "12rows"])
def test_ways_to_ask_for_an_annual_cycle(run, frame, period):
    found, plain = (
        results(run("fit", "t.csv", "--y", "2", "--seasonal", p, "--noise", "white", "--json"))
        for p in (period, "1y")
    )
    assert_allclose(column(found, "coef"), column(plain, "coef"), rtol=1e-9)


@pytest.mark.parametrize("method", ["wls", "gls", "arls", "prewhiten", "bayes"])
def test_every_method_finds_the_truth(run, frame, method):
    record = results(run("fit", "t.csv", *FULL, "--method", method, "--json"))
    errors = np.subtract(column(record, "coef")[:5], [0.3, 1, 2, 0, 3])
    assert (np.abs(errors) < 4 * np.array(column(record, "stderr")[:5])).all()
    assert record["method"] == method


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("fit absent.csv", 1, "absent.csv: No such file"),
        ("fit .", 1, "Is a directory"),
        ("fit t.csv", 1, "--y: level, wind"),
        ("fit t.csv --y levl", 1, "Did you mean 'level'"),
        ("fit t.csv --y level --x LEVEL", 1, "both --y and --x"),
        ("fit t.csv --y date", 1, "line 2, column 'date'"),
        ("fit t.csv --y level --seasonal 3", 1, "3y or 3rows"),
        ("fit t.csv --y level --seasonal 1d", 1, "between two rows"),
        ("fit t.csv --y level --seasonal often", 1, "such as 1y"),
        ("fit t.csv --y level --seasonal 1y --time none", 1, "not a date"),
        ("fit t.csv --y level --step 2030-01", 1, "no data on one side"),
        ("fit t.csv --y level --step soon", 1, "--step soon"),
        ("fit t.csv --y level --method arls --noise fgn", 1, "Leave out --noise"),
        ("fit t.csv --y level --method gls --noise auto", 1, "--method wls"),
        ("fit t.csv --y level --report t.csv --force", 1, "would replace the table"),
        ("fit t.csv --y level --step " + " ".join(map(str, range(201))), 1, "200 terms"),
        ("fit t.csv --y level --level 95", 2, "between 0 and 1"),
        ("fit t.csv --y level --noise pink", 2, "arfima"),
        ("fit t.csv --trnd", 2, "--trend"),
        ("hurst t.csv --method gph --noise fgn", 1, "Leave out --noise"),
        ("fot", 2, "fit"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_mistakes_give_one_line(run, frame, words, code, message):
    outcome = run(*words.split())
    assert (outcome.code, outcome.out) == (code, "")
    assert outcome.err.startswith("error: ")
    assert outcome.err.count("\n") == 1
    assert message in outcome.err


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.5] * 30, "constant"),
        (np.arange(30) / 2, "exactly"),
        ([1.5, 2.5, 0.5], "3 complete row"),
        (np.sin(range(30)) * 1e200, "Change its unit"),
    ],
)
def test_series_without_noise_or_length_are_refused(run, values, message):
    pd.DataFrame({"y": values}).to_csv("t.csv", index=False)
    assert message in run("fit", "t.csv", "--trend").err


def test_fill_values_stop_the_fit_until_they_are_declared(run, frame):
    frame.fillna(-99.99).to_csv("filled.csv", index=False)
    words = "--y", "level", "--trend", "--noise", "fgn", "--json"
    assert "--na=-99.99" in run("fit", "filled.csv", *words).err
    for flag in (["--na=-99.99"], ["--na", "-99.99"]):
        assert results(run("fit", "filled.csv", *flag, *words)) == results(
            run("fit", "t.csv", *words)
        )
    assert results(run("fit", "filled.csv", "--keep-fill", *words))["n_rows"] == N


def test_warnings_come_once_and_speak_of_flags_and_columns(run, frame):
    frame.assign(trend=2 * frame.wind).to_csv("t.csv", index=False)
    outcome = run("fit", "t.csv", *FULL, "--x", "trend", "--noise", "white", "--json")
    misfit, collinear = results(outcome)["warnings"]
    assert outcome.err == f"warning: {misfit}\nwarning: {collinear}\n"
    assert "--noise auto" in misfit
    assert "'wind', 'trend (column)'" in collinear


def test_standard_input(run, frame, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("t.csv").read_bytes())))
    assert results(run("hurst", "-", "--json")) == results(run("hurst", "t.csv", "--json"))


def test_hurst_matches_the_function_for_every_measured_column(run, frame):
    frame.assign(site="pier").to_csv("t.csv")
    record = results(run("hurst", "t.csv", "--method", "wavelet", "--kind", "path", "--json"))
    with pytest.warns(UserWarning, match="kind="):
        found = estimate_hurst(frame[["level", "wind"]], "wavelet", "path", missing="gap")
    assert [(c["name"], c["n_rows"]) for c in record["columns"]] == [("level", 230), ("wind", 240)]
    assert_allclose([c["hurst"] for c in record["columns"]], found.hurst)
    assert_allclose([c["upper"] for c in record["columns"]], found.conf_int()[1])
    assert "--kind noise" in record["warnings"][0]


def test_hurst_names_a_constant_column_and_keeps_the_others(run, frame):
    frame.assign(flat=1.5).to_csv("t.csv", index=False)
    outcome = run("hurst", "t.csv", "--y", "wind,flat")
    assert "first: 'flat'" in outcome.err
    assert f"{estimate_hurst(frame.wind).hurst:.3f}" in outcome.out
    assert run("hurst", "t.csv", "--y", "flat").code == 1


@pytest.mark.slow
def test_cascais_matches_hector_and_is_the_same_in_three_formats(run, data):
    folder, terms = data / "sealevel_cascais", ("--trend", "--seasonal", "1y", "6mo", "--json")
    csv = folder / "cascais.csv", "--y", "sea_level_mm"
    exact = results(
        run("fit", *csv, "--x", "pressure_mbar", *terms, "--method", "gls", "--noise", "ar1")
    )
    assert_allclose(column(exact, "coef")[:2], [1.304170, -11.968067], rtol=1e-4)
    first, *others = (
        results(run("fit", *table, *terms, "--noise", "fgn"))
        for table in (csv, [folder / "cascais.mom"], [folder / "52.rlrdata"])
    )
    for other in others:
        assert_allclose(column(other, "coef"), column(first, "coef"), rtol=1e-6)


def test_a_mom_file_brings_its_offsets(run, data):
    words = "--trend", "--seasonal", "1y", "--noise", "arfima+white", "--json"
    record = results(run("fit", data / "gnss" / "dobs_north.mom", *words))
    assert column(record, "name")[3:5] == ["step 55285", "step 58287.770833"]
    assert record["terms"][0]["coef"] == pytest.approx(8.451006e-6 * 365.25, rel=0.01)


def test_the_nile(run, data):
    (nile,) = results(run("hurst", data / "longmemo" / "NileMin.csv", "--json"))["columns"]
    assert nile["hurst"] == pytest.approx(0.837, abs=0.005)


def test_rows_missing_at_the_ends_are_counted_in_the_stated_period(run, frame):
    frame.assign(level=frame.level[24:]).to_csv("late.csv", index=False)
    outcome = run("fit", "late.csv", "--y", "level", "--noise", "fgn")
    assert "206 rows, 34 missing, from 1990-01-01 to 2009-12-01" in outcome.out
