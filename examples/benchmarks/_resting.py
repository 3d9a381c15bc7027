"""The public resting-state recordings, and made-up experiments to test on them."""

import numpy as np
import pandas as pd
from _common import DATA
from nilearn.glm.first_level import spm_hrf

RECORDINGS = {
    "ABIDE 1": "rest_abide_slices/dat1.npz",
    "ABIDE 2": "rest_abide_slices/dat2.npz",
    "HCP": "rest_multiwave_hcp/brain_hcp.npz",
    "Achard long": "rest_brainwaver/brain.npz",
    "Achard young": "rest_brainwaver/young.npz",
    "NYU": "rest_nyu_trt/gordfmri.npz",
    "nitime": "rest_nitime/fmri_timeseries.csv",
}
BAND_PASSED = "rest_bandpassed_leipzig/surface_subset.npz"
KINDS = ("short blocks", "long blocks", "events")
_FINE = 10  # steps per scan in which designs are laid out


def load(path):
    """Return the series that vary, and the seconds between scans."""
    if path.endswith(".csv"):
        y, tr = pd.read_csv(DATA / path).drop(columns=["WM", "Vent", "Brain"]).to_numpy(), 1.89
    else:
        stored = np.load(DATA / path)
        y, tr = stored["data"].astype(float), float(stored["tr"])
    return y[:, np.ptp(y, axis=0) > 0], tr


def made_up_design(kind, n, tr, rng):
    """Return a task regressor that the subject never saw, and a linear drift.

    Blocks have an off-on cycle of 16 to 40 s (short) or 40 to 160 s (long), at a random phase.
    Events last 1 s and start 4 to 16 s apart.
    """
    seconds = np.arange(n * _FINE) * tr / _FINE
    if kind == "events":
        onsets = np.cumsum(rng.uniform(4, 16, n)) - 16
        on = seconds - onsets[np.searchsorted(onsets, seconds) - 1] < 1
    else:
        cycle = rng.uniform(16, 40) if kind == "short blocks" else rng.uniform(40, 160)
        on = (seconds / cycle + rng.random()) % 1 < 0.5
    task = np.convolve(on, spm_hrf(tr, _FINE))[: len(seconds) : _FINE]
    return np.column_stack([task / task.std(), np.linspace(-1, 1, n)])
