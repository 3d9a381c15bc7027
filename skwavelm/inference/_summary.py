"""A table of coefficients, intervals and tests, as text, HTML or a data frame."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._solvers._fit import Fit, Spread, Status
from ..noise._catalogue import Catalogue
from ._contrast import require_noise, spread_of
from ._explain import noise_in_words, why_wide
from ._noise_variance import is_extrapolated
from ._result import ContrastResult

_SHOWN_TARGETS = 3
_FORMATS = {"t": ".2f", "df": ".1f", "p_value": ".3g"}


class Summary:
    """What a regressor's ``summary`` returns. Print it, show it in a notebook, or `to_frame` it.

    Text and HTML show the first three targets; the frame has them all.
    """

    _extrapolated = np.zeros(0, bool)

    def __init__(
        self,
        fit: Fit,
        title: str,
        columns: Sequence[str],
        targets: Sequence[Any] | None,
        noise: dict[str, Floats],
        level: float,
        units: dict[str, str] | None = None,
    ) -> None:
        require_noise(fit)
        order = [len(columns)] * fit.layout.fit_intercept + list(range(len(columns)))
        self._terms = [[*columns, "intercept"][i] for i in order]
        self._targets, self._noise, self._level = targets, noise, level
        self._has_noise = fit.status == Status.OK
        self._extrapolated = is_extrapolated(fit) if "noise_var" in noise else self._extrapolated
        timeline = fit.layout.timeline
        self._title = f"{title}: {len(timeline)} rows"
        if (step := fit.layout.irregular_step) is not None:
            self._title += f" at irregular times, typically {step:.3g} apart"
        elif holes := sum(run.extent for run in timeline.runs) - len(timeline):
            self._title += f", {holes} missing"
        if timeline.error_var is not None:
            self._title += ", known errors"
        if timeline.n_runs > 1:
            self._title += f", {timeline.n_runs} runs"
        if fit.layout.drift is not None:
            self._title += f", {next(fit.solvers())[2].design.n_drift} drift terms"
        self._title += "".join(f", {name} in {unit}" for name, unit in (units or {}).items())

        coef = fit.outputs[:, order]
        stderr, df = spread_of(fit, np.eye(fit.outputs.shape[1])[order])
        flat = Spread(stderr.reshape(-1, 1), df.reshape(-1, 1))
        tests = ContrastResult(coef.reshape(-1, 1), flat, None, "two-sided", single=False)
        lower, upper = tests.conf_int(level)
        fields = {
            "coef": coef,
            "stderr": stderr,
            "lower": lower,
            "upper": upper,
            "t": tests.stat,
            "df": df,
            "p_value": tests.p_value,
        }
        self._fields = {name: values.reshape(coef.shape) for name, values in fields.items()}
        self._remarks: list[list[str]] = [[] for _ in self._shown()]
        self._at_limit = np.isclose(noise.get("hurst", 0), 0.99)
        if "hurst" in noise:
            if fit.space.hurst(fit.space.nodes[:1]) is None:  # H is only a description
                described = self._has_noise & (self._at_limit | isinstance(fit.space, Catalogue))
                self._at_limit = np.zeros(1, bool)
                for target in np.flatnonzero(described[:_SHOWN_TARGETS]).tolist():
                    self._remarks[target].append(noise_in_words(fit, target))
            for target, remarks in enumerate(self._remarks):
                own = df[target, int(fit.layout.fit_intercept) :]
                remarks += why_wide(fit, columns, target, df=own)

    def to_frame(self) -> Any:
        """Return a pandas frame with a row per term, or per target and term."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError(
                "to_frame needs pandas. Install it with pip install pandas."
            ) from None
        index = pd.Index(self._terms, name="term")
        if self._targets is not None:
            targets = pd.Index(self._targets, tupleize_cols=False)
            index = pd.MultiIndex.from_product([targets, index], names=["target", "term"])
        noise = {name: np.repeat(values, len(self._terms)) for name, values in self._noise.items()}
        return pd.DataFrame({n: v.ravel() for n, v in self._fields.items()} | noise, index)

    def __repr__(self) -> str:
        lines = [self._title]
        for target in self._shown():
            rows = self._rows(target)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append("")
            for name, *cells in rows:
                numbers = (cell.rjust(w + 2) for cell, w in zip(cells, widths[1:], strict=True))
                lines.append(name.ljust(widths[0]) + "".join(numbers))
            lines.append(self._caption(target))
            lines += [textwrap.fill(remark, 80) for remark in self._remarks[target]]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{html.escape(self._title)}</b></p>"]
        for target in self._shown():
            head, *body = ([html.escape(cell) for cell in row] for row in self._rows(target))
            parts.append(f"<table><caption>{html.escape(self._caption(target))}</caption>")
            parts.append(f"<tr><th>{'</th><th>'.join(head)}</th></tr>")
            parts += [
                f"<tr><th>{row[0]}</th><td>{'</td><td>'.join(row[1:])}</td></tr>" for row in body
            ]
            parts.append("</table>")
            parts += [f"<p>{html.escape(remark)}</p>" for remark in self._remarks[target]]
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self._notes()])

    def _shown(self) -> range:
        return range(min(len(self._has_noise), _SHOWN_TARGETS))

    def _rows(self, target: int) -> list[list[str]]:
        percent = f"{100 * self._level:g}%"
        corner = "" if self._targets is None else f"target {self._targets[target]}"
        head = [corner, "coef", "stderr", f"{percent} lower", f"{percent} upper", "t", "df", "p"]
        return [head] + [
            [term] + [format(v[target, i], _FORMATS.get(n, ".4g")) for n, v in self._fields.items()]
            for i, term in enumerate(self._terms)
        ]

    def _caption(self, target: int) -> str:
        if not self._has_noise[target]:
            return "No noise model: see the warning from fit."
        noise = {name: values[target] for name, values in self._noise.items()}
        if "between_var" in noise:
            return "Variance between rows {between_var:.4g}, of {n_rows} rows".format(**noise)
        text = "H = {hurst:.3f} +/- {hurst_stderr:.3f}, noise variance {noise_var:.4g}"
        return text.format(**noise) + " (?)" * bool(self._extrapolated[target : target + 1].any())

    def _notes(self) -> list[str]:
        stderr = self._fields["stderr"][self._has_noise]
        hidden = len(self._has_noise) - _SHOWN_TARGETS
        notes = {
            "A stderr of nan marks a term that is collinear with others.": np.isnan(stderr).any(),
            "A stderr of inf marks a level, which non-stationary noise leaves unidentified.": (
                np.isinf(stderr).any()
            ),
            "An H of 0.990 is the most that fGn allows; strong short memory reaches it too.": (
                self._at_limit.any()
            ),
            "A noise variance marked (?) is largely slower than the record, and may be far off.": (
                self._extrapolated[:_SHOWN_TARGETS].any()
            ),
            f"{hidden} more target(s) are in to_frame().": hidden > 0,
        }
        return [note for note, applies in notes.items() if applies]
