"""Series with the same wavelet variances as the data, in a random arrangement."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval, StrOptions, validate_params

from .. import _inputs
from .._arrays import Floats, RandomState, as_generator, chunks
from .._problem._labels import check_labels
from .._problem._targets import by_holes, find_holes, read_block
from .._problem._timeline import order_rows
from ._strata import Levels


@validate_params(
    {
        "y": ["array-like"],
        "n_resamples": [Interval(Integral, 1, None, closed="left")],
        "shared": ["boolean"],
        "boundary": [StrOptions({"interval", "periodic"})],
        "missing": [StrOptions({"raise", "gap"})],
    },
    prefer_skip_nested_validation=True,
)
def wavelet_surrogates(
    y: ArrayLike,
    n_resamples: int = 1,
    *,
    shared: bool = False,
    wavelet: str = "db4",
    level: int | None = None,
    boundary: str = "interval",
    time: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    missing: str = "raise",
    random_state: RandomState = None,
) -> Floats:
    """Resample series by permuting their wavelet coefficients within each level [1]_.

    Each surrogate has exactly the mean, variance and level variances of its series, and so
    nearly its autocorrelation and Hurst exponent. The few smooth coefficients stay in place, so
    it also has the same trend.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Series of any length, with time down the rows.
    n_resamples : int, default=1
        The number of surrogates. For more than memory holds, call again with the same Generator.
    shared : bool, default=False
        Whether all targets get the same permutation, which keeps their correlations exactly.
        Otherwise it destroys them, apart from what the smooth coefficients carry.
    wavelet : str, default="db4"
        An orthogonal wavelet of PyWavelets.
    level : int, optional
        The number of levels to permute. By default the largest J for which ``n / 2**(J - 1)``
        is at least the filter's length: 5 for 128 rows of "db4".
    boundary : {"interval", "periodic"}, default="interval"
        As in `DWT`. The paper's is "periodic", which spreads the jump between the two ends.
    time, runs : array-like of shape (n_samples,), optional
        As in a regressor's ``fit``. Each run is resampled on its own, with its holes closed up.
    missing : {"raise", "gap"}, default="raise"
        With "gap", a NaN is a hole and stays in place. Only targets with the same holes can
        share a permutation.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n_resamples, n_samples) or (n_resamples, n_samples, n_targets)
        The surrogates, with rows in the order of y.

    References
    ----------
    .. [1] E. Bullmore et al. (2001). Colored noise and computational inference in
       neurophysiological (fMRI) time series analysis: resampling methods in time and wavelet
       domains. Human Brain Mapping 12, 61–78.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm.noise import FGN
    >>> from skwavelm.resampling import wavelet_surrogates
    >>> y = FGN(0.8).sample(201, random_state=0)
    >>> surrogates = wavelet_surrogates(y, 50, random_state=0)
    >>> surrogates.shape
    (50, 201)
    >>> bool(np.allclose(surrogates.var(axis=1), y.var()))
    True
    """
    values = _inputs.check_targets(None, y, np.shape(y)[0])
    targets = values.reshape(len(values), -1)
    holed = find_holes(targets, "y", missing == "gap")
    rows, timeline, _, _ = order_rows(len(targets), time, runs)
    check_labels(3, time, runs, y=y)
    rng = as_generator(random_state)
    result = np.full((n_resamples, *targets.shape), np.nan)
    for columns, kept, own in by_holes(targets, rows, holed, timeline):
        try:
            levels = Levels(own, wavelet, level, boundary)
        except ValueError as error:
            if len(kept) == len(rows):
                raise
            raise ValueError(
                f"Target {columns[0]} has {len(kept)} of {len(rows)} rows after its holes. {error}"
            ) from None
        coefficients = levels.transform(read_block(targets, rows[kept], columns))
        for part in chunks(n_resamples, coefficients.size):
            count = part.stop - part.start
            order = levels.strata.draw(count * (1 if shared else len(columns)), rng)
            mixed = coefficients[order.T.reshape(len(kept), count, -1), np.arange(len(columns))]
            series = levels.inverse(mixed.reshape(len(kept), -1)).reshape(mixed.shape)
            result[part, rows[kept, None], columns] = series.transpose(1, 0, 2)
    return result.reshape(n_resamples, *values.shape)
