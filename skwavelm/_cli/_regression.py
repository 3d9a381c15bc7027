"""Fitting the terms, with least squares beside for comparison."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import skwavelm

from .._extras import versions
from .._tables import quoted
from ..exceptions import DataWarning
from ._console import in_command_terms
from ._terms import Terms

_ESTIMATORS = {
    "wls": "WLSRegressor",
    "gls": "GLSRegressor",
    "arls": "ARLSRegressor",
    "prewhiten": "PrewhitenRegressor",
    "bayes": "BayesWaveletRegressor",
}
_FIELDS = "coef", "stderr", "lower", "upper", "t", "df", "p_value"


def make_estimator(method: str, noise: str | None) -> Any:
    """Return the estimator for these options."""
    estimator = getattr(skwavelm, _ESTIMATORS[method])(missing="gap")
    if noise is None:
        return estimator.set_params(noise="auto") if method == "wls" else estimator
    allowed = {"arls": (), "prewhiten": (), "bayes": ("fgn", "arfima")}.get(method)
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

    @property
    def method(self) -> str:
        """The value of ``--method``."""
        return {name: key for key, name in _ESTIMATORS.items()}[type(self.model).__name__]

    @property
    def noise(self) -> str | None:
        """The value of ``--noise``, if the method has that choice."""
        return getattr(self.model, "noise", None)

    @property
    def counts(self) -> tuple[int, int]:
        """The number of rows fitted, and of the other steps from the table's start to its end."""
        fitted = int(self.terms.used.sum())
        return fitted, int(self.terms.axis.position[-1]) + 1 - fitted

    def record(self) -> dict[str, Any]:
        """Return everything, for ``--json``."""
        axis, model = self.terms.axis, self.model
        return {
            "y": self.terms.target,
            "weights": self.terms.weights_name,
            "time": axis.record(),
            "n_rows": self.counts[0],
            "n_missing": self.counts[1],
            "method": self.method,
            "noise": self.noise,
            "level": self.level,
            "terms": self.rows,
            "seasonal": self.cycles,
            "hurst": model.hurst_,
            "hurst_stderr": model.hurst_stderr_,
            "noise_var": model.noise_var_,
            "versions": versions(),
        }


def analyse(model: Any, terms: Terms, level: float) -> Regression:
    """Fit the model and least squares, and gather their tests."""
    X, y, time = terms.X, terms.y, terms.axis.position
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it would say that the noise is not white
        naive = skwavelm.WLSRegressor("white", missing="gap").fit(
            X, y, time=time, sample_weight=terms.weights
        )
    if np.isnan(naive.hurst_):
        raise ValueError(
            f"The terms explain {quoted(terms.target)} exactly, so there is no noise to give "
            "error bars from. Leave out any column that repeats it."
        )
    with in_command_terms([terms.target]):
        model.fit(X, y, time=time, sample_weight=terms.weights)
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
        warnings.warn(
            f"{len(tangled)} term(s) are constant or combinations of others, and have no interval: "
            f"{', '.join(map(quoted, tangled))}. Leave one of them out.",
            DataWarning,
            stacklevel=2,
        )
    return Regression(terms, model, level, rows, _cycles(model, terms, rows))


def _cycles(model: Any, terms: Terms, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Test each cycle's cosine and sine together."""
    cycles = []
    for period in terms.options("seasonal"):
        pair = [
            i for i, t in enumerate(terms.regressors) if (t.kind, t.option) == ("seasonal", period)
        ]
        if all(np.isfinite(rows[i]["stderr"]) for i in pair):
            test = model.contrast(np.eye(len(terms.regressors))[pair])
            amplitude = float(np.linalg.norm(model.coef_[pair]))
            cycles.append({"period": period, "amplitude": amplitude, "p_value": test.p_value})
    return cycles
