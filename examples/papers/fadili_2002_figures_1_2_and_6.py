"""Figures 1, 2 and 6 of Fadili and Bullmore (2002), drawn into fadili_2002.png.

256 rows of ARFIMA noise and a block of period 32. The paper gives plots and no numbers: H and σ²
are unbiased, with variances little above their bounds, and ARLS rejects more often than WLS. It
takes the error of ARLS as σ(X'X)^-1/2. Read literally, with the noise's variance and the
unfiltered X, that is the error of least squares, so it is shown beside the proper one.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from skwavelm import ARLSRegressor, WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import ARFIMA

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from _common import fit_quietly, quick, show
from _figures import panels, save

X = make_design(256, "block")


def measure(hurst, series, rng):
    """Return the figures at one H, for the panels by their titles."""
    y = ARFIMA(hurst - 0.5, innovation_var=1.0).sample(len(X), series, rng)
    wls = fit_quietly(WLSRegressor("arfima", method="fadili"), X, y)
    bounds, found = wls.cramer_rao_, {}
    for name, errors, bound in [
        ("β", wls.coef_, bounds.coef),
        ("H", wls.hurst_ - hurst, bounds.hurst),
        ("σ²", wls.innovation_var_ - 1, bounds.sigma2),
    ]:
        found |= {(name, "bias"): errors.mean(), (name, "sd"): errors.std()}
        found[name, "bound"] = np.sqrt(np.median(bound))
    arls = fit_quietly(ARLSRegressor(bias_correction=False), X, y)
    literal = np.sqrt(arls.residuals(X, y).var(axis=0, ddof=2) / (len(X) * X.var()))
    scores = {
        "WLS": wls.contrast("x0").stat,
        "ARLS, literal": arls.coef_[:, 0] / literal,
        "ARLS, proper": arls.contrast("x0").stat,
    }
    return found | {("rejected", name): np.mean(abs(z) > 1.96) for name, z in scores.items()}


def draw(table):
    figure, axes = panels(2, 2, 5, sharex=True)
    names = {"sd": "standard deviation", "bound": "its lower bound"}
    for ax, name in zip(axes, ["β", "H", "σ²", "rejected"], strict=True):
        lines = table[name].rename(columns=names)
        lines.plot(ax=ax, title=name, xlabel="true H", style=[".-", ".-", "k:"], legend=False)
        ax.axhline(0.05 * (name == "rejected"), color="grey", linewidth=0.8)
    axes[3].set_title("false positives at 0.05")
    for ax in axes[[0, 3]]:
        ax.legend(frameon=False, fontsize="small")
    save(figure, "fadili_2002")


def main():
    small, rng = quick(__doc__), np.random.default_rng(0)
    hursts = [0.25, 0.75] if small else np.arange(5, 100, 10) / 100
    table = pd.DataFrame({h: measure(h, 50 if small else 1000, rng) for h in hursts}).T
    show("Bias, standard deviation and its bound, and false positives at 0.05, by H", table, 3)
    show("Mean false positives", table["rejected"].mean(), 3)
    draw(table)


if __name__ == "__main__":
    main()
