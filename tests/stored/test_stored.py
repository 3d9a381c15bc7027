"""Models that a release pickled still open, and still answer as they did.

Each file here is frozen. `python tests/stored/test_stored.py NAME` adds one from the present code.
Run it with the oldest supported dependencies, which cannot read what newer ones pickle.
"""

import gzip
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import skwavelm as sk
from skwavelm.datasets import make_design, make_fmri
from skwavelm.fmri import FirstLevelModel
from skwavelm.noise import AR, ARFIMA, ARMA, FGN, Matern, White

FOLDER = Path(__file__).parent


def answers(model, X, y):
    if isinstance(model, FirstLevelModel):
        return [model.compute_contrast("task").get_fdata()]
    if isinstance(model, sk.HurstFeatures):
        return [model.transform(y.T)]
    if hasattr(model, "transform"):
        return [model.transform(y)]
    if isinstance(model, sk.FilteredRegressor):
        return [model.predict(X)]
    t, f = model.contrast("x0 - x1"), model.contrast(np.eye(2))
    return [model.predict(X), model.hurst_, t.stderr, t.df, t.p_value, f.p_value]


def fitted_models(X, y):
    regressors = [
        sk.WLSRegressor(),
        sk.WLSRegressor("auto"),
        sk.WLSRegressor("auto", pool=True),
        sk.WLSRegressor(ARFIMA() + White(), drift=sk.HighPassFilter(60)),
        sk.WLSRegressor(Matern(nu=0.5)),
        sk.WLSRegressor(ARMA(order=(1, 1))),
        sk.WLSRegressor(method="fadili"),
        sk.GLSRegressor(AR()),
        sk.ARLSRegressor(),
        sk.PrewhitenRegressor(),
        sk.PrewhitenRegressor(strategy="color"),
        sk.BayesWaveletRegressor(),
        sk.BayesWaveletRegressor(method="mcmc", n_draws=300, n_burn=300, random_state=0),
    ]
    time = np.delete(np.arange(len(X) + 3), [20, 21, 70])
    yield from (model.fit(X, y, time=time) for model in regressors)
    yield sk.WLSRegressor().fit(X, y, runs=np.arange(len(X)) // 64)
    yield sk.FilteredRegressor(sk.DWTWhitener(), Ridge()).fit(X, y)
    yield from (
        step.fit(y) for step in (sk.HighPassFilter(), sk.DWTWhitener(), sk.WaveletTransformer())
    )
    yield sk.HurstFeatures().fit(y.T)
    study = make_fmri((4, 4, 4), 100, random_state=0)
    yield FirstLevelModel(mask_img=study.mask_img).fit(study.imgs, study.events)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle.gz")), ids=lambda path: path.name)
def test_stored_models_answer_as_they_did(path):
    X, y, stored = pickle.loads(gzip.decompress(path.read_bytes()))
    assert stored
    for name, saved, expected in stored:
        model = pickle.loads(saved)
        for now, then in zip(answers(model, X, y), expected, strict=True):
            assert_allclose(now, then, rtol=1e-4, atol=1e-6, err_msg=name)


if __name__ == "__main__":
    X, y = make_design(128, ("block", "event"), random_state=0), FGN(0.7).sample(128, 2, 0)
    stored = [
        (type(model).__name__, pickle.dumps(model, 4), answers(model, X, y))
        for model in fitted_models(X, y)
    ]
    with gzip.open(FOLDER / f"{sys.argv[1]}.pickle.gz", "xb") as file:
        pickle.dump((X, y, stored), file, protocol=4)
