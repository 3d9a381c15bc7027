"""A pickled model answers alike where LAPACK makes other, equally valid choices.

Solvers are prepared again on loading, so nothing stored may rest on the signs or axes of a
factorisation. Those differ between processors.
"""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import skwavelm as sk
from skwavelm.datasets import make_design
from skwavelm.noise import FGN

N = 150
PRIOR = {"coef_mean": 0.5, "coef_precision": 2.0}
MODELS = [
    sk.WLSRegressor(),
    sk.WLSRegressor("auto"),
    sk.WLSRegressor(method="fadili"),
    sk.GLSRegressor(),
    sk.ARLSRegressor(),
    sk.PrewhitenRegressor(),
    sk.PrewhitenRegressor(strategy="color"),
    sk.BayesWaveletRegressor(),
    sk.BayesWaveletRegressor(drift=sk.HighPassFilter(60)),
    sk.BayesWaveletRegressor(**PRIOR),
    sk.BayesWaveletRegressor(method="mcmc", random_state=0, **PRIOR),
]


def choose_otherwise(monkeypatch):
    rng = np.random.default_rng(0)
    svd, eigh, null_space = np.linalg.svd, np.linalg.eigh, linalg.null_space

    def other_svd(matrix, full_matrices=True, compute_uv=True):
        if not compute_uv:
            return svd(matrix, compute_uv=False)
        left, singular, right = svd(matrix, full_matrices)
        signs, k = rng.choice([-1, 1], singular.shape), singular.shape[-1]
        left[..., :k] *= signs[..., None, :]
        right[..., :k, :] *= signs[..., None]
        return left, singular, right

    def other_eigh(matrix):
        values, vectors = eigh(matrix)
        return values, vectors * rng.choice([-1, 1], values.shape)[..., None, :]

    def other_null_space(*args):
        found = null_space(*args)
        k = found.shape[1]
        return found @ stats.ortho_group.rvs(k, random_state=rng) if k > 1 else -found

    monkeypatch.setattr(np.linalg, "svd", other_svd)
    monkeypatch.setattr(np.linalg, "eigh", other_eigh)
    monkeypatch.setattr(linalg, "null_space", other_null_space)


def answers(model):
    t, f = model.contrast("x0 - x1"), model.contrast(["x0", "x1"])
    return [t.stderr, t.p_value, f.p_value]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_answers_do_not_rest_on_the_axes_of_a_factorisation(model, monkeypatch):
    regressors = make_design(N, ("block", "event", "trend"), random_state=0)
    X = np.column_stack([regressors, np.arange(N) == 40])
    y = FGN(0.7).sample(N, 3, 0)
    model.fit(X, y, time=np.delete(np.arange(N + 2), [20, 21]), runs=np.arange(N) // 90)
    saved, expected = pickle.dumps(model), answers(model)
    choose_otherwise(monkeypatch)
    assert_allclose(answers(pickle.loads(saved)), expected, rtol=1e-5)
