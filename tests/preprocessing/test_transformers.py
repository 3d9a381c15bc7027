"""What all three transformers share, and the two that are built on the wavelet transform."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skwavelm import DWTWhitener, HighPassFilter, WaveletTransformer, WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.exceptions import DataWarning, UnfilteredTargetWarning
from skwavelm.noise import AR, ARFIMA, FGN
from skwavelm.wavelet import DWT
from tests.support import covariance

INVERTIBLE = [DWTWhitener(), DWTWhitener("arfima", output="wavelet"), WaveletTransformer(level=3)]
ALL = [HighPassFilter(20), HighPassFilter(20, method="gaussian"), *INVERTIBLE]
MIXING = dict.fromkeys(
    ["check_methods_subset_invariance", "check_methods_sample_order_invariance"],
    "rows are mixed along time",
)
TIME = np.delete(np.arange(140), np.r_[3, 50:58])


@pytest.fixture
def X():
    return FGN(0.8).sample(131, 2, random_state=0)


def lag_one(Z):
    Z = Z - Z.mean(axis=0)
    return (Z[1:] * Z[:-1]).sum(axis=0) / (Z**2).sum(axis=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [*ALL, HighPassFilter(method="polynomial"), HighPassFilter(method="wavelet")],
    expected_failed_checks=lambda _: MIXING,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", ALL)
def test_runs_are_apart_and_rows_keep_their_place(model, X):
    runs, order = np.arange(131) >= 70, np.random.default_rng(0).permutation(131)
    model = clone(model)
    found = model.fit_transform(X[order], time=TIME[order], runs=runs[order])
    apart = np.vstack([model.transform(X[rows], time=TIME[rows]) for rows in (~runs, runs)])
    assert_allclose(found, apart[order], atol=1e-12)
    with pytest.warns(UnfilteredTargetWarning, match="too short"):
        assert model.transform(X[:1]).shape == (1, 2)


@pytest.mark.parametrize("model", INVERTIBLE)
@pytest.mark.parametrize("n", [1, 2, 97, 131])
@pytest.mark.filterwarnings("ignore:.*too short for it")
def test_inverse_at_any_length(model, n, X):
    model, when = clone(model).fit(X + 5), {"time": TIME[:n], "runs": np.arange(n) >= 90}
    assert_allclose(model.inverse_transform(model.transform(X[:n], **when), **when), X[:n])
    with pytest.raises(ValueError, match="1 column"):
        model.inverse_transform(X[:, :1])


@pytest.mark.parametrize("model", ALL)
@pytest.mark.parametrize(("library", "name"), [(pd, "pandas"), (pl, "polars")])
def test_frames_in_and_out(model, X, library, name):
    frame = library.DataFrame({"a": X[:, 0], "b": X[:, 1], "t": TIME})
    model = clone(model).set_output(transform=name)
    found = model.fit_transform(frame[["a", "b"]], time=frame["t"])
    assert isinstance(found, library.DataFrame)
    assert list(found.columns) == list(model.get_feature_names_out()) == ["a", "b"]
    assert_allclose(found.to_numpy(), model.fit_transform(X, time=TIME).to_numpy(), atol=1e-7)


@pytest.mark.parametrize("model", ALL)
def test_bad_input(model, X):
    model = clone(model)
    with pytest.warns(DataWarning, match="time=") as caught:
        model.fit_transform(pd.DataFrame(X, pd.to_datetime(TIME, unit="D")))
    assert len(caught) == 1
    X[7, 1] = np.nan
    with pytest.raises(ValueError, match=r"NaN in row 7, column 1.*time="):
        model.fit(X)


@pytest.mark.parametrize("model", [DWTWhitener(wavelet="bior2.2"), WaveletTransformer("bior2.2")])
def test_a_bad_wavelet_is_refused_in_fit(model, X):
    with pytest.raises(ValueError, match="not orthogonal"):
        model.fit(X)


def test_routing_through_a_pipeline(X):
    steps = HighPassFilter(20), DWTWhitener()
    expected = steps[1].fit_transform(steps[0].fit_transform(X, time=TIME), time=TIME)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = clone(make_pipeline(*steps))
        assert_allclose(pipeline.fit_transform(X, time=TIME), expected)
        assert_allclose(pipeline.transform(X, time=TIME), expected)
        back = pipeline[1:].inverse_transform(expected, time=TIME)
    assert_allclose(back, steps[0].transform(X, time=TIME))
    found = clone(pipeline).fit_transform(X, highpassfilter__time=TIME, dwtwhitener__time=TIME)
    assert_allclose(found, expected)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_a_bare_pipeline_works_and_warns_that_y_is_not_filtered():
    X, y = make_regression(400, kinds=("block", "event"), random_state=0)
    pipeline = make_pipeline(HighPassFilter(), DWTWhitener(), WLSRegressor())
    with pytest.warns(UnfilteredTargetWarning, match="FilteredRegressor.*drift="):
        predicted, scores = pipeline.fit(X, y).predict(X), cross_val_score(pipeline, X, y, cv=2)
    assert np.corrcoef(predicted, y)[0, 1] > 0.3
    assert np.isfinite(scores).all()
    for labels in (y > 0, np.sign(y), np.where(y > 0, "on", "off")):
        HighPassFilter().fit(X, labels)  # a warning would be an error


def test_wavelet_transformer_is_the_dwt(X):
    found = WaveletTransformer("sym4", level=2).fit_transform(X)
    assert_allclose(found, DWT(131, "sym4", level=2).transform(X))


@pytest.mark.parametrize("fitted_here", [True, False])
def test_whitener_against_dense_level_variances(X, fitted_here):
    noise, dwt = FGN(0.8, variance=3.0), DWT(131)
    W = dwt.transform(np.eye(131))
    variances = np.diag(W @ covariance(noise, TIME) @ W.T).copy()
    for band in dwt.bands:
        variances[band] = variances[band].mean()
    model = DWTWhitener(noise).fit(X, time=TIME if fitted_here else None)
    expected = W @ (X - X.mean(axis=0) + 1) / np.sqrt(variances)[:, None]
    assert_allclose(model.transform(X + 1, time=TIME), W.T @ expected)
    assert_allclose(model.set_params(output="wavelet").transform(X + 1, time=TIME), expected)


def test_each_column_is_whitened_by_its_own_hurst():
    hurst = np.arange(3, 10) / 10
    X = np.hstack([FGN(h).sample(8192, 1, i) for i, h in enumerate(hurst)]) * np.logspace(
        -150, 150, 7
    )
    model = DWTWhitener()
    Z = model.fit_transform(X)
    assert_allclose(model.hurst_, hurst, atol=0.03)
    assert np.abs(lag_one(Z)).max() < 0.1
    assert_allclose(Z.std(axis=0), 1, atol=0.02)


@pytest.mark.parametrize(
    ("name", "noise"), [("ar1", AR(0.6)), ("arfima", ARFIMA(0.7)), ("auto", AR(0.6))]
)
def test_other_noise_on_other_rows(name, noise):
    model = DWTWhitener(name).fit(noise.sample(1000, 8, 0))
    Z = model.transform(noise.sample(1500, 8, 1))
    assert abs(lag_one(Z).mean()) < 0.15
    assert Z.std(axis=0).mean() == pytest.approx(1, abs=0.1)


def test_what_cannot_be_whitened_is_only_centred(X):
    model = DWTWhitener()
    Z = model.fit_transform(np.column_stack([np.full(131, 0.1), X]))
    assert_allclose(Z[:, 0], 0, atol=1e-12)
    assert np.isnan(model.hurst_).tolist() == [True, False, False]
    assert_allclose(Z[:, 1:], model.fit_transform(X), atol=1e-7)
    with pytest.warns(DataWarning, match="too few"):
        assert_allclose(model.fit_transform(X[:2]), X[:2] - X[:2].mean(axis=0))
