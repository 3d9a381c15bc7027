"""False positives, bias of H and efficiency on true fGn and ARFIMA noise, beside the peers."""

import itertools

import numpy as np
import pandas as pd
from _common import fit_quietly, gls_operator, nilearn_p, quick, rates, show

from skwavelm import WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import ARFIMA, FGN


def study(family, n, hurst, hard, series, rng):
    """Yield a row of results for each kind of regressor. The peers get a tenth of the series."""
    noise = FGN(hurst) if family == "fgn" else ARFIMA(hurst - 0.5)
    time = np.sort(rng.permutation(n)[: round(0.8 * n) if hard else n])
    y = noise.sample(n, series, rng)[time]
    few = y[:, : series // 10]
    for kind in ("block", "event", "trend"):
        X = make_design(n, kind, n_confounds=24 * hard, random_state=rng)[time]
        model = fit_quietly(WLSRegressor(family), X, y, time=time)
        test = model.contrast("x0")
        published = fit_quietly(WLSRegressor(family, method="fadili"), X, few, time=time)
        p_values = {
            "WLS": test.p_value,
            "fadili": published.contrast("x0").p_value,
            "nilearn": nilearn_p(X, few),
            "OLS": fit_quietly(WLSRegressor("white"), X, few).contrast("x0").p_value,
        }
        row = {"noise": family, "n": n, "H": hurst, "hard": hard, "kind": kind}
        for name, p in p_values.items():
            row[f"{name} .05"], row[f"{name} .001"] = rates(p)
        row["H bias"] = model.hurst_.mean() - hurst
        row["error / GLS"] = test.effect.std() / (gls_operator(X, noise, time)[0] @ y).std()
        yield row


def main():
    small = quick(__doc__)
    series, lengths, hursts = (
        (500, [256], [0.7]) if small else (100_000, [256, 663, 1200], [0.2, 0.5, 0.7, 0.9])
    )
    cells = [(n, hard) for n in lengths for hard in (False, True)] + [(97, False)]
    rng = np.random.default_rng(0)
    rows = [
        row
        for family, (n, hard), hurst in itertools.product(("fgn", "arfima"), cells, hursts)
        for row in study(family, n, hurst, hard, series, rng)
    ]
    table = pd.DataFrame(rows).set_index(["noise", "n", "hard", "H", "kind"])
    print(f"False positives as multiples of nominal, from {series:,} series per row.")
    print("hard: 24 confounds, and 20% of the rows missing.")
    show("Every cell", table, 3)
    groups = table.groupby([table.index.get_level_values("n") > 97, "hard", "kind"])
    for name in ("min", "max"):
        show(
            f"The {name} over noise, n and H",
            groups.agg(name).rename_axis(["n > 97", "hard", "kind"]),
            3,
        )


if __name__ == "__main__":
    main()
