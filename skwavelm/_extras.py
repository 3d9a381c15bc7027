"""Importing an optional dependency, with an error that says how to get it; and versions."""

from importlib import import_module, metadata
from typing import Any


def require(module: str, extra: str) -> Any:
    """Return a module that the given extra of skwavelm installs."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f'This needs {error.name}. Install skwavelm with its "{extra}" extra: '
            f'pip install ".[{extra}]" in its source folder.',
            name=error.name,
        ) from error


def versions(*more: str) -> dict[str, str]:
    """Return the versions of the packages that decide a result, and of any others named."""
    names = "skwavelm", "numpy", "scipy", "scikit-learn", "PyWavelets", *more
    return {name: metadata.version(name) for name in names}
