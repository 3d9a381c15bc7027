"""The Gibbs sampler on many series together, against a few series one at a time."""

import pandas as pd
from _common import fit_quietly, quick, show, timed

from skwavelm import BayesWaveletRegressor
from skwavelm.datasets import make_regression
from skwavelm.noise import ARFIMA


def sampler(iterations, together, apart, chains, regressors):
    X, y = make_regression(
        256, together, kinds="block", n_confounds=regressors - 2, noise=ARFIMA(0.25), random_state=0
    )
    burn = iterations // 5
    model = BayesWaveletRegressor(
        method="mcmc", n_draws=iterations - burn, n_burn=burn, n_chains=chains, random_state=0
    )
    many = timed(lambda: fit_quietly(model, X, y))[0]
    few = timed(lambda: [fit_quietly(model, X, series) for series in y.T[:apart]])[0]
    return {f"{together} together, s": many, f"{apart} one by one, s": few, "ratio": many / few}


def main():
    small = quick(__doc__)
    sizes = (100, 20, 2) if small else (5000, 1000, 20)
    rows = {case: sampler(*sizes, *case) for case in [(1, 2), (4, 2), (1, 12), (4, 12)]}
    table = pd.DataFrame(rows).T.rename_axis(["chains", "regressors"])
    show(f"The sampler: {sizes[0]} iterations, 256 rows; regressors with the intercept", table)


if __name__ == "__main__":
    main()
