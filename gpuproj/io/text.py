"""Text files, however they were encoded or compressed."""

import bz2
import codecs
import gzip
from pathlib import Path

from .._errors import InputError
from .._files import check_size

COMPRESSED = (".gz", ".bz2")

_MARKS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def suffix_of(path: Path) -> str:
    """The suffix that names the format, under any that names a compression."""
    return (path.with_suffix("") if path.suffix.lower() in COMPRESSED else path).suffix.lower()


def read_text(path: Path) -> str:
    """The file's text, with every line ending in a line feed."""
    data = _read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        text = data.decode("cp1252", "replace")  # numbers read the same in every code page
    if "\0" in text:
        raise InputError("it is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\n") + "\n"


def _read_bytes(path: Path) -> bytes:
    stored = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(3)
    if magic[:2] != b"\x1f\x8b" and magic != b"BZh":
        check_size("its text", stored)
        return path.read_bytes()
    pieces = []
    with (bz2.open if magic == b"BZh" else gzip.open)(path) as file:
        while piece := file.read(2**24):
            pieces.append(piece)
            check_size("its text", sum(map(len, pieces)), stored)
    return b"".join(pieces)


def line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
