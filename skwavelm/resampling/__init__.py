"""Surrogate series and permutation tests for time-ordered noise."""

from .._storage import publish as _publish
from ._result import PermutationResult
from ._surrogates import wavelet_surrogates
from ._test import permutation_test

__all__ = ["PermutationResult", "permutation_test", "wavelet_surrogates"]
_publish(__name__)
