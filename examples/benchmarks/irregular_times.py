"""Coverage of 95% trend intervals at irregular times, with known errors, and the cost of a fit."""

import time as clock

import numpy as np
import pandas as pd
from _common import DATA, fit_quietly, peak_bytes, quick, show

from skwavelm import WLSRegressor

NOISES = "short memory", "flicker", "random walk"
#: The median known error, as a share of the noise's standard deviation about its mean.
ERRORS = 0.5


def simulated_times(rng):
    """Return 15 yearly campaigns of 12 visits in 10 days, jittered days, and widening gaps."""
    starts = 365 * np.arange(15) + rng.uniform(0, 120, 15)
    return {
        "campaigns": np.sort((starts[:, None] + rng.uniform(0, 10, (15, 12))).ravel()),
        "jitter": np.arange(200) + rng.uniform(-0.4, 0.4, 200),
        "gaps of 1 to 100": np.cumsum(np.geomspace(1, 100, 300)),
    }


def real_times():
    """Return the times of a light curve, a sediment stack and an ice core, if they are there."""
    files = {name: DATA / "irregular" / f"{name}.csv" for name in ("agn", "lr04", "epica")}
    return {n: pd.read_csv(f).iloc[:, 0].to_numpy() for n, f in files.items() if f.exists()}


def draw(noise, time, series, rng):
    """Draw noise in continuous time, by none of the package's own models.

    Short memory fades over three median gaps. Flicker noise is a sum of such processes with
    equal variances, at time scales from a quarter of that gap to far beyond the record.
    """
    gaps, shape = np.diff(time)[:, None], (len(time), series)
    if noise == "random walk":
        return np.cumsum(np.sqrt(np.r_[[[0]], gaps]) * rng.standard_normal(shape), axis=0)
    step, total = np.median(gaps), np.zeros(shape)
    powers = np.arange(-1, np.log(30 * np.ptp(time) / step) / np.log(4))
    for scale in [3 * step] if noise == "short memory" else step * 4**powers:
        values, kept = rng.standard_normal(shape), np.exp(-gaps / scale)
        values[1:] *= np.sqrt(1 - kept**2)
        for row in range(1, len(time)):
            values[row] += kept[row - 1] * values[row - 1]
        total += values
    return total


def observe(noise, time, series, rng, errors=ERRORS):
    """Return such noise plus errors that vary about threefold, and their known sizes."""
    y = draw(noise, time, series, rng)
    y_std = errors * np.sqrt(y.var(axis=0).mean()) * np.exp(0.5 * rng.standard_normal(len(time)))
    return y + y_std[:, None] * rng.standard_normal(y.shape), y_std


def trend_test(time, y, y_std):
    trend = (time[:, None] - time.mean()) / np.ptp(time)
    return fit_quietly(WLSRegressor("auto"), trend, y, time=time, y_std=y_std).contrast("x0")


def coverage(time, series, rng, errors=ERRORS):
    """Return the share of intervals that cover the true trend, for each noise."""
    tests = {
        noise: trend_test(time, *observe(noise, time, series, rng, errors)) for noise in NOISES
    }
    return {noise: np.mean(test.p_value > 0.05) for noise, test in tests.items()}


def main():
    small = quick(__doc__)
    series = 10 if small else 400
    for errors in (ERRORS,) if small else (ERRORS, 0):
        rng = np.random.default_rng(0)
        times = simulated_times(rng) | ({} if small else real_times())
        rows = {name: coverage(time, series, rng, errors) for name, time in times.items()}
        show(f"Coverage in {series} series, errors of {errors} sd", pd.DataFrame(rows).T, 3)
    longest = max(times.values(), key=len)
    y, start = draw("flicker", longest, 1, rng), clock.process_time()
    trend_test(longest, y, None)
    seconds, peak = clock.process_time() - start, peak_bytes(lambda: trend_test(longest, y, None))
    print(f"\n{len(longest)} rows: {seconds:.1f} s, {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
