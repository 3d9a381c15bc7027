"""
Sparse selection with and without whitening
===========================================

Slow noise resembles slow features by chance, so the lasso picks features that have no effect.
``FilteredRegressor`` runs the same lasso on whitened X and y, where the resemblance is gone.
"""

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoLarsIC

from skwavelm import FilteredRegressor
from skwavelm.noise import AR, FGN

# %%
# Three of 40 slowly changing features matter. Both models choose their penalty by BIC.
rng = np.random.default_rng(0)
truth = np.r_[0.5, -0.5, 0.5, np.zeros(37)]
models = {
    "lasso": LassoLarsIC("bic"),
    "lasso, whitened": FilteredRegressor(regressor=LassoLarsIC("bic")),
}

rows = []
for _ in range(20):
    X = AR(0.9).sample(400, len(truth), rng)
    X /= X.std(axis=0)
    y = X @ truth + FGN(0.9).sample(400, None, rng)
    for name, model in models.items():
        coef = model.fit(X, y).coef_
        rows.append(
            {
                "model": name,
                "true features found (of 3)": np.count_nonzero(coef[:3]),
                "false features (of 37)": np.count_nonzero(coef[3:]),
                "coefficient error": np.linalg.norm(coef - truth),
            }
        )

print("Means over 20 simulated records:")
print(pd.DataFrame(rows).groupby("model").mean().round(2).to_string())
