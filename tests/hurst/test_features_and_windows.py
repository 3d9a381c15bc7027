import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from skwavelm import HurstFeatures
from skwavelm.exceptions import DataWarning
from skwavelm.hurst import estimate_hurst, sliding_hurst
from skwavelm.noise import FGN

Y = FGN(0.6).sample(700, 3, random_state=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks(
    [HurstFeatures(), HurstFeatures("whittle", kind="path", stderr=True, missing="gap")]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    [
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
        "check_set_output_transform_pandas",
    ],
)
def test_feature_name_checks(name):
    getattr(estimator_checks, name)("HurstFeatures", HurstFeatures(stderr=True))


def test_each_row_is_a_series_and_may_be_padded():
    X = Y.T.copy()
    X[1, 500:] = np.nan
    features = HurstFeatures("variations", options={"order": 3}, stderr=True, missing="gap")
    table = features.set_output(transform="pandas").fit_transform(X)
    for row, series in enumerate([Y[:, 0], Y[:500, 1], Y[:, 2]]):
        alone = estimate_hurst(series, "variations", order=3)
        assert_allclose(table.loc[row, ["hurst", "hurst_stderr"]], [alone.hurst, alone.stderr])


def test_a_classifier_tells_exponents_apart():
    X = np.vstack([FGN(hurst).sample(512, 30, seed).T for seed, hurst in enumerate([0.5, 0.7])])
    pipeline = make_pipeline(HurstFeatures(), LogisticRegression())
    assert cross_val_score(pipeline, X, np.repeat([0, 1], 30), cv=3).mean() > 0.95


def test_features_warn_of_short_series_and_refuse_bad_options():
    with pytest.warns(DataWarning, match="too few rows"):
        assert np.isnan(HurstFeatures().fit_transform(Y)).all()
    with pytest.raises(TypeError, match="no option"):
        HurstFeatures(options={"trim": 0.2}).fit(Y.T)


@pytest.mark.parametrize(("method", "kind"), [("reml", "noise"), ("variations", "path")])
def test_each_window_is_estimated_alone(method, kind):
    y = Y.cumsum(axis=0) if kind == "path" else Y
    time = np.random.default_rng(0).permutation(np.delete(np.arange(700), [150, 151, 600]))
    found = sliding_hurst(
        y[time], 200, step=100, method=method, kind=kind, time=time, runs=time > 419
    )
    assert_array_equal(time[found.first], [0, 100, 200, 420])
    assert_array_equal(time[found.last], [199, 299, 399, 619])
    assert abs(time[found.middle] - time[found.first] - 100).max() <= 1
    for i, start in enumerate(time[found.first]):
        rows = time[(time >= start) & (time < start + 200)]
        alone = estimate_hurst(y[rows], method, kind, time=rows)
        assert_allclose([found.hurst[i], found.stderr[i]], [alone.hurst, alone.stderr])


def test_one_series_gives_one_column_and_a_flat_stretch_one_warning():
    with pytest.warns(DataWarning, match="2 of 5 windows") as caught:
        found = sliding_hurst(np.r_[Y[:600, 0], np.zeros(400)], 200, step=200)
    assert len(caught) == 1
    assert_array_equal(np.isnan(found.conf_int()[0]), [False, False, False, True, True])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 701}, "700 steps"),
        ({"window": 0.5}, "whole number"),
        ({"window": 100, "step": 0}, "step"),
        ({"window": 8, "method": "variations"}, "windows of 8"),
    ],
)
def test_bad_windows_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sliding_hurst(Y, **options)
