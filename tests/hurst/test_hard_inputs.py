import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.hurst import _series, estimate_hurst
from skwavelm.hurst._estimate import METHODS
from skwavelm.noise import AR, FGN, White
from skwavelm.wavelet import MODWT

Y = FGN(0.6).sample(663, 3, random_state=1)
Y.flags.writeable = False
CASES = {name: {"method": name} for name in METHODS} | {
    average: {"method": "variations", "average": average} for average in ("quantile", "trimmed")
}
every_method = pytest.mark.parametrize("options", CASES.values(), ids=CASES)


def both(y, **options):
    result = estimate_hurst(y, **options)
    return np.array([result.hurst, result.stderr])


def assert_same(first, second, atol=1e-6):
    assert np.isfinite(first).all()
    assert_allclose(first, second, atol=atol)


@every_method
def test_scale_level_layout_and_order_do_not_matter(options, monkeypatch):
    expected = both(Y, **options)
    for y in (Y * 1e-150, Y * 1e150, Y + 1e6, np.asfortranarray(Y), pd.DataFrame(Y), Y.tolist()):
        assert_same(both(y, **options), expected)
    assert_same(both(Y.astype(np.float32), **options), expected, 1e-4)
    assert_same(both(Y[:, 1], **options), expected[:, 1])
    order = np.random.default_rng(0).permutation(len(Y))
    assert_same(both(Y[order], time=order, **options), expected)
    path = np.vstack([np.zeros(3), Y + 5]).cumsum(axis=0)
    assert_same(
        both(path[order := np.r_[order, 663]], kind="path", time=order, **options), expected
    )
    monkeypatch.setattr(_series, "BLOCK_SIZE", 1)
    assert_same(both(Y, **options), expected)


def test_other_containers_give_the_same(tmp_path):
    whole = (Y * 8000).astype(np.int16)
    np.save(tmp_path / "y.npy", whole)
    mapped = np.load(tmp_path / "y.npy", mmap_mode="r")
    assert_same(both(mapped, kind="noise"), both(whole.astype(float)))
    assert_same(both(pytest.importorskip("polars").DataFrame(Y)), both(Y))
    assert_same(both(pytest.importorskip("dask.array").from_array(Y, (100, 2))), both(Y))
    assert isinstance(estimate_hurst(pd.Series(Y[:, 0])).conf_int()[0], float)


@every_method
def test_bad_series_leave_the_others_alone(options):
    y = np.column_stack([np.zeros(663), Y, np.full(663, 0.1), np.full(663, np.nan)])
    with pytest.warns(DataWarning) as caught:
        found = both(y, missing="gap", **options)
    assert [str(w.message)[:6] for w in caught] == ["2 of 6", "1 of 6"]
    assert {w.filename for w in caught} == {__file__}
    assert np.isnan(found[:, [0, 4, 5]]).all()
    assert_same(found[:, 1:4], both(Y, **options))


def test_a_series_too_short_for_an_option_leaves_the_others_alone():
    y = np.where(np.arange(663)[:, None] < [663, 60, 663], Y, np.nan)
    with pytest.warns(DataWarning, match="1 of 3 series.*too few rows"):
        found = estimate_hurst(y, "gph", n_frequencies=50, missing="gap")
    assert np.isnan(found.hurst).tolist() == [False, True, False]


def test_a_straight_path_has_no_estimate():
    with pytest.warns(DataWarning, match="straight lines"):
        assert np.isnan(estimate_hurst(1e4 + 0.1 * np.arange(500), kind="path").hurst)


@pytest.mark.parametrize("kind", ["noise", "path"])
@every_method
def test_a_nan_is_a_hole_in_its_own_series(options, kind):
    y = Y.cumsum(axis=0) if kind == "path" else Y.copy()
    options = {"kind": kind, **options}
    expected, time = both(y, **options), np.delete(np.arange(663), 100)
    expected[:, 1] = both(y[time, 1], time=time, **options)
    y[100, 1] = np.nan
    with pytest.raises(ValueError, match='missing="gap"'):
        estimate_hurst(y, **options)
    assert_same(both(y, missing="gap", **options), expected)


@every_method
def test_the_runs_levels_do_not_matter(options):
    runs = np.repeat([0, 1, 2], [400, 1, 262])
    assert_same(both(Y + 100 * runs[:, None], runs=runs, **options), both(Y, runs=runs, **options))


@every_method
def test_a_path_passed_as_a_noise_is_noticed(options):
    with pytest.warns(NoiseModelWarning, match='kind="path"'):
        assert np.isfinite(both(Y.cumsum(axis=0), **options)).all()


def test_the_remedies_for_the_ends_of_the_range_work():
    walk = White().sample(2000, random_state=0).cumsum()
    with pytest.warns(NoiseModelWarning, match='noise="arfima"'):
        estimate_hurst(walk)
    assert estimate_hurst(walk, noise="arfima").hurst == pytest.approx(1.5, abs=0.06)
    with pytest.warns(NoiseModelWarning, match='kind="noise"'):
        estimate_hurst(Y, kind="path")


def test_short_memory_rejects_fgn():
    with pytest.warns(NoiseModelWarning, match="reject the noise model"):
        estimate_hurst(signal.lfilter([1], [1, -0.5], White().sample(4000, random_state=0)))


@pytest.mark.filterwarnings("ignore:.*have H at or")
@every_method
def test_band_passed_data_has_no_standard_error(options):
    y = signal.sosfiltfilt(signal.butter(8, 0.2, output="sos"), Y, axis=0)
    with pytest.warns(DataWarning, match="3 of 3 series.*empty frequency bands"):
        assert np.isnan(estimate_hurst(y, **options).stderr).all()


def test_ties_that_empty_a_median_are_reported():
    with pytest.warns(DataWarning, match="tied"):
        found = estimate_hurst(1.0 * (Y > 2.3), "variations", average="quantile")
    assert np.isnan(found.hurst).all()


def test_a_date_index_with_holes_is_noticed():
    y = pd.Series(Y[:, 0], pd.date_range("2000", periods=663)).drop(pd.Timestamp("2000-03-01"))
    with pytest.warns(DataWarning, match="time="):
        estimate_hurst(y)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    st.integers(1, 40), st.integers(1, 12), st.floats(0, 0.6), st.sampled_from(["noise", "path"])
)
def test_short_broken_series_give_an_estimate_or_a_clear_refusal(n, n_runs, holes, kind):
    rng = np.random.default_rng(n)
    y, runs = np.where(rng.random(n) < holes, np.nan, rng.normal(size=n)), rng.choice(n_runs, n)
    for options in CASES.values():
        try:
            outcome = np.isfinite(both(y, kind=kind, runs=runs, missing="gap", **options)).all()
        except ValueError as error:
            outcome = "Too few rows" in str(error)
        assert outcome, options


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": np.ones((5, 5, 5))}, "time down the rows"),
        ({"y": Y.T}, "3 row.*down the rows"),
        ({"y": np.where(np.equal(Y, Y[7, 2]), np.inf, Y)}, "row 7, column 2"),
        ({"time": np.zeros(663)}, "Rows 0 and 1"),
        ({"method": "dfa"}, "local_whittle"),
        ({"kind": "fbm"}, "path"),
        ({"missing": "drop"}, "gap"),
        ({"noise": "auto"}, "long-memory part"),
        ({"noise": AR()}, "long-memory part"),
        ({"noise": FGN(0.7)}, "free"),
        ({"noise": FGN(variance=1.0)}, "free"),
        ({"wavelet": "bior2.2"}, "not orthogonal"),
        ({"method": "wavelet", "min_level": 3, "max_level": 3}, "at least 4"),
        ({"method": "gph", "n_frequencies": 400}, "Too few rows.*options"),
        ({"method": "gph", "n_frequencies": 0.5}, "whole number"),
        ({"method": "variations", "trim": 0.5}, "between 0 and 0.5"),
        ({"method": "variations", "added": "brownian"}, 'added="white"'),
    ],
)
def test_bad_input_is_refused_with_its_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        estimate_hurst(**{"y": Y, **options})


def test_another_methods_option_is_refused():
    with pytest.raises(TypeError, match=r"no option 'trim'.*n_frequencies"):
        estimate_hurst(Y, "gph", trim=0.2)


def test_the_interval_is_normal():
    result = estimate_hurst(Y)
    assert_allclose(result.conf_int(0.9)[1], result.hurst + 1.644854 * result.stderr, 1e-6)
    assert_array_equal(result.conf_int(), result.conf_int(0.95))
    with pytest.raises(ValueError, match="between 0 and 1"):
        result.conf_int(95)


def test_a_data_array_is_read_along_its_time_dimension():
    xarray = pytest.importorskip("xarray")
    across = xarray.DataArray(Y.T, dims=("site", "time"))
    assert_allclose(estimate_hurst(across).hurst, estimate_hurst(Y).hurst)


def test_the_modwt_does_not_read_through_a_mask():
    with pytest.raises(ValueError, match="masked"):
        MODWT(len(Y)).transform(np.ma.masked_greater(Y, 2))


def test_a_rejected_model_is_not_offered_as_its_own_remedy():
    seasonal = Y[:, 0] + 10 * np.sin(np.arange(len(Y)))
    with pytest.warns(NoiseModelWarning, match='cycle, or try method="local_whittle"'):
        estimate_hurst(seasonal, noise="fgn+white")
