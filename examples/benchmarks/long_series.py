"""Time and memory of one long series, whole and with holes, beside statsmodels' HAC errors."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _common import peak_bytes, quick, show, timed

from skwavelm import WLSRegressor
from skwavelm.datasets import make_regression


def measure(n, missing, noise):
    X, y = make_regression(n, missing=missing, random_state=0)
    seen = ~np.isnan(y)

    def ours():
        model = WLSRegressor(noise, missing="gap").fit(X, y)
        return model.hurst_, model.contrast("x1").stderr

    def hac():
        ols = sm.OLS(y[seen], sm.add_constant(X[seen]))
        return ols.fit(cov_type="HAC", cov_kwds={"maxlags": round(n**0.5)}).bse[2]

    (seconds, (hurst, stderr)), (peer_seconds, peer_stderr) = timed(ours), timed(hac)
    return {
        "noise": noise,
        "rows": n,
        "missing": missing,
        "seconds": seconds,
        "time / HAC": seconds / peer_seconds,
        "peak GB": peak_bytes(ours) / 1e9,
        "H (true 0.8)": hurst,
        "trend stderr / HAC": stderr / peer_stderr,
    }


def main():
    n = 2000 if quick(__doc__) else 1_000_000
    rows = [measure(n, 0, "fgn"), measure(n, 0.2, "fgn"), measure(n, 0, "auto")]
    show("Fit and one contrast", pd.DataFrame(rows).set_index(["noise", "missing", "rows"]), 3)


if __name__ == "__main__":
    main()
