"""A report as one HTML file that needs nothing else: no script and no network."""

import base64
import io
import sys
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from .._extras import require, versions


class Link(NamedTuple):
    """A name in the first column of a table, and the relative path of the file that it opens."""

    text: str
    path: str


class Report:
    """A page built from top to bottom. Every string is shown as text, never as markup.

    Blocks join the latest `section`; those before the first one open the page.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._jinja = require("jinja2", "cli")
        self._title, self._subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def section(self, heading: str) -> None:
        """Start a section."""
        self._blocks.append({"kind": "heading", "text": heading})

    def text(self, paragraph: str, *, lead: bool = False) -> None:
        """Add a paragraph; with `lead`, one that stands out as a main finding."""
        self._blocks.append({"kind": "lead" if lead else "text", "text": paragraph})

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = ""
    ) -> None:
        """Add a table whose first column names the rows. Floats get four significant digits."""
        cells = [[_cell(value) for value in row] for row in rows]
        self._blocks.append({"kind": "table", "header": header, "rows": cells, "text": caption})

    def facts(self, facts: dict[str, Any]) -> None:
        """Add a list of names and values, such as settings."""
        self._blocks.append({"kind": "facts", "facts": facts})

    def figure(self, figure: Any, caption: str) -> None:
        """Add a matplotlib figure, and close it. Pass any name drawn in it through `literal`."""
        image = io.BytesIO()
        figure.savefig(
            image, format="png", dpi=130, bbox_inches="tight", metadata={"Software": None}
        )
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)
        data = base64.b64encode(image.getvalue()).decode()
        self._blocks.append({"kind": "figure", "data": data, "text": caption})

    def write(self, path: Path, *, warnings: Sequence[str], methods: str) -> None:
        """Write what `html` returns."""
        path.write_text(self.html(warnings, methods), encoding="utf-8", errors="replace")

    def html(self, warnings: Sequence[str], methods: str) -> str:
        """Return the page, with the warnings at its top and the methods paragraph at its end."""
        source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
        environment = self._jinja.Environment(
            autoescape=True, undefined=self._jinja.StrictUndefined, trim_blocks=True
        )
        return environment.from_string(source).render(
            title=self._title,
            subtitle=self._subtitle,
            blocks=self._blocks,
            warnings=warnings,
            methods=methods,
            versions=versions(),
        )


def _cell(value: Any) -> str | Link:
    if isinstance(value, Link):
        return Link(value.text, quote(value.path))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def new_figure(width: float = 8.0, height: float = 3.2) -> Any:
    """Return an empty figure that needs no display, with its size in inches."""
    return require("matplotlib.figure", "cli").Figure((width, height), layout="constrained")


def literal(name: str) -> str:
    """Shorten a name for a figure, and keep matplotlib from reading it as mathematics."""
    name = " ".join(name.split())
    return (name if len(name) <= 40 else f"{name[:39]}…").replace("$", r"\$")
