"""What a command says: results on standard output, and everything else on standard error."""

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
    from .._findings import DataError, Finding  # here, as it is too heavy for --help

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except DataError as error:
        raise error.worded_for("command", targets) from error
    for found in caught:
        warning = found.message
        if isinstance(warning, Finding):
            warning = warning.worded_for("command", targets)
        warnings.warn(warning, stacklevel=3)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table as text, with names on the left and numbers on the right."""
    first, *rest = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        name.ljust(first) + "".join(c.rjust(w + 2) for c, w in zip(cells, rest, strict=True))
        for name, *cells in rows
    )
