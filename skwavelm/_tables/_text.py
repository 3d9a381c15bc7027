"""From a file to its lines, whatever the encoding and the line ends."""

import codecs
import gzip
import io
import re
import sys
import unicodedata
import zlib
from pathlib import Path

MAX_BYTES = 64 * 2**20
MAX_ROWS = 1_000_000
_SPARE_LINES = 1000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"CDF\x01": "a netCDF file",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML file",
}


def read_lines(path: Path) -> list[str]:
    """Return the lines of a file, which may be gzipped; the path ``-`` is standard input."""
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
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"It is larger than the limit of {MAX_BYTES >> 20} MiB. Keep only the columns that "
            "you need, or load it in Python and use the estimators."
        )
    text = _decode(data).replace("\ufeff", "").rstrip("\x1a\0")
    if len(re.findall("[\0-\x08\x0e-\x19]", text[:20_000])) > min(len(text), 20_000) / 20:
        raise ValueError("It is a binary file, not a text table. Save it as CSV.")
    text = unicodedata.normalize("NFC", re.sub("\r\r\n|\r\n?", "\n", text.replace("\0", "")))
    if text.count("\n") > MAX_ROWS + _SPARE_LINES:
        raise ValueError(
            f"It has more than the limit of {MAX_ROWS:,} rows. Average over longer steps, or "
            "load it in Python and use the estimators."
        )
    return text.split("\n")


def _decode(data: bytes) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ValueError(f"It is {kind}, not a text table. Save it as CSV.")
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)]
    head = data[:2000]
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            encodings.append(name)
    for encoding in [*encodings, "utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
