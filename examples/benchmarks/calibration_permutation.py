"""False positives and power of the permutation schemes, simulated and on resting-state fMRI.

The last part needs the reference data at ../shared/data. Name parts to run only those.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from _common import data_is_present, gls_operator, show
from _resting import KINDS, RECORDINGS, load, made_up_design
from scipy import ndimage
from sklearn.feature_extraction.image import grid_to_graph

from skwavelm.datasets import make_design
from skwavelm.noise import FGN
from skwavelm.resampling import permutation_test

SCHEMES = {
    "whiten": {},
    "whiten fgn": {"noise": "fgn"},
    "wavelet": {"scheme": "wavelet"},
    "ar1": {"scheme": "ar", "order": 1},
    "ar3": {"scheme": "ar"},
}
N, SIDE = 256, 24


def run(scheme, X, y, rng, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some noise models are wrong on purpose
        return permutation_test(X, y, "x0", random_state=rng, **SCHEMES[scheme], **options)


def cell(kind, hurst, confounded, count, rng):
    """Yield a row per scheme. The effect is one that GLS with the true noise finds 80% of times."""
    X = make_design(N, (kind, "trend"), n_confounds=24 * confounded, random_state=rng)
    time = np.sort(rng.permutation(N)[: N - confounded * N // 5])
    X, y = X[time], FGN(hurst).sample(N, count, rng)[time]
    active = y[:, : count // 5] + 2.8 * gls_operator(X, FGN(hurst), time)[1] * X[:, :1]
    for scheme in SCHEMES:
        own = run(scheme, X, y, rng, time=time).p_value
        found = run(scheme, X, active, rng, time=time, n_resamples=199).p_value
        figures = [np.mean(own <= level) / level for level in (0.05, 0.01)]
        yield [
            kind + " with confounds" * confounded,
            hurst,
            scheme,
            *figures,
            np.mean(found <= 0.05),
        ]


def series(small):
    rng = np.random.default_rng(0)
    cases = [(kind, hurst, False) for kind in ("block", "event") for hurst in (0.3, 0.5, 0.7, 0.9)]
    cases += [("block", 0.9, True), ("event", 0.9, True)]
    count = 100 if small else 10_000
    rows = [row for case in cases[: 1 if small else None] for row in cell(*case, count, rng)]
    table = pd.DataFrame(rows, columns=["design", "H", "scheme", 0.05, 0.01, "power"])
    table = table.set_index(["design", "H", "scheme"]).unstack(sort=False)
    print(f"{count:,} series of {N} rows of fGn. Confounds: 24 of them, and 20% holes.")
    for level in (0.05, 0.01):
        show(f"False positives at {level}, as a multiple of nominal", table[level])
    show("Power at 0.05", table["power"])


def smooth_noise(white, n, rng):
    """Return images of fGn (H = 0.9, FWHM 4 pixels) plus noise that is white in time and space."""
    images = FGN(0.9).sample(n, SIDE**2, rng).reshape(n, SIDE, SIDE)
    y = ndimage.gaussian_filter(images, (0, 1.7, 1.7), mode="wrap").reshape(n, -1)
    return y / y.std() + white * rng.standard_normal(y.shape)


def maps(small):
    """One map in five is also tested with a round patch of effect, for power."""
    rng, n, rows = np.random.default_rng(1), 128, []
    options = {"adjacency": grid_to_graph(SIDE, SIDE), "n_resamples": 199}
    patch = (np.hypot(*np.indices((SIDE, SIDE)) - SIDE / 2) < 4).ravel()
    count = 1 if small else 400
    for white in (0.0, 0.7):
        for i in range(count):
            X = make_design(n, (("block", "event")[i % 2], "trend"), random_state=rng)
            y = smooth_noise(white, n, rng)
            for scheme in ("whiten", "wavelet", "ar3"):
                null = run(scheme, X, y, rng, **options)
                row = [null.p_fwe.min() <= 0.05, null.p_cluster.min() <= 0.05, np.nan, np.nan]
                if i % 5 == 0:
                    found = run(scheme, X, y + 0.4 * X[:, :1] * patch, rng, **options)
                    row[2:] = (p[patch].min() <= 0.05 for p in (found.p_fwe, found.p_cluster))
                rows.append([white, scheme, *map(float, row)])
    columns = ["white sd", "scheme", "FWE max", "FWE cluster", "power max", "power cluster"]
    show(
        f"Family-wise error at 0.05, in {count} smooth maps of {SIDE} x {SIDE} x {n}",
        pd.DataFrame(rows, columns=columns).groupby(columns[:2], sort=False).mean(),
        3,
    )


def recording(name, kind, count):
    """Yield a row per design and scheme. For power, effects are as in calibration_resting.py."""
    y, tr = load(RECORDINGS[name])
    rng = np.random.default_rng(KINDS.index(kind))
    designs = [made_up_design(kind, len(y), tr, rng) for _ in range(count)]
    effects = [np.linalg.pinv(X - X.mean(axis=0))[0] @ y for X in designs]
    heights = 3 * np.sqrt(np.mean(np.square(effects), axis=0))
    for i, X in enumerate(designs):
        some = rng.permutation(y.shape[1])[:200]
        for scheme in ("whiten", "wavelet", "ar1", "ar3"):
            null, power = run(scheme, X, y[:, some], rng, n_resamples=499), np.nan
            p = null.p_value[~np.isnan(null.p_value)]
            if i % 5 == 0:
                active = y[:, some] + X[:, :1] * heights[some]
                power = np.mean(run(scheme, X, active, rng, n_resamples=199).p_value <= 0.05)
            figures = [np.mean(p <= level) / level for level in (0.05, 0.01)]
            yield [name, kind, scheme, *figures, float(np.nanmin(null.p_fwe) <= 0.05), power]


def resting(small):
    if not data_is_present():
        return
    names, count = (["nitime"], 1) if small else (RECORDINGS, 15)
    rows = [row for name in names for kind in KINDS for row in recording(name, kind, count)]
    columns = ["recording", "design", "scheme", 0.05, 0.01, "FWE", "power"]
    cells = pd.DataFrame(rows, columns=columns).groupby(columns[:3], sort=False).mean()
    print(
        f"\nResting fMRI, {count} made-up designs a cell; false positives as multiples of nominal."
    )
    show("Every cell at 0.05", cells[0.05].unstack(sort=False))
    summary = {0.05: ["median", "max"], 0.01: ["median", "max"], "FWE": "mean", "power": "median"}
    show("Over all cells", cells.groupby("scheme", sort=False).agg(summary), 3)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (series, maps, resting)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.quick)
