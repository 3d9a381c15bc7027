"""What a command says: results on standard output, and everything else on standard error."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from tqdm import tqdm

_FOR_DEVELOPERS = DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning


def say(text: str) -> None:
    """Print a result."""
    _write(text.split("\n"), sys.stdout)


def tell(message: str) -> None:
    """Print a message as one line of standard error, clear of any progress bar."""
    _write([" ".join(message.split())], sys.stderr)


def _write(lines: list[str], stream: TextIO) -> None:
    # Names come from files, and must not be able to send commands to the terminal.
    text = "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
    encoding = stream.encoding or "utf-8"
    tqdm.write(text.encode(encoding, "replace").decode(encoding), stream)


def progress(steps: Any, description: str) -> Any:
    """Iterate with a progress bar, if standard error is a terminal."""
    return tqdm(steps, description, leave=False, disable=None)


@contextmanager
def stages(count: int) -> Iterator[Callable[[str], None]]:
    """Yield a function that starts the next named stage, on a bar like that of `progress`."""
    layout = "{desc} {bar} {n_fmt}/{total_fmt}"
    with tqdm(total=count, leave=False, disable=None, bar_format=layout) as bar:

        def begin(name: str) -> None:
            bar.update()
            bar.set_description(name)

        yield begin


@contextmanager
def collected_warnings(show: bool = False) -> Iterator[list[str]]:
    """Yield a list that gains the text of each distinct warning, as for a report.

    The warnings are also passed on: with `show` to standard error, and otherwise to whatever
    handled them before.
    """
    found: list[str] = []
    outer = warnings.showwarning

    def record(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        text = " ".join(str(message).split())
        if text in found or issubclass(category, _FOR_DEVELOPERS):
            return
        found.append(text)
        if show:
            tell(f"warning: {text}")
        else:
            outer(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = record
        yield found


@contextmanager
def in_command_terms(targets: Sequence[str]) -> Iterator[None]:
    """Reword the library's warnings and errors: columns for targets, and flags for arguments."""

    def reword(text: str) -> str:
        text = re.sub(r"\b1 of 1 (?:target\(s\)|series)", "The data", text)
        text = re.sub(r"(\d) (?:target\(s\)|series)", r"\1 columns", text).replace("hurst_", "H")
        text = re.sub(r'WLSRegressor\((noise="\w+")\)', r"--method wls \1", text)
        text = re.sub(r'(noise="arfima"), d_range=\(.*?\)', r"--method wls \1", text)
        text = text.replace("WLSRegressor", "--method wls")
        text = text.replace(', with method="reml" and an intercept', "")
        text = re.sub(r'\b(noise|kind|method)="([\w+]+)"', r"--\1 \2", text)
        return re.sub(r"first: \w+ (\d+)", lambda m: f"first: {targets[int(m[1])]!r}", text)

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except ValueError as error:
        raise ValueError(reword(str(error))) from error
    for warning in caught:
        warnings.warn(reword(str(warning.message)), warning.category, stacklevel=3)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table as text, with names on the left and numbers on the right."""
    first, *rest = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        name.ljust(first) + "".join(c.rjust(w + 2) for c, w in zip(cells, rest, strict=True))
        for name, *cells in rows
    )
