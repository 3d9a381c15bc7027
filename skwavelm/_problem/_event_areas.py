"""Short events at their true area, for designs and simulated runs alike."""

import numpy as np

from .._arrays import Floats

OVERSAMPLING = 50  # nilearn's samples in one repetition time


def true_areas(events: Floats, times: Floats, min_onset: float) -> Floats:
    """Undo in each event's height what nilearn's rounding to whole samples does to its length.

    Where that is under 1%, and for impulses, the design stays exactly nilearn's.
    """
    onset, duration, height = events
    first, last = times[0] + min_onset, times[-1] * (1 + 1 / (len(times) - 1))
    count = (len(times) - 1) / (times[-1] - times[0]) * (last - first) * OVERSAMPLING + 1
    samples, step = np.linspace(first, last, round(count), retstep=True)
    length = np.searchsorted(samples, onset + duration) - np.searchsorted(samples, onset)
    ratio = duration / (np.maximum(length, 1) * step)
    wrong = (duration > 0) & (onset + duration < last) & (np.abs(ratio - 1) > 0.01)
    return np.array([onset, duration, np.where(wrong, height * ratio, height)])
