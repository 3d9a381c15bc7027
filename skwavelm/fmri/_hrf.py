"""Haemodynamic response functions from the literature, in the form that nilearn takes."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from .._arrays import Floats

_LENGTH = 32.0  # seconds


def poisson_hrf(t_r: float, oversampling: int = 50, *, lam: float = 4.0) -> Floats:
    r"""Return the Poisson response of Fadili and Bullmore (2002).

    .. math:: h(t) \propto \lambda^t e^{-\lambda} / \Gamma(t + 1)

    Parameters
    ----------
    t_r : float
        The repetition time, in seconds.
    oversampling : int, default=50
        The samples in one repetition time.
    lam : float, default=4.0
        The delay :math:`\lambda`, in seconds.

    Returns
    -------
    ndarray
        The first 32 s, scaled to sum to 1, so that the response to a long block settles at 1.
    """
    t = _times(t_r, oversampling, lam=lam)
    return _unit_sum(np.exp(t * np.log(lam) - lam - special.gammaln(t + 1)))


def gamma_hrf(t_r: float, oversampling: int = 50, *, mean: float = 6.0, std: float = 3.0) -> Floats:
    r"""Return the gamma response of Woolrich et al. (2001).

    .. math:: h(t) \propto t^{a - 1} e^{-bt}

    Parameters
    ----------
    t_r, oversampling
        As in `poisson_hrf`.
    mean, std : float, default=6.0 and 3.0
        The delay :math:`a / b` and the width :math:`\sqrt{a} / b`, in seconds.

    Returns
    -------
    ndarray
        The first 32 s, scaled to sum to 1.
    """
    t = _times(t_r, oversampling, mean=mean, std=std)
    if std > mean:
        raise ValueError(f"std={std!r} above mean={mean!r} makes the response infinite at 0 s.")
    return _unit_sum(stats.gamma.pdf(t, (mean / std) ** 2, scale=std**2 / mean))


def glover1999_hrf(t_r: float, oversampling: int = 50) -> Floats:
    r"""Return Glover's (1999) response, with the constants that Jeong et al. (2013) quote.

    .. math:: h(t) \propto c_1 t^5 e^{-t / 1.1} - 0.4\, c_2 t^{12} e^{-t / 0.9}

    Each :math:`c` scales its term to a peak of 1. nilearn's "glover" has other constants.

    Parameters
    ----------
    t_r, oversampling
        As in `poisson_hrf`.

    Returns
    -------
    ndarray
        The first 32 s, scaled to sum to 1.
    """
    t = _times(t_r, oversampling)
    peak, dip = ((t / (n * tau)) ** n * np.exp(n - t / tau) for n, tau in ((5, 1.1), (12, 0.9)))
    return _unit_sum(peak - 0.4 * dip)


#: The names that ``hrf_model`` takes beside nilearn's.
RESPONSES: dict[str, Callable[..., Floats]] = {
    "poisson": poisson_hrf,
    "gamma": gamma_hrf,
    "glover1999": glover1999_hrf,
}


def _times(t_r: float, oversampling: int, **shape: float) -> Floats:
    for name, value in {"t_r": t_r, "oversampling": oversampling, **shape}.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive number; got {value!r}.")
    return np.arange(0, _LENGTH, t_r / oversampling)


def _unit_sum(response: Floats) -> Floats:
    if not response.sum() > 0:
        raise ValueError("The response falls between the samples. Give t_r and delays in seconds.")
    return response / response.sum()
