"""The ``skwavelm`` command.

A command is a function whose docstring is its help. Its module imports nothing heavy until the
function runs, so that ``--help`` is quick. It fails by raising, and `main` makes one line of that.
"""

import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .. import __version__
from .._extras import require
from ._console import collected_warnings, tell

_COMMANDS = "demo", "fit", "hurst", "fmri"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return 0, or 1 if it fails, 2 for wrong usage and 130 if interrupted."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that we clean up
    try:
        with collected_warnings(show=True):
            return _run(arguments)
    except KeyboardInterrupt:
        tell("error: Interrupted.")
        return 130
    except BrokenPipeError:  # the reader has left, as head does
        return 1
    except Exception as error:
        if os.environ.get("SKWAVELM_TRACEBACK"):
            raise
        tell(f"error: {_explain(error)}")
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
        try:
            sys.stdout.flush()
        except OSError:  # keep the interpreter's last flush from complaining again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(arguments: Sequence[str] | None) -> int:
    cyclopts = require("cyclopts", "cli")
    words = sys.argv[1:] if arguments is None else list(arguments)
    if words[:1] in (["fit"], ["hurst"]):
        # cyclopts takes a lone dash for an option. As a path, this is the same.
        words = ["./-" if word == "-" else word for word in words]
    try:
        _app(cyclopts)(words, print_error=False, exit_on_error=False)
    except cyclopts.CycloptsError as error:
        tell(f"error: {error} See --help.")
        return 2
    sys.stdout.flush()
    return 0


def _app(cyclopts: Any) -> Any:
    app = cyclopts.App(
        name="skwavelm",
        help="Regression with true error bars when the noise is autocorrelated or has long memory.",
        version=__version__,
        default_parameter=cyclopts.Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for place, name in enumerate(_COMMANDS):
        app.command(getattr(import_module(f"._{name}", __name__), name), sort_key=place)
    return app


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer rows, columns or voxels."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return (
        f"Unexpected {type(error).__name__}: {error}. This is a bug in skwavelm; set "
        "SKWAVELM_TRACEBACK=1 to see where."
    )
