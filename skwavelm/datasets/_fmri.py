"""Simulated fMRI: paradigms, and runs with known activations and Hurst exponents."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.utils import Bunch

from .._arrays import Bools, Floats, RandomState, as_generator, groups_of
from .._extras import require
from .._problem._event_areas import true_areas
from ..noise import FGN

#: The default interval between onsets and duration of an event, in seconds.
_PARADIGMS = {"block": (60, 30), "fixed": (15, 0.1), "jittered": (15, 0.1), "random": (6, 0.1)}
_BASELINE = 1000.0


def make_events(
    length: float,
    design: str = "block",
    *,
    conditions: str | Sequence[str] = "task",
    interval: float | None = None,
    duration: float | None = None,
    random_state: RandomState = None,
) -> Any:
    """Make the BIDS events table of one of the four designs of Woolrich et al. (2001).

    Parameters
    ----------
    length : float
        The length of the run, in seconds.
    design : {"block", "fixed", "jittered", "random"}, default="block"
        Blocks of 30 s every 60 s, or events of 0.1 s: every 15 s, at intervals uniform on 13.5
        to 16.5 s, or at normal intervals of mean 6 s and deviation 2 s, none under 2 s.
    conditions : str or sequence of str, default="task"
        They take turns; in a random design their order is shuffled.
    interval : float, optional
        Another mean interval between onsets, in seconds. Its spread is scaled with it.
    duration : float, optional
        Another duration, in seconds. A block lasts half the interval by default.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    DataFrame
        With the columns onset, duration and trial_type. The run starts with rest.

    Examples
    --------
    >>> from skwavelm.datasets import make_events
    >>> make_events(200).onset.tolist()
    [30.0, 90.0, 150.0]
    """
    if design not in _PARADIGMS:
        raise ValueError(f"design must be one of {', '.join(_PARADIGMS)}; got {design!r}.")
    names = [conditions] if isinstance(conditions, str) else list(conditions)
    interval = _PARADIGMS[design][0] if interval is None else interval
    if duration is None:
        duration = interval / 2 if design == "block" else _PARADIGMS[design][1]
    if not (0 < interval / 2 < length < np.inf and duration >= 0 and names):
        raise ValueError(
            "Events need a condition, a duration of at least 0, and a run longer than half their "
            f"interval; got length={length!r}, interval={interval!r} and duration={duration!r}."
        )
    rng, most = as_generator(random_state), int(3 * length / interval) + 1
    steps = np.ones(most)
    if design == "jittered":
        steps = rng.uniform(0.9, 1.1, most)
    elif design == "random":
        steps = stats.truncnorm.rvs(-2, np.inf, 1, 1 / 3, size=most, random_state=rng)
    onsets = interval * (0.5 + np.r_[0, steps.cumsum()])
    onsets = onsets[onsets < length]
    kinds = np.resize(names, len(onsets))
    kinds = rng.permutation(kinds) if design == "random" else kinds
    table = {"onset": onsets, "duration": float(duration), "trial_type": kinds}
    return require("pandas", "fmri").DataFrame(table)


def make_fmri(
    shape: tuple[int, int, int] = (16, 16, 12),
    n_volumes: int = 200,
    *,
    n_runs: int = 1,
    t_r: float = 2.0,
    design: str = "block",
    conditions: str | Sequence[str] = "task",
    effect: float = 1.0,
    hurst: float | tuple[float, float] = (0.5, 0.9),
    noise_std: ArrayLike = 1.0,
    random_state: RandomState = None,
) -> Bunch:
    """Make fMRI runs of an ellipsoidal brain with known activations and long-memory noise.

    The noise is fractional Gaussian, and independent between voxels and runs. Each condition
    activates one ball, with nilearn's "glover" response. Needs the ``fmri`` extra.

    Parameters
    ----------
    shape : tuple of three int, default=(16, 16, 12)
        The grid of 3 mm voxels. Those outside the brain are zero.
    n_volumes, n_runs : int, default=200 and 1
    t_r : float, default=2.0
        The repetition time in seconds, which is written to the headers too.
    design, conditions
        As in `make_events`. Each run draws its own events.
    effect : float, default=1.0
        The coefficient of a condition in its ball, in percent of the baseline. It is the height
        of a long block's response; a 0.1 s event needs tens of times as much to be seen as well.
    hurst : float or pair of float, default=(0.5, 0.9)
        H at the back and at the front of the grid. It changes linearly in between.
    noise_std : float or array-like of shape (n_runs,), default=1.0
        The standard deviation of the noise in each run, in percent of the baseline.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    Bunch
        ``imgs`` and ``events``, one per run; ``t_r``; ``mask_img``; ``hurst_img``; and
        ``effect_imgs``, the true coefficients by condition.

    Examples
    --------
    >>> from skwavelm.datasets import make_fmri
    >>> data = make_fmri((8, 8, 6), 100, n_runs=2, random_state=0)
    >>> [img.shape for img in data.imgs]
    [(8, 8, 6, 100), (8, 8, 6, 100)]
    """
    if len(shape) != 3 or min(shape) < 1 or n_volumes < 2 or n_runs < 1 or not t_r > 0:
        raise ValueError(
            "Runs need a shape of three sizes, at least 2 volumes and 1 run, and a positive t_r."
        )
    if np.shape(noise_std) not in ((), (n_runs,)) or np.shape(hurst) not in ((), (2,)):
        raise ValueError(
            f"noise_std needs one value, or one for each of the {n_runs} run(s), and hurst one "
            f"value or two; got {noise_std!r} and {hurst!r}."
        )
    regressor = require("nilearn.glm.first_level", "fmri").compute_regressor
    rng = as_generator(random_state)
    names = [conditions] if isinstance(conditions, str) else list(conditions)
    brain = _ball(shape, (0, 0, 0), 0.9)
    angles = 2 * np.pi * np.arange(len(names)) / max(len(names), 1)
    balls = [brain & _ball(shape, (0.45 * np.cos(a), 0.45 * np.sin(a), 0), 0.4) for a in angles]
    exponents = np.interp(np.linspace(0, 1, shape[1]), [0, 1], np.broadcast_to(hurst, 2))
    x, y, z = np.nonzero(brain)
    imgs, tables, times = [], [], t_r * np.arange(n_volumes)
    for std in np.broadcast_to(np.asarray(noise_std, float), n_runs):
        events = make_events(n_volumes * t_r, design, conditions=names, random_state=rng)
        values = np.zeros((*shape, n_volumes), np.float32, order="F")
        for row, at in groups_of(y):
            noise = FGN(exponents[row]).sample(n_volumes, len(at), rng).T
            values[x[at], row, z[at]] = _BASELINE * (1 + std / 100 * noise)
        for name, ball in zip(names, balls, strict=True):
            own = events[events.trial_type == name]
            timing = true_areas(np.array([own.onset, own.duration, np.ones(len(own))]), times, -24)
            response = regressor(timing, "glover", times, min_onset=-24)[0][:, 0]
            values[ball] += _BASELINE * effect / 100 * response
        imgs.append(_image(values, t_r))
        tables.append(events)
    return Bunch(
        imgs=imgs,
        events=tables,
        t_r=t_r,
        mask_img=_image(brain.astype(np.uint8)),
        hurst_img=_image(brain * exponents[:, None]),
        effect_imgs={n: _image(float(effect) * b) for n, b in zip(names, balls, strict=True)},
    )


def _ball(shape: tuple[int, int, int], centre: Sequence[float], radius: float) -> Bools:
    """Mark a ball in coordinates that run from -1 to 1 along each axis."""
    axes = [(2 * np.arange(n) + 1) / n - 1 - c for n, c in zip(shape, centre, strict=True)]
    x, y, z = np.ix_(*axes)
    return x**2 + y**2 + z**2 <= radius**2


def _image(values: Floats, t_r: float | None = None) -> Any:
    affine = np.diag([3.0, 3, 3, 1])
    affine[:3, 3] = -1.5 * (np.array(values.shape[:3]) - 1)
    img = require("nibabel", "fmri").Nifti1Image(values, affine)
    img.header.set_xyzt_units("mm", "sec")
    if t_r is not None:
        img.header.set_zooms((3, 3, 3, t_r))
    return img
