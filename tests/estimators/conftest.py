from functools import partial

import pytest

from skwavelm import (
    ARLSRegressor,
    BayesWaveletRegressor,
    GLSRegressor,
    PrewhitenRegressor,
    WLSRegressor,
)
from skwavelm.datasets import make_regression
from skwavelm.noise import FGN

REGRESSORS = {
    "wls": WLSRegressor,
    "arfima": partial(WLSRegressor, "arfima"),
    "auto": partial(WLSRegressor, "auto"),
    "fadili": partial(WLSRegressor, method="fadili"),
    "gls": GLSRegressor,
    "gls-ml": partial(GLSRegressor, method="ml"),
    "arls": ARLSRegressor,
    "prewhiten": PrewhitenRegressor,
    "bayes": BayesWaveletRegressor,
}


@pytest.fixture(params=REGRESSORS)
def make(request):
    """Each kind of regressor in turn, as a constructor."""
    return REGRESSORS[request.param]


@pytest.fixture
def problem():
    return make_regression(131, 3, kinds=("block", "event"), noise=FGN(0.65), random_state=0)
