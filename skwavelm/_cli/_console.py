"""What a command says: results on standard output, and everything else on standard error."""

import sys
import warnings
from collections.abc import Iterator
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
        warnings.showwarning = record  # type: ignore[assignment]
        yield found
