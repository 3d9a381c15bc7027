"""What `fit` says beside its table: other noises, curves, cycles and found steps."""

import html
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwavelm import WLSRegressor
from skwavelm._cli._cycles import describe_cycle
from skwavelm.noise import AR, FGN

N = 240
YEARS = (np.arange(N) - (N - 1) / 2) / 12
MONTHS = pd.date_range("1990-01-01", periods=N, freq="MS")


def fit(run, y, *words):
    pd.DataFrame({"date": MONTHS, "level": y}).to_csv("t.csv", index=False)
    outcome = run("fit", "t.csv", *words)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out) if "--json" in words else " ".join(outcome.out.split())


@pytest.fixture
def noise():
    return FGN(0.7).sample(N, random_state=0)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_the_first_term_under_each_noise(run, noise):
    rows = fit(run, noise, "--trend", "--method", "arls", "--json")["by_noise"]
    assert [row["noise"] for row in rows] == ["white", "ar1", "stationary", "auto"]
    for row in rows:
        model = WLSRegressor(row["noise"]).fit(YEARS[:, None], noise)
        assert_allclose([row["lower"], row["upper"]], model.contrast([1]).conf_int(), rtol=1e-4)


@pytest.mark.slow
def test_a_curve_is_named_and_the_quadratic_fits_it(run, noise):
    y = noise + 0.1 * YEARS**2 + YEARS
    text = fit(run, y, "--trend", "--report", "r.html")
    page = " ".join(html.unescape(Path("r.html").read_text("utf-8")).split())
    for phrase in ("The noise is most like", "A parabola explains", "trend, if the noise is"):
        assert phrase in text
        assert phrase in page
    assert "The band is the 95% interval" in page
    record = fit(run, y, "--quadratic", "--json")
    assert not any("parabola" in reason for reason in record["why_wide"])
    for term, truth in zip(record["terms"], (1, 0.1), strict=False):
        assert term["lower"] < truth < term["upper"] < 1.3 * truth


def test_a_forgotten_cycle_is_named_until_it_is_fitted(run, noise):
    y = noise + 2 * np.cos(2 * np.pi * YEARS)
    assert "is taken for noise. Add --seasonal 1y." in fit(run, y, "--trend")
    assert "Add --seasonal" not in fit(run, y, "--trend", "--seasonal", "1y")


def test_a_random_walk_is_not_taken_for_a_cycle(run):
    hours = pd.date_range("2001-01-01", periods=100, freq="h")
    rng = np.random.default_rng(0)

    def reasons(y):
        pd.DataFrame({"time": hours, "level": y}).to_csv("t.csv", index=False)
        return " ".join(json.loads(run("fit", "t.csv", "--json").out)["why_wide"])

    assert "--seasonal 24h" in reasons(rng.normal(size=100) + 3 * np.sin(np.r_[:100] * np.pi / 12))
    assert not any("cycle" in reasons(walk) for walk in rng.normal(size=(10, 100)).cumsum(axis=1))


def test_a_found_step_is_fitted_as_if_given(run, noise):
    y = noise + 6 * (MONTHS >= "2003-04")
    found = fit(run, y, "--trend", "--find-steps", "--json")
    (step,) = found["found_steps"]
    assert step["time"] == "2003-04-01"
    given = fit(run, y, "--trend", "--step", step["time"], "--json")
    assert [t["coef"] for t in found["terms"]] == [t["coef"] for t in given["terms"]]
    assert given["found_steps"] is None
    assert "takes them as given" in fit(run, y, "--find-steps")
    assert "found no step" in fit(run, noise, "--find-steps")


def test_a_cycle_peaks_at_its_phase(run, noise):
    y = noise + 2 * np.cos(2 * np.pi * (np.arange(N) - 8) / 12)
    annual, absent, _ = fit(run, y, "--seasonal", "1y", "5rows", "2rows", "--json")["seasonal"]
    assert annual["amplitude_lower"] < 2 < annual["amplitude_upper"] < 2.5
    assert 220 < annual["phase_lower"] < 240 < annual["phase_upper"] < 260
    assert (absent["amplitude_lower"], absent["phase_lower"]) == (0, None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("amplitude", [0, 0.3, 1.5])
def test_amplitudes_and_phases_are_covered(amplitude):
    """The record ends mid-cycle and lacks a season, so the cosine and sine are correlated."""
    time = np.flatnonzero(np.arange(150) % 12 > 3)
    angle, size = 2 * np.pi * time / 12, 150
    X, covered = np.c_[np.cos(angle), np.sin(angle)], []
    for noise in AR(0.5).sample(150, size, 0)[time].T:
        model = WLSRegressor("ar1").fit(X, noise + amplitude * np.cos(angle - 2), time=time)
        c = describe_cycle(model, np.eye(2), 0.95)
        missed = (np.degrees(2) - c["phase_lower"]) % 360 > c["phase_upper"] - c["phase_lower"]
        covered.append([c["amplitude_lower"] <= amplitude <= c["amplitude_upper"], not missed])
    rates, error = np.mean(covered, axis=0), 3 * np.sqrt(0.05 * 0.95 / size)
    assert (rates > 0.95 - error).all()
    assert amplitude < 1 or (rates < 1).all()
