import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skwavelm import WLSRegressor


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    weights = np.exp(rng.normal(size=150))
    level = rng.normal(size=150) / np.sqrt(weights)
    weights[5], level[9], weights[9] = 0, np.nan, np.nan
    return pd.DataFrame({"year": 1801 + np.arange(150), "level": level, "w": weights})


@pytest.mark.slow
def test_weights_give_the_fit_of_the_library(run, table):
    table[::-1].to_csv("t.csv", index=False)
    done = run("fit", "t.csv", "--trend", "--weights", "w", "--json", "--report", "r.html")
    record = json.loads(done.out)
    model = WLSRegressor("auto", missing="gap")
    model.fit(table[["year"]], table["level"], sample_weight=table["w"].fillna(0))
    assert (record["y"], record["weights"], record["n_rows"]) == ("level", "w", 148)
    assert record["terms"][0]["stderr"] == pytest.approx(model.coef_stderr_[0], rel=1e-3)
    assert "sample_weight" not in done.out
    assert "could not be checked" not in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("bad", [-2, np.nan])
def test_a_bad_weight_is_located(run, table, bad):
    table.loc[20, "w"] = bad
    table.to_csv("t.csv", index=False)
    done = run("fit", "t.csv", "--trend", "--weights", "w")
    assert done.code
    assert "line 22" in done.err
