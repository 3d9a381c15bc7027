"""Pickle one of every kind of public object, with its answers, for later releases to open.

    python -m tests.stored.freeze tests/stored/VERSION.pickle.gz

Run it with the oldest supported dependencies, which cannot read what newer ones pickle. It never
overwrites a file. `objects` must keep to the calls of release 0.1, as a test runs it with that
release too; anything newer belongs in `newer_objects`.
"""

import dataclasses
import gzip
import pickle
import sys
import warnings

import nibabel as nib
import numpy as np
import pandas as pd
import xarray as xr
from nilearn.surface import InMemoryMesh, SurfaceImage
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import skwavelm as sk
from skwavelm import hurst, inference, model_selection, resampling, smoothing, wavelet
from skwavelm.datasets import make_design, make_fmri
from skwavelm.fmri import FirstLevelModel, gamma_hrf
from skwavelm.noise import AR, ARFIMA, ARMA, FGN, Matern, Noise, White

N = 96


class Exponential(Noise):
    """A user's own model. Frozen files name it, so it must stay in this module."""

    bounds = {"scale": (0.2, 30, "log")}  # noqa: RUF012

    def __init__(self, scale=None, variance=None):
        self.scale, self.variance = scale, variance

    def correlation(self, lags):
        return np.exp(-lags / self.scale)


def data():
    return make_design(N, ("block", "event"), random_state=0), FGN(0.7).sample(N, 2, 0)


def regressors(X, y):
    susan = smoothing.susan_smoother(np.array([1.0, 1.1]), threshold=1)
    holed = y.copy()
    holed[5, 1] = np.nan
    time = pd.date_range("2000", periods=N + 2, freq="D").delete([20, 21])
    for model in [
        sk.WLSRegressor(),
        sk.WLSRegressor("auto"),
        sk.WLSRegressor("ar1", pool=True),
        sk.WLSRegressor(ARFIMA() + White(), drift=sk.HighPassFilter(60)),
        sk.WLSRegressor(Matern(nu=0.5) + White(0.1)),
        sk.WLSRegressor(ARMA(order=(1, 1))),
        sk.WLSRegressor(Exponential()),
        sk.WLSRegressor("white"),
        sk.WLSRegressor("arfima", method="fadili"),
        sk.GLSRegressor(AR(order=2)),
        sk.ARLSRegressor(),
        sk.PrewhitenRegressor(smoother=susan),
        sk.PrewhitenRegressor(strategy="color"),
        sk.BayesWaveletRegressor(coef_precision=1.0),
        sk.BayesWaveletRegressor(method="mcmc", n_draws=50, n_burn=50, random_state=0),
    ]:
        yield model.set_params(missing="gap").fit(X, holed, time=time, runs=np.arange(N) // 50)
    yield sk.FilteredRegressor(sk.DWTWhitener("ar1"), Ridge()).fit(X, y)
    yield sk.FilteredRegressor(make_pipeline(sk.HighPassFilter(40), sk.DWTWhitener())).fit(X, y)
    yield make_pipeline(StandardScaler(), sk.WLSRegressor()).fit(X, y[:, 0])


def transformers(y):
    steps = [sk.HighPassFilter(40), sk.DWTWhitener("auto"), sk.WaveletTransformer()]
    yield from (step.fit(y) for step in steps)
    yield sk.HurstFeatures().fit(y.T)


def fmri_models():
    study = make_fmri((4, 4, 4), 60, random_state=0)
    model = FirstLevelModel(mask_img=study.mask_img).fit(study.imgs, study.events)
    yield from (model, model.threshold_contrast("task"))
    series = np.float32(100 + FGN(0.7).sample(60, 6, 0))
    axes = (
        nib.cifti2.SeriesAxis(0, 2, 60),
        nib.cifti2.BrainModelAxis.from_mask(np.ones(6), "cortex_left"),
    )
    mesh = InMemoryMesh(np.eye(6, 3), np.arange(4)[:, None] + np.arange(3))
    for img in [
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(row) for row in series]),
        nib.Cifti2Image(series, axes),
        SurfaceImage({"left": mesh}, {"left": series.T}),
    ]:
        yield FirstLevelModel(t_r=2, hrf_model=gamma_hrf).fit(img, study.events[0])


def results(X, y):
    coords = {"time": pd.date_range("2000", periods=N, freq="MS"), "cell": [10, 20]}
    labelled = xr.DataArray(y, coords, ["time", "cell"])
    model = sk.WLSRegressor(method="fadili").fit(X, labelled)
    yield from (model, model.contrast("x0"), model.summary(), model.cramer_rao_)
    yield model.diagnostics(X, labelled)
    yield model.noise_model() + AR(0.5)
    yield sk.BayesWaveletRegressor().fit(X, y).contrast("x0")
    yield from (hurst.estimate_hurst(y), hurst.sliding_hurst(y, 64), hurst.wavelet_variance(y))
    yield hurst.estimate_mixture(y)
    yield resampling.permutation_test(X, y, "x0", n_resamples=19, random_state=0)
    yield inference.design_efficiency(X, [1, 0], FGN(0.7))
    yield from (wavelet.DWT(N), wavelet.DWT(N, boundary="periodic"), wavelet.MODWT(N))
    yield smoothing.susan_smoother(np.array([1.0, 1.1]), threshold=1)
    yield from (model_selection.GapKFold(3), model_selection.log_likelihood_scorer)


def objects(X, y):
    return [*regressors(X, y), *transformers(y), *fmri_models(), *results(X, y)]


def newer_objects(X, y):
    """Return objects with the classes and options that came after release 0.1."""
    from skwavelm.fmri import SecondLevelModel
    from skwavelm.pipeline import make_pipeline as filtering

    errors = np.linspace(0.1, 1, len(y))
    unsteady = y + np.outer(3 * np.sin(np.arange(len(y))), np.arange(y.shape[1]) == 0)
    unsteady[[10, 40], 1] += 15
    return [
        sk.GroupRegressor().fit(X, y, y_std=errors),
        sk.WLSRegressor(whiten=False).fit(X, y),
        sk.WLSRegressor("stationary").fit(X, y, sample_weight=1 / errors),
        *(sk.WLSRegressor("auto", robust=kind).fit(X, unsteady) for kind in ("errors", "weights")),
        sk.BayesWaveletRegressor("fgn+white", n_draws=4, random_state=0).fit(X, y),
        filtering(sk.HighPassFilter(50), sk.WLSRegressor()).fit(X, y),
        SecondLevelModel().fit(y[:9], variance_maps=y[:9] ** 2),
        sk.WLSRegressor("auto").fit(X, y, time=np.cumsum(errors), y_std=errors),
        sk.GLSRegressor("ar1").fit(X, y, time=np.cumsum(errors), y_std=errors),
    ]


def answers(thing, X, y):  # noqa: C901
    """Return what an object says. Frozen files hold these lists, so only ever add to their ends."""
    if isinstance(thing, Pipeline):
        return [thing.predict(X), *answers(thing[-1], X, y)]
    if isinstance(thing, FirstLevelModel):
        z = thing.compute_contrast(thing.design_matrices_[0].filter(like="task").columns[0])
        if isinstance(z, SurfaceImage):
            return [z.data.parts["left"]]
        return [z.agg_data() if isinstance(z, nib.GiftiImage) else z.get_fdata()]
    if hasattr(thing, "second_level_input_"):
        return [thing.compute_contrast()]
    if hasattr(thing, "between_var_"):
        return [thing.predict(X), thing.between_var_, thing.contrast("x0 - x1").p_value]
    if hasattr(thing, "p_adjusted"):
        return [thing.p_adjusted.get_fdata()]
    if hasattr(thing, "transform"):
        return [thing.transform(y.T if isinstance(thing, sk.HurstFeatures) else y)]
    if isinstance(thing, sk.FilteredRegressor):
        return [thing.predict(X), thing.log_likelihood(X, y), thing.diagnostics(X, y).ljung_box_p]
    if hasattr(thing, "contrast"):
        t, f = thing.contrast("x0 - x1"), thing.contrast(np.eye(2))
        tests = [t.stderr, t.df, t.p_value, f.p_value]
        return [thing.predict(X), thing.hurst_, *tests, *answers(thing.noise_model(), X, y)]
    if isinstance(thing, Noise):
        return [thing.spectrum([0.01, 0.1, 0.4])]
    if isinstance(thing, inference.ContrastResult):
        return [thing.effect, thing.p_value, *thing.conf_int()]
    if isinstance(thing, inference.Summary):
        return [thing.to_frame().select_dtypes("number")[["coef", "stderr", "p_value"]]]
    if isinstance(thing, model_selection.GapKFold):
        return [train for train, _ in thing.split(X)]
    if hasattr(thing, "matvec"):
        return [thing @ y.T]
    if callable(thing):
        return [thing(sk.GLSRegressor(White()).fit(X, y), X, y)]
    fields = vars(thing).values() if dataclasses.is_dataclass(thing) else thing
    return [value for value in fields if np.asarray(value).dtype.kind in "fi"]


def freeze(path):
    X, y = data()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        made = objects(X, y) + (newer_objects(X, y) if hasattr(sk, "_aliases") else [])
        stored = [
            (
                type(thing).__name__,
                pickle.dumps(thing, 4),
                list(map(np.array, answers(thing, X, y))),
            )
            for thing in made
        ]
    with gzip.open(path, "xb") as file:
        pickle.dump((X, y, stored), file, protocol=4)


if __name__ == "__main__":
    from tests.stored import freeze as by_name  # so that pickles do not name __main__

    by_name.freeze(sys.argv[1])
