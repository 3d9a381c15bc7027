"""Noise that changes size, has outliers or has peaks: simulated cases, and real records."""

import numpy as np
from _common import DATA
from scipy import linalg, signal

from skwavelm.noise import FGN

N = 400
CASES = {
    "clean": "fGn; blocks",
    "clean step": "fGn; a step at a tenth",
    "shrinking": "shrinking threefold; that step",
    "seasonal": "a 3:1 seasonal scale; the noisy month",
    "bursts": "stochastic volatility; white x with the same",
    "outliers": "2% outliers of 8 sd; one trial of five rows",
    "heavy": "t3 innovations; eight impulses",
    "skewed": "exponential innovations; eight impulses",
    "soft peak": "plus AR(2), period 20, radius 0.9; blocks of that period",
    "peak": "the same with radius 0.97",
    "weekly": "AR, 0.7 at lag 7; x of the same kind",
}
DESIGNS = ("blocks", "events", "AR", "step")


def recursive(taps, rng, n, count):
    """Draw autoregressive series of unit variance."""
    series = signal.lfilter([1], taps, rng.normal(size=(n + 400, count)), axis=0)[400:]
    return series / series.std()


def simulate(case, count, rng):
    """Return a regressor, noise built on fGn with H = 0.7, and the weights of an oracle."""
    t, weights = np.arange(N), np.ones((N, count))
    root = linalg.cholesky(linalg.toeplitz(FGN(0.7).autocovariance(N)), lower=True)
    x, noise = t % 20 < 10, root @ rng.normal(size=(N, count))
    scale = np.ones(N)
    if case in ("clean step", "shrinking"):
        x, scale = t > 40, np.geomspace(3 if case == "shrinking" else 1, 1, N)
    elif case == "seasonal":
        x, scale = t % 12 == 0, 2 + np.cos(2 * np.pi * t / 12)
    elif case == "bursts":
        scale = np.exp(recursive([1, -0.95], rng, N, 1)[:, 0] / 2)
        x = scale * rng.normal(size=N)
    elif case == "outliers":
        hit = rng.random(noise.shape) < 0.02
        x, weights = (t >= 200) & (t < 205), ~hit * 1.0
        noise += 8 * hit * rng.choice([-1, 1], noise.shape)
    elif case == "heavy":
        x, noise = t % 50 == 25, root @ rng.standard_t(3, noise.shape)
    elif case == "skewed":
        x, noise = t % 50 == 25, root @ (rng.exponential(size=noise.shape) - 1)
    elif case.endswith("peak"):
        radius = 0.97 if case == "peak" else 0.9
        noise += recursive([1, -2 * radius * np.cos(np.pi / 10), radius**2], rng, N, count)
    elif case == "weekly":
        x, noise = (recursive([1, 0, 0, 0, 0, 0, 0, -0.7], rng, N, k) for k in (1, count))
    return np.reshape(x, (N, 1)) * 1.0, noise * scale[:, None], weights / scale[:, None] ** 2


def records():
    """Return each set of real series, with the lengths of the windows to cut from it."""

    def load(path):
        return np.load(DATA / f"{path}.npz")["data"].astype(float)

    light, voxels = -np.log(load("fnirs/rest")), load("rest_abide_slices/dat1")
    return {
        "rivers": (load("rivers/rivers"), (365, 730, 1460)),
        "GNSS": (load("gnss_network/gnss_network"), (365, 730, 1460)),
        "fNIRS, 2 Hz": (light[:4340].reshape(-1, 5, 88).mean(axis=1), (400, 600, 868)),
        "fNIRS, 10 Hz": (light, (400, 1000, 2000)),
        "returns": (load("stocks/stocks"), (250, 400, 1000)),
        "control runs": (load("cmip6/cmip6"), (100, 200, 400)),
        "tree rings": (load("treerings/treerings"), (150, 300, 400)),
        "resting fMRI": (voxels[:, voxels.min(axis=0) > 0], (193,)),
    }


def windows(series, n, count, rng):
    """Cut windows at random from the series. Holes are closed, so all windows share a design."""
    usable = [c[np.isfinite(c)] for c in series.T if np.isfinite(c).sum() >= n]
    picks = [usable[i] for i in rng.integers(len(usable), size=count)]
    return np.column_stack([c[rng.integers(len(c) - n + 1) :][:n] for c in picks])


def made_up(design, n, rng):
    """Return a regressor that has nothing to do with the record."""
    t = np.arange(n)
    if design == "blocks":
        x = (t / np.exp(rng.uniform(np.log(10), np.log(n / 4))) + rng.random()) % 1 < 0.5
    elif design == "events":
        x = np.isin(t, rng.choice(n, max(8, n // rng.integers(10, 50)), replace=False))
        x = np.convolve(x, t[:12] ** 2 * np.exp(-t[:12]) if rng.random() < 0.5 else [1])[:n]
    elif design == "AR":
        x = recursive([1, -rng.choice([0.5, 0.9, 0.97])], rng, n, 1)
    else:
        x = t > rng.uniform(0.1, 0.9) * n
    return np.reshape(x, (n, 1)) * 1.0
