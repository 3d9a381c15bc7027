"""The studies' plots. They go to the current folder: run a study in docs/figures to renew one."""

import io

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

OURS, PEER = "#1f6fb2", "#c2571a"


def panels(rows, columns, height, **shared):
    """Return a figure as wide as a page of the manual, and its axes in a flat array."""
    figure = Figure(figsize=(8, height), dpi=130, layout="constrained")
    axes = np.ravel(figure.subplots(rows, columns, **shared))
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def dots(ax, rates, peers=(), title=""):
    """Draw a row of dots and their median for each column of false positives over nominal."""
    for row, (name, cells) in enumerate(rates.items()):
        cells = np.maximum(cells.dropna(), 0.1)
        heights = row + np.linspace(-0.2, 0.2, len(cells))
        ax.plot(cells, heights, "o", color=PEER if name in peers else OURS, ms=4, alpha=0.6, mew=0)
        ax.plot([cells.median()] * 2, [row - 0.35, row + 0.35], color="black", linewidth=1.5)
    ax.axvline(1, color="grey", linewidth=1, zorder=0)
    ax.set(xscale="log", title=title, ylim=(rates.shape[1] - 0.5, -0.5))
    ticks = [0.1, 0.3, 1, 3, 10] if rates.max(axis=None) < 25 else [0.1, 1, 10, 100]
    ax.set_xticks(ticks, ["≤0.1", *(f"{tick:g}" for tick in ticks[1:])])
    ax.set_yticks(range(rates.shape[1]), rates.columns)
    ax.minorticks_off()


def save(figure, name):
    """Write a PNG with a palette, which is a third of the size."""
    figure.savefig(drawn := io.BytesIO(), format="png")
    image = Image.open(drawn).convert("RGB").quantize(256)
    image.save(f"{name}.png", optimize=True)
