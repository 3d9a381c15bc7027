"""Folds for rows in time order."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils.validation import _num_samples

from .._arrays import Ints
from .._problem._labels import check_labels
from .._problem._timeline import order_rows


class GapKFold(BaseCrossValidator):
    """Contiguous test folds, each with a buffer on both sides that is kept out of training.

    A test fold leaves a hole in the training rows. Pass `time` to the estimator, as `compare`
    does, or it takes the rows on either side as neighbours.

    Parameters
    ----------
    n_splits : int, default=5
    gap : int, default=10
        The width of each buffer, in steps. It does not reach into another run.

    Examples
    --------
    >>> from skwavelm.model_selection import GapKFold
    >>> for train, test in GapKFold(3, gap=1).split(range(9)):
    ...     print(train, test)
    [4 5 6 7 8] [0 1 2]
    [0 1 7 8] [3 4 5]
    [0 1 2 3 4] [6 7 8]
    """

    __metadata_request__split: ClassVar[dict[str, Any]] = {"time": True, "runs": True}

    def __init__(self, n_splits: int = 5, *, gap: int = 10) -> None:
        for name, value, least in (("n_splits", n_splits, 2), ("gap", gap, 0)):
            if not isinstance(value, Integral) or value < least:
                raise ValueError(f"{name} must be a whole number from {least} up; got {value!r}.")
        self.n_splits = n_splits
        self.gap = gap

    def split(
        self,
        X: Any,
        y: Any = None,
        groups: Any = None,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield the increasing row indices of each training set and test fold.

        With `time` or `runs`, folds are contiguous in the order of run and then time. Under
        metadata routing both are requested by default. `y` and `groups` are not used.
        """
        if (n := _num_samples(X)) < self.n_splits:
            raise ValueError(f"{n} row(s) cannot make n_splits={self.n_splits} folds. Use fewer.")
        rows, timeline, _, _ = order_rows(n, time, runs, most_irregular=n, quiet=True)
        check_labels(2, time, runs, X=X)
        run, position = timeline.run, timeline.places
        for fold in np.array_split(np.arange(n), self.n_splits):
            kept = np.ones(n, bool)
            kept[fold] = False
            for edge in fold[[0, -1]]:
                kept &= (run != run[edge]) | (np.abs(position - position[edge]) > self.gap)
            if not kept.any():
                raise ValueError(
                    f"gap={self.gap} leaves none of the {n} rows to train on. Use a smaller gap."
                )
            yield np.sort(rows[kept]), np.sort(rows[fold])

    def get_n_splits(
        self,
        X: Any = None,
        y: Any = None,
        groups: Any = None,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
    ) -> int:
        """Return `n_splits`, whatever the arguments."""
        return self.n_splits
