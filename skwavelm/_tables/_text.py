"""From a file to lines of text or, if it is Parquet, to a frame."""

import gzip
import io
import math
import re
import sys
import unicodedata
import zipfile
import zlib
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from charset_normalizer import from_bytes

from .._extras import require
from ._cells import quoted, warn

MAX_BYTES = 64 * 2**20
MAX_ROWS = 1_000_000
MAX_COLUMNS = 10_000
WORKBOOK, PARQUET = b"PK\x03\x04", b"PAR1\x15"
_SPARE_LINES = 1000
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_OTHER_FORMATS = {
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook",
    (b"\x89HDF", b"CDF\x01"): "an HDF5 or netCDF file",
    (b"%PDF-",): "a PDF document",
    (b"<!DOCTYPE", b"<html", b"<?xml"): "a web page or an XML file",
}


def check_size(size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse a table of too many bytes, rows or columns."""
    for over, limit, remedy in (
        (size > MAX_BYTES, f"{MAX_BYTES >> 20} MiB", "Keep only the columns that you need"),
        (rows > MAX_ROWS + _SPARE_LINES, f"{MAX_ROWS:,} rows", "Average over longer steps"),
        (columns > MAX_COLUMNS, f"{MAX_COLUMNS:,} columns", "Let time run down the rows"),
    ):
        if over:
            raise ValueError(
                f"It is larger than the limit of {limit}. {remedy}, or load it in Python and use "
                "the estimators."
            )


def read_bytes(path: Path) -> bytes:
    """Return the contents of a file, which may be gzipped; the path ``-`` is standard input."""
    if str(path) == "-":
        data = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    if data.startswith(b"\x1f\x8b") and len(data) <= MAX_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise ValueError("It is a damaged gzip file. Fetch or compress it again.") from None
    check_size(len(data))
    for starts, kind in _OTHER_FORMATS.items():
        if data.startswith(starts):
            raise ValueError(f"It is {kind}. Save the table as CSV or .xlsx.")
    return data


def read_lines(path: Path) -> list[str]:
    """Return the lines of a text file."""
    return text_lines(read_bytes(path))


def text_lines(data: bytes, encoding: str | None = None) -> list[str]:
    """Decode the lines of a text file."""
    # Digits and punctuation mislead its tests of language. With a sample of one character, it
    # takes the first encoding that fits all the bytes.
    found = from_bytes(
        data,
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        cp_isolation=[encoding] if encoding else _ENCODINGS,
        preemptive_behaviour=False,
    ).best()
    if found is None:
        raise ValueError(f"It is not {encoding} text. Check --encoding, as in cp1251 or shift_jis.")
    text = str(found).replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:20_000])) > min(len(text), 20_000) / 20:
        raise ValueError("It is a binary file, not a text table. Save it as CSV.")
    text = unicodedata.normalize("NFC", re.sub("\r\r\n|\r\n?", "\n", text))
    check_size(rows=text.count("\n"))
    return text.split("\n")


def sheet_lines(data: bytes, sheet: str | None, source: str) -> list[str]:
    """Write a sheet as tab-separated lines, which may have titles and notes like any others."""
    require("openpyxl", "cli")
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        book = pd.ExcelFile(io.BytesIO(data), "openpyxl") if unpacked <= MAX_BYTES else None
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError):
        raise ValueError(
            "It is a zip archive or a damaged spreadsheet. Save the table as CSV or .xlsx."
        ) from None
    check_size(unpacked)
    assert book is not None
    names = book.sheet_names
    listed = ", ".join(map(quoted, names[:12]))
    known = {str(place): name for place, name in enumerate(names, 1)}
    known |= {name.casefold(): name for name in names}
    if sheet is not None and sheet.casefold() not in known:
        raise ValueError(f"It has no sheet {quoted(sheet)}. Its sheets are {listed}.")
    if sheet is None and len(names) > 1:
        remedy = "Choose another with --sheet.", "Put the table first."
        warn("sheets", f"{source}: the first of the sheets {listed} was read.", *remedy)
    name = names[0] if sheet is None else known[sheet.casefold()]
    cells = pd.read_excel(
        book, name, header=None, dtype=object, na_filter=False, nrows=2 * MAX_ROWS
    )
    check_size(0, *cells.shape)
    return cells.map(_written).to_csv(sep="\t", header=False, index=False).splitlines()


def _written(cell: Any) -> str:
    text = " ".join(str(cell).split())
    if isinstance(cell, float):  # 1.234 might be taken for a thousand, but 1.2340 cannot
        return re.sub(r"\.\d{3}$", r"\g<0>0", text)
    return text.removesuffix(" 00:00:00") if isinstance(cell, datetime) else text


def parquet_frame(data: bytes) -> Any:
    """Read Parquet, with its index among the columns and its dates as text."""
    parquet, arrow = require("pyarrow.parquet", "cli"), require("pyarrow", "cli")
    try:
        about = parquet.read_metadata(io.BytesIO(data))
        check_size(about.num_rows * about.num_columns, about.num_rows, about.num_columns)
        frame = pd.read_parquet(io.BytesIO(data))
    except (arrow.ArrowException, OSError):
        raise ValueError("It is a damaged Parquet file. Fetch or save it again.") from None
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        frame = frame.rename_axis([name or "" for name in frame.index.names])
        frame = frame.reset_index(allow_duplicates=True)
    return frame.apply(lambda c: c.astype(str).where(c.notna()) if c.dtype.kind == "M" else c)
