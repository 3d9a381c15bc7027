import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skwavelm import WLSRegressor


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    minutes = np.sort(rng.choice(3_000_000, 80, replace=False))
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(minutes, "min")
    errors = rng.uniform(0.2, 1, 80)
    flux = rng.normal(size=80) * np.hypot(1, errors)
    return pd.DataFrame({"date": dates, "flux": flux, "error": errors})


@pytest.mark.slow
def test_irregular_times_and_errors_give_the_fit_of_the_library(run, table):
    table[::-1].to_csv("t.csv", index=False)
    options = "--trend", "--seasonal", "1y", "--y-std", "error", "--json", "--report", "r.html"
    record = json.loads(run("fit", "t.csv", *options).out)
    years = (table.date - table.date[0]) / pd.Timedelta(days=365.25)
    X = np.c_[years, np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)]
    model = WLSRegressor("auto").fit(X, table.flux, table.date, y_std=table.error)
    assert (record["n_missing"], record["time"]["spacing"]) == (0, "irregular")
    assert [term["coef"] for term in record["terms"][:3]] == pytest.approx(model.coef_, rel=1e-4)
    assert record["terms"][0]["stderr"] == pytest.approx(model.coef_stderr_[0], rel=1e-4)
    assert "could not be checked" not in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "arls"], "--method wls or gls"),
        (["--find-steps"], "needs a regular grid"),
        (["--y-std", "error"], "line 22"),
    ],
)
def test_refusals(run, table, options, message):
    table.loc[20, "error"] = -1
    table.to_csv("t.csv", index=False)
    done = run("fit", "t.csv", "--y", "flux", "--trend", *options)
    assert done.code
    assert message in " ".join(done.err.split())


def test_trading_days_are_consecutive_but_the_trend_is_per_year(run, table):
    table["date"] = pd.bdate_range("2020-01-01", periods=80)
    table[["date", "flux"]].to_csv("t.csv", index=False)
    command = "fit", "t.csv", "--trend", "--method", "arls", "--json"
    assert "--trading-days" in " ".join(json.loads(run(*command).out)["warnings"])
    record = json.loads(run(*command, "--trading-days").out)
    years = (table.date - table.date[0]).dt.days / 365.25
    assert (record["n_missing"], record["warnings"]) == (0, [])
    slope = np.polyfit(years, table.flux, 1)[0]
    assert record["terms"][0]["least_squares"]["coef"] == pytest.approx(slope)


def test_dekads_are_a_grid(run, table):
    days = pd.date_range("2003-01-01", "2009-12-31")
    table["date"] = days[days.day.isin([1, 11, 21])][:80]
    table[["date", "flux"]].to_csv("t.csv", index=False)
    record = json.loads(run("fit", "t.csv", "--trend", "--method", "arls", "--json").out)
    assert record["n_missing"] == 0
    assert record["time"]["step"] == pytest.approx(1 / 36, rel=3e-3)


def test_the_typical_gap_is_given_in_a_unit_of_its_size(run, table):
    table[2:].to_csv("t.csv", index=False)
    days = table.date[2:].diff().median() / pd.Timedelta(days=1)
    done = run("fit", "t.csv", "--y", "flux", "--trend", "--noise", "white")
    assert f"typically {days:.3g} days apart" in " ".join(done.out.split())
