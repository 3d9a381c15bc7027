"""Draw the pictures that open the guide, into the current folder."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skwavelm import WLSRegressor
from skwavelm.hurst import wavelet_variance
from skwavelm.noise import AR, FGN, White

N_ROWS = 1024
NOISES = {
    "White noise": (White(), "0.45"),
    "Short memory, AR(1)": (AR(0.74, innovation_var=1 - 0.74**2), "C0"),
    "Long memory, H = 0.9": (FGN(0.9), "C1"),
}
plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "savefig.dpi": 130})


def draw_memory():
    """Draw each noise with its block means, beside the autocorrelations."""
    rng = np.random.default_rng(0)
    mosaic = [[name, "correlation"] for name in NOISES]
    figure, axes = plt.subplot_mosaic(
        mosaic, figsize=(8, 4.8), width_ratios=[2, 1], layout="constrained"
    )
    for name, (noise, color) in NOISES.items():
        y = noise.sample(2**15, random_state=rng)
        edges = np.arange(0, len(y) + 1, N_ROWS)
        means = y.reshape(-1, N_ROWS).mean(axis=1)
        axes[name].plot(range(0, len(y), 16), y[::16], color=color, linewidth=0.3, alpha=0.45)
        axes[name].stairs(means, edges, baseline=None, color="k", linewidth=1.5, zorder=3)
        axes[name].set_title(name, loc="left", color=color, fontsize="medium")
        axes[name].set(ylim=(-3, 3), xlim=(0, len(y)), xticks=[])
        axes["correlation"].plot(noise.autocovariance(101), color=color)
    axes[name].set(xlabel="time", xticks=range(0, len(y), 10_000))
    axes["correlation"].set(xlabel="lag", ylabel="correlation")
    figure.savefig("memory.png")


def draw_intervals():
    """Draw intervals for a trend of zero under long memory."""
    time = np.linspace(-0.5, 0.5, N_ROWS)
    y = FGN(0.9).sample(N_ROWS, 50, random_state=0)
    plain = [stats.linregress(time, series) for series in y.T]
    slopes, errors = np.array([(fit.slope, fit.stderr) for fit in plain]).T
    margins = stats.t.ppf(0.975, N_ROWS - 2) * errors
    intervals = {
        "Least squares": (slopes - margins, slopes + margins),
        'WLSRegressor("auto")': WLSRegressor("auto")
        .fit(time[:, None], y)
        .contrast("x0")
        .conf_int(),
    }
    figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
    for ax, (name, (low, high)) in zip(axes, intervals.items(), strict=True):
        missed = (low > 0) | (high < 0)
        ax.vlines(range(1, 51), low, high, colors=np.where(missed, "C3", "0.6"), linewidth=2.5)
        ax.axhline(0, color="k", linewidth=0.8)
        ax.set_title(f"{name}: {missed.sum()} of 50 miss", fontsize="medium")
        ax.set(xlabel="record")
    axes[0].set(ylabel="rise over the record")
    figure.savefig("false_trends.png")


def draw_bands():
    """Draw the power of each noise in each wavelet band."""
    figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
    for name, (noise, color) in NOISES.items():
        found = wavelet_variance(noise.sample(2**15, random_state=0), level=9)
        width = 2.0**found.level  # a band's power is its variance over its share of frequencies
        ax.loglog(1.5 * width, found.variance * width, "o-", color=color, label=name)
        ax.fill_between(1.5 * width, *(found.conf_int() * width), color=color, alpha=0.2, lw=0)
    ax.set(xlabel="period of the band, in rows", ylabel="power")
    ax.legend(frameon=False, reverse=True)
    figure.savefig("band_powers.png")


if __name__ == "__main__":
    draw_memory()
    draw_intervals()
    draw_bands()
