"""The bias of coef_, hurst_ and noise_var_ in every regressor, on 256 rows of fGn of variance 1."""

import warnings

import numpy as np
import pandas as pd
from _common import quick, show

import skwavelm as sk
from skwavelm.datasets import make_design
from skwavelm.inference._noise_variance import is_extrapolated
from skwavelm.noise import FGN

MODELS = {
    "WLS": sk.WLSRegressor(),
    "WLS, arfima": sk.WLSRegressor("arfima"),
    "WLS, auto": sk.WLSRegressor("auto"),
    "WLS, fadili": sk.WLSRegressor(method="fadili"),
    "GLS": sk.GLSRegressor(),
    "ARLS": sk.ARLSRegressor(),
    "Prewhiten": sk.PrewhitenRegressor(),
    "Bayes": sk.BayesWaveletRegressor(),
    "Bayes, fgn": sk.BayesWaveletRegressor("fgn"),
}


def bias(model, X, y, hurst):
    """Return the mean errors; that of the variance over the series for which it does not warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        variance = model.fit(X, y).noise_var_
    warned = is_extrapolated(model._fit)
    return {
        "coef_": model.coef_.mean() - 1,
        "its error": model.coef_.std() / np.sqrt(y.shape[1]),
        "hurst_": model.hurst_.mean() - hurst,
        "noise_var_": variance[~warned].mean() - 1,
        "% warned": 100 * warned.mean(),
    }


def main():
    small, rng, X = quick(__doc__), np.random.default_rng(0), make_design(256, "block")
    rows = {}
    for hurst in [0.9] if small else [0.1, 0.5, 0.9]:
        y = X + FGN(hurst).sample(256, 20 if small else 400, rng)
        rows |= {(hurst, name): bias(model, X, y, hurst) for name, model in MODELS.items()}
    show("Mean errors", pd.DataFrame(rows).T.rename_axis(["H", "regressor"]), 3)


if __name__ == "__main__":
    main()
