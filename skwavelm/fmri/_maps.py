"""The maps of a fitted first-level model."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from .._arrays import Bools, Floats, Ints, RandomState
from .._estimators._bayes_methods import read_threshold
from .._warnings import beyond_chance
from ..exceptions import DataWarning
from ..inference import ContrastResult
from ..inference._noise_variance import is_extrapolated, warn_if_extrapolated
from ._combine import RunTest, Tests, combine
from ._contrasts import Contrast, read_contrasts
from ._posterior import shared_posterior
from ._run import RunFit
from ._scans import spread_over
from ._thresholds import Correction, Thresholded

_OUTPUTS = {
    "z_score": lambda result: result.z,
    "stat": lambda result: result.stat,
    "p_value": lambda result: result.p_value,
    "effect_size": lambda result: result.effect.T,
    "effect_variance": lambda result: result.stderr.T**2,
    "df": lambda result: result.df,
}
_NOISE_MAPS = "hurst", "noise_variance", "whiteness", "effective_samples"


class MapsMixin:
    """Contrasts, thresholds and descriptions of the noise, as images."""

    random_state: RandomState
    _runs: list[RunFit]
    _elements: Ints
    _all_maps: Any

    def compute_contrast(
        self, contrast_def: Any, stat_type: str | None = None, output_type: str = "z_score"
    ) -> Any:
        """Test a contrast on all runs. Runs that estimate the same thing are pooled by precision.

        Parameters
        ----------
        contrast_def : str, array-like, or list of those
            An expression in the design's column names, such as ``"face - house"``, or weights for
            its first columns. An F test is a matrix, or expressions joined by semicolons.
            Conditions that share no run are each pooled over their own runs, and then compared.
            A list has one contrast for each run and stands for their mean; all-zero weights skip
            a run.
        stat_type : {"t", "F"}, optional
            By default t for one row and F for several.
        output_type : str, default="z_score"
            One of "z_score", "stat", "p_value", "effect_size", "effect_variance" and "df", or
            "all" for a dict of them. As in nilearn, a t test's p-value is one-sided. The effect
            of an F test and its variance have one map for each row.

        Returns
        -------
        image or dict of images
            In the format and geometry of the runs. Where there is no test the p-value is 1, and
            everything else 0.
        """
        _check_choice("output_type", output_type, (*_OUTPUTS, "all"))
        result = self._test(self._read(contrast_def, stat_type))
        if output_type != "all":
            return self._output(result, output_type)
        return self._all_maps({name: self._output(result, name) for name in _OUTPUTS})

    def threshold_contrast(
        self,
        contrast_def: Any,
        method: str = "fdr",
        *,
        alpha: float = 0.05,
        two_sided: bool = True,
        n_resamples: int = 999,
        cluster_level: float = 0.001,
    ) -> Thresholded:
        """Find the voxels where a contrast is significant, allowing for all being tested.

        Parameters
        ----------
        contrast_def
            As in `compute_contrast`.
        method : {"fdr", "bonferroni", "max", "cluster"}, default="fdr"
            "fdr" bounds the expected share of false discoveries, and the others the chance of any.
            "max" and "cluster" compare each statistic, or each cluster's mass, with the largest
            in resampled images. They read all runs again, and hold their series at once.
        alpha : float, default=0.05
        two_sided : bool, default=True
            Whether a t test also finds negative effects.
        n_resamples : int, default=999
            For "max" and "cluster".
        cluster_level : float, default=0.001
            The uncorrected p-value below which voxels that share a face join a cluster.

        Returns
        -------
        z_score : image
            The map of `compute_contrast`, with 0 where it is not significant.
        p_adjusted : image
            The smallest `alpha` at which each voxel is significant.
        """
        how = Correction(method, alpha, two_sided, n_resamples, cluster_level)
        contrast = self._read(contrast_def, None)
        result = self._test(contrast)
        adjusted = self._adjusted(contrast, result, how)
        return Thresholded(
            self._image(np.where(adjusted <= alpha, result.z, 0), "thresholded z_score"),
            self._image(adjusted, f"p_value, adjusted by {method}", fill=1),
        )

    def posterior_probability(self, contrast_def: Any, threshold: float | str = 0.0) -> Any:
        """Map the probability that a one-row contrast exceeds `threshold`.

        With a `BayesWaveletRegressor` this is its own posterior, or the product of the runs'
        posteriors, in which each run's prior counts. For other regressors and for contrasts
        between runs, it is a t distribution with the combined effect, variance and df.
        `threshold` is a number, or "jeong" as in `BayesWaveletRegressor.posterior_probability`.
        """
        return self._image(
            self._posterior(self._read(contrast_def, "t"), threshold), "posterior probability"
        )

    def noise_map(self, kind: str = "hurst", *, run: int | None = None) -> Any:
        """Map a property of the fitted noise.

        Parameters
        ----------
        kind : {"hurst", "noise_variance", "whiteness", "effective_samples"}, default="hurst"
            The regressor's `hurst_` or `noise_var_`, or the Ljung–Box p-value of the whitened
            residuals, which is small where the noise model fails. That one reads the runs again.
            The last is `effective_sample_size` of the fitted noise; 0 where it is not stationary.
        run : int, optional
            The index of one run. By default runs are averaged by length, and their p-values
            combined by Fisher's method.

        Returns
        -------
        image
        """
        values = self._noise(kind, run)
        if kind == "noise_variance":
            warn_if_extrapolated(self._extrapolated(run), "fmri")
        return self._image(values, kind, fill=float(kind == "whiteness"))

    @property
    def residuals_(self) -> list[Any]:
        """For each run, the scaled data minus the fit in the kept volumes, read afresh."""
        return [self._image(residuals, "residuals") for _, residuals in self._residuals()]

    @property
    def predicted_(self) -> list[Any]:
        """For each run, the scaled data minus `residuals_`."""
        return [self._image(y - residuals, "predicted") for y, residuals in self._residuals()]

    @property
    def r_square_(self) -> list[Any]:
        """For each run, the share of the variance that the design explains."""
        with np.errstate(invalid="ignore"):
            shares = [1 - r.var(axis=0) / y.var(axis=0) for y, r in self._residuals()]
        return [self._image(share, "r_square") for share in shares]

    # nilearn's older names
    residuals, predicted, r_square = residuals_, predicted_, r_square_

    def _residuals(self) -> Iterator[tuple[Floats, Floats]]:
        check_is_fitted(self)
        for run in self._runs:
            series = run.series(self._elements)
            yield series, run.estimator.residuals(run.design, series, time=run.time)

    def _read(self, definition: Any, stat_type: str | None) -> Contrast:
        check_is_fitted(self)
        return read_contrasts(definition, stat_type, [list(run.design) for run in self._runs])

    def _test(self, contrast: Contrast) -> ContrastResult:
        return combine(self._run_tests(contrast))

    def _run_tests(self, contrast: Contrast) -> Tests:
        """Test each term in its runs. A run that cannot estimate its term is dropped from it."""
        side = "two-sided" if contrast.joint else "greater"
        tests, refusals = {}, {}
        for index, rows in contrast.rows.items():
            estimator = self._runs[index].estimator
            try:
                result = estimator.contrast(contrast.of(index), side)
                tests[index] = RunTest(result, estimator._fit, rows)
            except ValueError as error:
                refusals[index] = error
        for term in contrast.terms:
            if term.keys() <= refusals.keys():
                raise refusals[next(iter(term))]
            for index in term.keys() & refusals.keys():
                del term[index]
        if refusals:
            cause = (
                f"Run(s) {', '.join(str(index + 1) for index in refusals)} are left out of a "
                f"contrast. {next(iter(refusals.values()))}"
            )
            remedy = "If they should count, check their events and confounds."
            warnings.warn(DataWarning(cause, kind="not_estimable", remedy=remedy), stacklevel=4)
        return [[tests[index] for index in term] for term in contrast.terms]

    def _adjusted(self, contrast: Contrast, result: ContrastResult, how: Correction) -> Floats:
        if how.resamples:
            tests = self._run_tests(contrast)
            return how.permute(self._runs, contrast, tests, self._elements, self.random_state)
        return how.adjust(result)

    def _posterior(self, contrast: Contrast, threshold: float | str) -> Floats:
        result = self._test(contrast)
        index, *others = contrast.rows
        estimator = self._runs[index].estimator
        if not others and hasattr(estimator, "posterior_probability"):
            return estimator.posterior_probability(contrast.of(index), threshold=threshold)
        size = read_threshold(threshold, result.effect, result.stderr, 0.95)
        if len(contrast.terms) == 1 and hasattr(estimator, "posterior_probability"):
            runs = [self._runs[i].estimator._marginal(contrast.of(i)) for i in contrast.terms[0]]
            return shared_posterior(runs, result, size)
        return special.stdtr(result.df, (result.effect - size) / result.stderr)

    def _noise(self, kind: str, run: int | None = None) -> Floats:
        check_is_fitted(self)
        _check_choice("kind", kind, _NOISE_MAPS)
        _check_choice("run", run, (None, *range(len(self._runs))))
        runs = self._runs if run is None else [self._runs[run]]
        values = np.array([one.noise(kind, self._elements) for one in runs])
        present = ~np.isnan(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            if kind == "whiteness":
                fisher = special.chdtrc(2 * present.sum(axis=0), -2 * np.nansum(np.log(values), 0))
                return np.where(present.any(axis=0), fisher, np.nan)
            lengths = np.array([len(one.kept) for one in runs])
            return lengths @ np.where(present, values, 0) / (lengths @ present)

    def _extrapolated(self, run: int | None = None) -> Bools:
        """Tell where any run, or this one, cannot determine the variance of its noise.

        Among many voxels a few look so by chance, and those alone do not count.
        """
        runs = self._runs if run is None else [self._runs[run]]
        found = [is_extrapolated(one.estimator._fit) for one in runs]
        return np.logical_or.reduce([f & beyond_chance(int(f.sum()), len(f)) for f in found])

    def _output(self, result: ContrastResult, name: str) -> Any:
        return self._image(_OUTPUTS[name](result), name, fill=float(name == "p_value"))

    def _image(self, values: Any, name: str, fill: float = 0) -> Any:
        scan = self._runs[0].scan
        return scan.image(spread_over(scan.size, self._elements, values, fill), name)


def _check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
