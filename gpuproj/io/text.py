"""Text files, however they were encoded or compressed."""

import bz2
import codecs
import gzip
import io
import os
from pathlib import Path

import numpy as np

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
    suffix = path.suffix.lower()
    return path.with_suffix("").suffix.lower() if suffix in COMPRESSED else suffix


def read_text(path: Path) -> str:
    """The file's text, with every line ending in a line feed."""
    return decode(read_bytes(path))


def read_utf8(path: Path) -> bytes:
    """As `read_text`, for readers that work on bytes. A carriage return may end a line's text."""
    data = read_bytes(path)
    is_plain = data.isascii() and b"\0" not in data and b"\x1a" not in data
    if is_plain and not _has_lone_return(data):
        return data
    return decode(data).replace("\xa0", " ").replace("\u2212", "-").encode()


def _has_lone_return(data: bytes) -> bool:
    if b"\r" not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    return bool(((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any())


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        # Numbers read the same in every code page, and names that differ stay different.
        text = data.decode("cp1252", "backslashreplace")
    if "\0" in text:
        raise InputError("it is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\n") + "\n"


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed."""
    with open(path, "rb", buffering=0) as raw:
        stored = os.fstat(raw.fileno()).st_size
        check_size("its text", stored)
        data = raw.readall()
    if not data.startswith((b"\x1f\x8b", b"BZh")):
        return data
    pieces = []
    with (bz2.open if data.startswith(b"BZh") else gzip.open)(io.BytesIO(data)) as file:
        while piece := file.read(2**24):
            pieces.append(piece)
            check_size("its text", sum(map(len, pieces)), stored)
    return b"".join(pieces)


def line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
