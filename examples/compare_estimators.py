"""
All estimators, compared by cross-validation
============================================

One table for skwavelm's regressors and scikit-learn's, on noise with long memory. Their errors
are alike. What differs is how well they describe the noise, on which every p-value depends.
"""

import warnings

from sklearn.linear_model import HuberRegressor, LinearRegression

from skwavelm import (
    ARLSRegressor,
    BayesWaveletRegressor,
    FilteredRegressor,
    GLSRegressor,
    PrewhitenRegressor,
    WLSRegressor,
)
from skwavelm.datasets import make_regression
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.model_selection import compare
from skwavelm.noise import FGN

X, y = make_regression(600, kinds=("block", "event"), noise=FGN(0.85), random_state=0)
estimators = {
    "least squares": LinearRegression(),
    "AR(1)": ARLSRegressor(order=1),
    "AR, order by BIC": ARLSRegressor(),
    "Tukey taper": PrewhitenRegressor(),
    "wavelet WLS": WLSRegressor(),
    'wavelet WLS, "auto"': WLSRegressor("auto"),
    "exact GLS": GLSRegressor(),
    "Bayes": BayesWaveletRegressor(),
    "Huber, whitened": FilteredRegressor(regressor=HuberRegressor()),
}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", NoiseModelWarning)  # some of the models are wrong on purpose
    table = compare(estimators, X, y, cv=4)

# %%
# A greater log-likelihood is better. A small ``whiteness_p`` says that the held-out residuals
# are still correlated after the model has whitened them.
print(table.sort_values("log_likelihood", ascending=False).round(3).to_string())
