"""Writing files: all or nothing, never over others unasked, and with names that stay text."""

import csv
import json
import math
import os
import re
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ._console import tell

_LONGEST_NAME = 60
_SCRATCH = ".skwavelm-"


@contextmanager
def new_file(path: Path, force: bool) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` if the block succeeds.

    Enter this before the work, so that a file in the way is refused at once, and print the
    results inside it, so that a failure to print leaves no file either.
    """
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a folder or a device. Give the name of a file.")
    _refuse_existing(path, force)
    target = path.resolve()
    with _scratch(target.parent) as scratch:
        yield scratch / target.name
        sys.stdout.flush()
        _refuse_existing(path, force)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(scratch / target.name, target)


@contextmanager
def new_folder(path: Path, force: bool) -> Iterator[Path]:
    """Yield a folder to write to, whose files all move to `path` if the block succeeds.

    A folder that has files needs `force`. Those of the same name are then replaced, and the
    others are kept. Enter this before the work, so that a refusal comes at once.
    """
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"{path} is a file. Give the name of a folder.")
    inside = [entry.name for entry in path.iterdir()] if path.is_dir() else []
    if not force and not all(name.startswith(_SCRATCH) for name in inside):
        raise FileExistsError(f"{path} is not empty. Choose another folder, or pass --force.")
    for name in inside:
        if name.startswith(_SCRATCH):  # not ours to delete: it may hold files that were replaced
            tell(f"note: {path / name} is another run's. If that was killed, delete this folder.")
    target = path.resolve()
    with _scratch(target) as scratch:
        (staged := scratch / "new").mkdir()
        yield staged
        sys.stdout.flush()
        if target.exists():
            _merge(staged, target, scratch, force)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            staged.rename(target)


def _refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists. Choose another name, or pass --force to replace it.")


@contextmanager
def _scratch(near: Path) -> Iterator[Path]:
    """Make a hidden folder on the same file system, from which a move is atomic."""
    home = next(folder for folder in (near, *near.parents) if folder.exists())
    try:
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=home))
    except OSError as error:
        raise OSError(f"Cannot write in {home}: {error.strerror}.") from error
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _merge(staged: Path, target: Path, spare: Path, force: bool) -> None:
    """Move the files into a folder that exists, and undo every move if one fails."""
    moves = []
    for number, (source, destination) in enumerate(_destinations(staged, target)):
        if destination.is_dir():
            raise IsADirectoryError(f"{destination} is a folder, in the way of a file. Move it.")
        _refuse_existing(destination, force)
        if os.path.lexists(destination):
            moves.append((destination, spare / str(number)))
        moves.append((source, destination))
    begun = []
    try:
        for source, destination in moves:
            begun.append((source, destination))
            os.replace(source, destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not os.path.lexists(source):
                os.replace(destination, source)
        raise


def _destinations(staged: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    for source in sorted(staged.iterdir()):
        if source.is_dir() and (target / source.name).is_dir():
            yield from _destinations(source, target / source.name)
        else:
            yield source, target / source.name


def safe_labels(names: Iterable[str]) -> list[str]:
    """Make each name a distinct label of ASCII letters and digits, as BIDS file names want.

    >>> safe_labels(["face - house", "../Face+house", "é", "顔", "face minus house"])
    ['faceMinusHouse', 'FacePlusHouse', 'e', 'unnamed', 'faceMinusHouse2']
    """
    labels: dict[str, str] = {}  # by lower case, as some file systems ignore case
    for name in names:
        plain = unicodedata.normalize("NFKD", name.replace("-", " minus ").replace("+", " plus "))
        words = re.findall("[A-Za-z0-9]+", plain.encode("ascii", "ignore").decode())
        first, *rest = words or ["unnamed"]
        stem = (first + "".join(word[0].upper() + word[1:] for word in rest))[:_LONGEST_NAME]
        label, count = stem, 1
        while label.lower() in labels:
            count += 1
            label = f"{stem}{count}"
        labels[label.lower()] = label
    return list(labels.values())


def safe_cell(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula; numbers pass unchanged.

    >>> safe_cell("=1+1"), safe_cell(-1.5)
    ("'=1+1", -1.5)
    """
    risky = isinstance(value, str) and re.match(r"\s*[-=+@]|[\t\r]", value)
    return f"'{value}" if risky else value


def write_table(path: Path, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file, or a TSV file if the path ends in .tsv, with safe cells."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t" if path.suffix == ".tsv" else ",")
        writer.writerows([safe_cell(cell) for cell in row] for row in (header, *rows))


def to_json(record: Any) -> str:
    """Return strict JSON: arrays become lists, paths text, and NaN and infinity null."""
    return json.dumps(_plain(record), indent=2, allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
