"""Fitting the terms, with least squares beside for comparison."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

import skwavelm

from .._extras import versions
from .._tables import quoted
from ..exceptions import DataWarning
from ..inference._explain import noise_in_words, why_wide
from ..inference._noise_variance import is_extrapolated, warn_if_extrapolated
from ..noise._names import AVERAGED
from ._console import in_command_terms
from ._cycles import describe_cycles, unfitted_cycles
from ._terms import Terms

_ESTIMATORS = {
    "wls": "WLSRegressor",
    "gls": "GLSRegressor",
    "arls": "ARLSRegressor",
    "prewhiten": "PrewhitenRegressor",
    "bayes": "BayesWaveletRegressor",
}
_FIELDS = "coef", "stderr", "lower", "upper", "t", "df", "p_value"
#: Past this many rows, three more fits for comparison are not worth their time.
_MOST_PAIRWISE = 2500
_MOST_COMPARED = 100_000


def make_estimator(method: str, noise: str | None, robust: str = "auto") -> Any:
    """Return the estimator for these options."""
    estimator = getattr(skwavelm, _ESTIMATORS[method])(missing="gap")
    if method == "wls":
        estimator.set_params(robust=robust != "off" and robust)
    elif robust not in ("auto", "off"):
        raise ValueError(f"--robust {robust} needs --method wls.")
    if noise is None:
        return estimator.set_params(noise="auto") if method == "wls" else estimator
    bayes = "fgn", "arfima", "fgn+white", "arfima+white"
    allowed = {"arls": (), "prewhiten": (), "bayes": bayes}.get(method)
    if allowed == ():
        raise ValueError(f"--method {method} has its own noise model. Leave out --noise.")
    if noise not in (allowed or [noise]) or (noise in ("auto", "stationary") and method != "wls"):
        raise ValueError(
            f"--method {method} cannot use --noise {noise}. Choose fgn or arfima, or --method wls."
        )
    return estimator.set_params(noise=noise)


@dataclass(frozen=True)
class Regression:
    """A fitted model, and a row of results for each term and then the intercept."""

    terms: Terms
    model: Any
    level: float
    rows: list[dict[str, Any]]
    cycles: list[dict[str, Any]]
    comparison: list[dict[str, Any]]

    @property
    def noise_description(self) -> str:
        """The fitted noise in words."""
        return noise_in_words(self.model._fit)

    @cached_property
    def why_wide(self) -> list[str]:
        """What widens the intervals, with the remedies."""
        names = [row["name"] for row in self.rows[:-1]]
        df = np.array([row["df"] for row in self.rows[:-1]])
        reasons = why_wide(self.model._fit, names, reader="command", df=df)
        return unfitted_cycles(self.model, self.terms) + reasons

    @property
    def found_steps(self) -> list[dict[str, Any]] | None:
        """The time, size and family-wise p-value of each step that a search found."""
        if (p_values := self.terms.found_steps) is None:
            return None
        sizes = [row["coef"] for row in self.rows if row["kind"] == "found step"]
        return [
            {"time": time, "size": size, "p_value": p_value}
            for (time, p_value), size in zip(p_values.items(), sizes, strict=True)
        ]

    @property
    def method(self) -> str:
        """The value of ``--method``."""
        return {name: key for key, name in _ESTIMATORS.items()}[type(self.model).__name__]

    @property
    def noise(self) -> str | None:
        """The value of ``--noise``, if the method has that choice."""
        return getattr(self.model, "noise", None)

    @property
    def robust(self) -> str:
        """The value of ``--robust``, with auto resolved."""
        robust = str(getattr(self.model, "robust", False) or "off")
        by_default = self.noise in AVERAGED and self.terms.is_toeplitz
        return robust if robust != "auto" else "errors" if by_default else "off"

    @property
    def counts(self) -> tuple[int, int]:
        """The number of rows fitted, and of the other steps from the table's start to its end."""
        fitted = int(self.terms.used.sum())
        if self.terms.axis.spacing == "irregular":
            return fitted, len(self.terms.y) - fitted
        return fitted, int(self.terms.axis.position[-1]) + 1 - fitted

    def record(self) -> dict[str, Any]:
        """Return everything, for ``--json``."""
        axis, model = self.terms.axis, self.model
        warn_if_extrapolated(is_extrapolated(model._fit), "command")
        return {
            "y": self.terms.target,
            "weights": self.terms.weights_name,
            "y_std": self.terms.y_std_name,
            "time": axis.record(),
            "n_rows": self.counts[0],
            "n_missing": self.counts[1],
            "method": self.method,
            "noise": self.noise,
            "robust": self.robust,
            "level": self.level,
            "terms": self.rows,
            "seasonal": self.cycles,
            "found_steps": self.found_steps,
            "by_noise": self.comparison,
            "noise_description": self.noise_description,
            "why_wide": self.why_wide,
            "hurst": model.hurst_,
            "hurst_stderr": model.hurst_stderr_,
            "noise_var": model._noise_var,
            "versions": versions(),
        }


def analyse(model: Any, terms: Terms, level: float) -> Regression:
    """Fit the model and least squares, and gather their tests."""
    independent = replace(terms, y_std=None, axis=replace(terms.axis, _clock=None))
    naive = _fit_quietly(independent, make_estimator("wls", "white"))
    if np.isnan(naive.hurst_):
        raise ValueError(
            f"The terms explain {quoted(terms.target)} exactly, so there is no noise to give "
            "error bars from. Leave out any column that repeats it."
        )
    with in_command_terms([terms.target]):
        terms.fit(model)
        ours, theirs = (fit.summary(level=level).to_frame() for fit in (model, naive))
    labels = [(f"x{i}", term.name, term.kind) for i, term in enumerate(terms.regressors)]
    rows: list[dict[str, Any]] = []
    for label, name, kind in [*labels, ("intercept", "intercept", "intercept")]:
        row, plain = ({f: float(table.loc[label, f]) for f in _FIELDS} for table in (ours, theirs))
        ratio = (row["upper"] - row["lower"]) / (plain["upper"] - plain["lower"])
        rows.append(
            {"name": name, "kind": kind, **row, "least_squares": plain, "width_ratio": ratio}
        )
    if tangled := [row["name"] for row in rows if np.isnan(row["stderr"])]:
        cause = (
            f"{len(tangled)} term(s) are constant or combinations of others, and have no interval: "
            f"{', '.join(map(quoted, tangled))}."
        )
        remedy = "Leave one of them out."
        warnings.warn(DataWarning(cause, kind="collinear_terms", remedy=remedy), stacklevel=2)
    known = [bool(np.isfinite(row["stderr"])) for row in rows]
    cycles = describe_cycles(model, terms, known, level)
    comparison = _compare(model, terms, level, rows, [label for label, _, _ in labels])
    return Regression(terms, model, level, rows, cycles, comparison)


def _fit_quietly(terms: Terms, model: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it may say that the noise is of another kind
        return terms.fit(model)


def _compare(
    model: Any, terms: Terms, level: float, rows: list[dict[str, Any]], labels: list[str]
) -> list[dict[str, Any]]:
    """Return the first term's results under ever weaker assumptions about the noise."""
    first = first_term(rows)
    if first is None or terms.used.sum() > (
        _MOST_COMPARED if terms.is_toeplitz else _MOST_PAIRWISE
    ):
        return []
    label, results = [*labels, "intercept"][rows.index(first)], []
    for noise in ("white", "ar1", "stationary", "auto"):
        other = make_estimator("wls", noise).set_params(robust=getattr(model, "robust", "auto"))
        if noise == "white":
            row = first["least_squares"]
        elif model.get_params() == other.get_params():
            row = first
        else:
            row = _fit_quietly(terms, other).summary(level=level).to_frame().loc[label]
        results.append(
            {"term": first["name"], "noise": noise} | {f: float(row[f]) for f in _FIELDS}
        )
    return results


def first_term(rows: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Return the first row that has an interval."""
    return next((row for row in rows if np.isfinite(row["stderr"])), None)
