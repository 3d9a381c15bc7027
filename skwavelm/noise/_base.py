"""What every noise model is: an autocovariance with named parameters."""

from __future__ import annotations

import copy
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._arrays import Floats, RandomState, as_generator, chunks
from ._simulate import sample_stationary

#: Shape parameters by name, each with one row per model.
Shapes = dict[str, Floats]


class Noise(BaseEstimator):
    """Base class of the noise models.

    To add a model, subclass this with three things: an ``__init__`` that stores each shape
    parameter and ``variance``, all ``None`` by default; ``bounds``; and ``correlation``.

    Attributes
    ----------
    bounds : dict
        For each shape parameter, the range searched when it is left as ``None``:
        ``(low, high)``, or ``(low, high, "log")`` to search on a logarithmic scale.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm.noise import Noise
    >>> class Cauchy(Noise):
    ...     bounds = {"width": (0.1, 100.0, "log")}
    ...
    ...     def __init__(self, width=None, variance=None):
    ...         self.width = width
    ...         self.variance = variance
    ...
    ...     def correlation(self, lags):
    ...         return 1 / (1 + (lags / self.width) ** 2)
    >>> Cauchy(width=1.0, variance=2.0).autocovariance(3).tolist()
    [2.0, 1.0, 0.4]
    """

    bounds: ClassVar[dict[str, tuple[Any, ...]]] = {}
    _amplitude_name: ClassVar[str] = "variance"
    _may_be_smooth: ClassVar[bool] = True
    #: While it is being fitted at irregular times, their typical gap in the unit of `time`.
    _step: float | None = None

    def correlation(self, lags: Floats) -> Floats:
        """Return the autocorrelation at non-negative lags.

        They are whole steps or, in a fit at irregular times, any lags in the unit of `time`.
        """
        if type(self)._kernel is Noise._kernel and not isinstance(self, Sum):
            raise NotImplementedError(f"{type(self).__name__} must define correlation(lags).")
        index = np.abs(lags).astype(np.intp)
        gamma = self.autocovariance(int(index.max()) + 1)
        return gamma[index] / gamma[0]

    def autocovariance(self, n: int) -> Floats:
        """Return the autocovariance at lags 0 to ``n - 1``.

        Every shape parameter must be given. A variance left as ``None`` counts as 1.
        """
        _check_count("n", n)
        shapes = self._given_shapes()
        if not np.isfinite(self._gain(shapes)).all():
            raise ValueError(
                f"{self!r} is not stationary and has no autocovariance. Its increments are "
                "stationary: use d - 1 for them."
            )
        return self._given_amplitude() * self._kernel(shapes, n)[0]

    def spectrum(self, f: ArrayLike) -> Floats:
        """Return the two-sided spectral density at `f`, in cycles per sample.

        Its integral from -1/2 to 1/2 is the variance.
        """
        self._given_shapes()
        frequency = np.asarray(f, dtype=float)
        folded = np.abs(frequency - np.round(frequency))
        with np.errstate(divide="ignore"):
            density = self._density(folded.ravel())
        return self._given_amplitude() * density.reshape(frequency.shape)

    def sample(self, n: int, size: int | None = None, random_state: RandomState = None) -> Floats:
        """Draw Gaussian series with exactly this covariance.

        Parameters
        ----------
        n : int
            Length of each series.
        size : int, optional
            Number of independent series.
        random_state : int, Generator or RandomState, optional
            Source of randomness.

        Returns
        -------
        ndarray of shape (n,) or (n, size)
            Time runs down the rows, as in a regression's ``y``.
        """
        _check_count("n", n)
        if size is not None:
            _check_count("size", size)
        series = self._draw(n, size or 1, as_generator(random_state))
        return series[:, 0] if size is None else series

    def __add__(self, other: Noise) -> Sum:
        return Sum(self, other) if isinstance(other, Noise) else NotImplemented

    @property
    def components(self) -> tuple[Noise, ...]:
        """The independent parts of the model: itself, unless it is a sum."""
        return (self,)

    # The rest is the interface for fitting. It describes many models at once, one per row.

    def _kernel(self, shapes: Shapes, n: int) -> Floats:
        """Return the covariance at n lags for unit amplitude, shape (models, n)."""
        return self._correlations(shapes, np.arange(n, dtype=float))

    def _kernel_at(self, shapes: Shapes, lags: Floats) -> Floats:
        """Do the same at real lags in steps: zero, and then a table that is to be interpolated."""
        rows = self._correlations(shapes, lags)
        if np.abs(np.diff(rows[:, 1:], 4)).max(initial=0) > 0.02:
            raise ValueError(
                f"{type(self).__name__}.correlation changes too fast at long lags to be used at "
                "irregular times. Fit a lasting cycle as regressors, or narrow `bounds`."
            )
        return rows

    def _has_real_lags(self) -> bool:
        """Tell whether the model has a meaning between whole steps."""
        return True

    def _timed(self, step: float | None) -> Noise:
        """Return the model as it is fitted at irregular times with this typical gap, if any."""
        if step is None:
            return self
        model = copy.copy(self)
        model._step = step
        return model

    def _correlations(self, shapes: Shapes, lags: Floats) -> Floats:
        n, lags = len(lags), lags * (self._step or 1.0)
        rows = np.array(
            [self._with(shapes, row).correlation(lags) for row in range(_n_models(shapes))], float
        )
        if rows.shape[1:] != (n,) or not (np.abs(rows) <= rows[:, :1] * (1 + 1e-9)).all():
            raise ValueError(
                f"{type(self).__name__}.correlation must return one finite value per lag, none "
                "larger in size than the one at lag 0. Check it over the whole of `bounds`."
            )
        return rows / rows[:, :1]

    def _gain(self, shapes: Shapes) -> Floats:
        """Return the marginal variance per unit of amplitude; infinite if not stationary."""
        return np.ones(_n_models(shapes))

    def _hurst(self, shapes: Shapes) -> Floats | None:
        """Return the Hurst exponent, or None for a model without long memory."""
        return None

    def _density(self, f: Floats) -> Floats:
        """Sum the covariance out to where it has died away, or to about a million lags."""
        for n in (4**power for power in range(4, 11)):
            gamma = self._kernel(self._given_shapes(), n)[0]
            if np.abs(gamma[n // 2 :]).max() < 1e-12:
                break
        lags = np.arange(n)
        terms = (
            gamma * np.where(lags, 2, 1) * np.sin(np.pi / 2 * np.minimum(2 - 2 * lags / n, 1)) ** 2
        )
        density = np.empty_like(f)
        for part in chunks(len(f), n):
            density[part] = np.cos(2 * np.pi * np.outer(f[part], lags)) @ terms
        return density

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Floats:
        return sample_stationary(self.autocovariance, n, size, rng)

    def _free(self) -> list[str]:
        """Name the shape parameter behind each coordinate of the search."""
        return [name for name in self.bounds if getattr(self, name) is None]

    def _search_range(self, name: str, span: int, stationary: bool) -> tuple[Any, ...]:
        return self.bounds[name]

    def _natural(self, unit: Floats, span: int, stationary: bool) -> Floats:
        """Turn points of the unit cube into the values of the free parameters, axis by axis."""
        values = np.empty(unit.shape)
        for axis, name in enumerate(self._free()):
            low, high, *log = self._search_range(name, span, stationary)
            u = unit[:, axis]
            values[:, axis] = low * (high / low) ** u if log else low + (high - low) * u
        return values

    def _coordinates(self, values: Floats, span: int, stationary: bool) -> Floats:
        """Undo `_natural`."""
        unit = np.zeros(values.shape)
        for axis, name in enumerate(self._free()):
            low, high, *log = self._search_range(name, span, stationary)
            scale: Any = np.log if log else np.asarray
            if high != low:
                unit[:, axis] = (scale(values[:, axis]) - scale(low)) / (scale(high) - scale(low))
        return unit

    def _decode(self, unit: Floats, span: int, stationary: bool) -> Shapes:
        """Turn points of the unit cube into shape parameters, the fixed ones included."""
        free = dict(zip(self._free(), self._natural(unit, span, stationary).T, strict=True))
        return {
            name: free[name] if name in free else np.full(len(unit), float(getattr(self, name)))
            for name in self.bounds
        }

    def _with(self, shapes: Shapes, row: int, amplitude: float | None = None) -> Noise:
        """Copy the model with the parameters of one row filled in."""
        model = copy.copy(self)
        model.__dict__.pop("_step", None)
        for name, values in shapes.items():
            setattr(model, name, values[row].tolist())
        setattr(model, self._amplitude_name, amplitude)
        return model

    @property
    def _amplitude(self) -> float | None:
        return getattr(self, self._amplitude_name, None)

    def _given_amplitude(self) -> float:
        return 1.0 if self._amplitude is None else float(self._amplitude)

    def _given_shapes(self) -> Shapes:
        self._validate()
        if free := self._free():
            raise ValueError(
                f"{self!r} leaves {free[0]} to be estimated. Give it a value, or take the fitted "
                "model from a regressor's noise_model()."
            )
        return self._decode(np.empty((1, 0)), 1, False)

    def _validate(self) -> None:
        self._check_between(self._amplitude_name, 0, np.inf)

    def _check_between(self, name: str, low: float, high: float) -> None:
        value = getattr(self, name, None)
        if value is not None and not (isinstance(value, Real) and low < float(value) < high):
            raise ValueError(
                f"{type(self).__name__} needs {low} < {name} < {high}, or {name}=None to "
                f"estimate it; got {value!r}."
            )


class Sum(Noise):
    """The sum of two independent noises, usually written ``first + second``.

    Parameters
    ----------
    first, second : Noise
        The parts. Either may be a sum itself.

    Examples
    --------
    >>> from skwavelm.noise import FGN, White
    >>> noise = FGN(hurst=0.5, variance=2.0) + White(variance=1.0)
    >>> float(noise.autocovariance(1)[0]), len(noise.components)
    (3.0, 2)
    """

    def __init__(self, first: Noise, second: Noise) -> None:
        self.first = first
        self.second = second

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"{self.first!r} + {self.second!r}"

    @property
    def components(self) -> tuple[Noise, ...]:
        """The independent parts of the model, left to right."""
        return self.first.components + self.second.components

    def autocovariance(self, n: int) -> Floats:
        """Return the sum of the parts' autocovariances at lags 0 to ``n - 1``."""
        return self.first.autocovariance(n) + self.second.autocovariance(n)

    def spectrum(self, f: ArrayLike) -> Floats:
        """Return the sum of the parts' spectral densities at `f`, in cycles per sample."""
        return self.first.spectrum(f) + self.second.spectrum(f)

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Floats:
        return self.first._draw(n, size, rng) + self.second._draw(n, size, rng)


def _n_models(shapes: Shapes) -> int:
    return max(map(len, shapes.values()), default=1)


def _check_count(name: str, value: object) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1; got {value!r}.")
