"""The words of a large text, as arrays of positions.

A model file has millions of words but few different ones. The extension, or else NumPy, finds out
which are the same, so that Python looks at each different word once.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._extension import native
from . import array_words

_steps = native.words if native else array_words
_FEW_TO_MERGE = 100  # up to so many words, it is quicker to convert the same word again
_NUMBER = re.compile(rb"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|infinity)", re.I)


class LineError(InputError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


class Distinct(NamedTuple):
    """Word k has the text of word ``firsts[codes[k]]``, where that text first appears."""

    firsts: np.ndarray
    codes: np.ndarray


@dataclass(slots=True)
class Words:
    """Word k is ``data[starts[k]:ends[k]]``. Indexing gives some of the words.

    >>> words = Words.split(b"a 1.5\\n  a 2")
    >>> words.heads().tolist(), words[::2].texts(), words[1::2].numbers().tolist()
    ([0, 2], [b'a', b'a'], [1.5, 2.0])
    """

    data: bytes
    starts: np.ndarray
    ends: np.ndarray
    is_head: np.ndarray  # the first word of its line

    @classmethod
    def split(cls, text: bytes) -> "Words":
        data = b"".join([b"\n", text, b"\n", array_words.PADDING])
        return cls(data, *_steps.split(data))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> "Words":
        return Words(self.data, self.starts[index], self.ends[index], self.is_head[index])

    def translated(self, table: bytes) -> "Words":
        return Words(self.data.translate(table), self.starts, self.ends, self.is_head)

    def heads(self) -> np.ndarray:
        return self.is_head.nonzero()[0]

    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Each line's first word, and its number of words."""
        heads = self.heads()
        counts = len(self) - heads
        counts[:-1] = heads[1:] - heads[:-1]
        return heads, counts

    def without_tails(self, marks: np.ndarray) -> "Words":
        """Drop the words at ``marks``, and those after them on their lines."""
        if not len(marks):
            return self
        heads = np.append(self.heads(), len(self))
        stops, firsts = np.unique(heads[heads.searchsorted(marks, "right")], return_index=True)
        steps = np.zeros(len(self) + 1, np.int8)
        steps[marks[firsts]] = 1
        steps[stops] -= 1
        return self[steps.cumsum(dtype=np.int8)[:-1] == 0]

    def initials(self, offset: int = 0) -> np.ndarray:
        """Each word's first byte, or the byte so far from it."""
        places = self.starts + offset if offset else self.starts
        return np.frombuffer(self.data, np.uint8).take(places)

    def indents(self) -> np.ndarray:
        """How many bytes stand before each word on its line."""
        feeds = array_words.line_feeds(self.data)
        return self.starts - feeds[feeds.searchsorted(self.starts) - 1] - 1

    def indent(self, k: int) -> int:
        start = self.starts.item(k)
        return start - self.data.rfind(b"\n", 0, start) - 1

    def line(self, k: int) -> int:
        return self.data.count(b"\n", 0, self.starts[k])

    def text(self, k: int) -> bytes:
        return self.data[self.starts.item(k) : self.ends.item(k)]

    def joined(self) -> bytes:
        """With a line feed between each two."""
        return _steps.joined(self.data, self.starts, self.ends)

    def texts(self) -> list[bytes]:
        lines = self.joined()
        return lines.split(b"\n") if lines else []

    def names(self) -> list[str]:
        return _decoded(self.joined())

    def run_starts(self) -> np.ndarray:
        """Whether each differs from the word before it."""
        codes = self.distinct().codes
        differs = np.empty(len(codes), bool)
        differs[:1] = True
        differs[1:] = codes[1:] != codes[:-1]
        return differs

    def error(self, k: int, cause: str) -> LineError:
        """``{}`` in the cause stands for the word."""
        return LineError(self.line(k), cause.replace("{}", quoted(self.text(k))))

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Raise `error` for the first word that is marked ``bad``, if there is one."""
        if np.count_nonzero(bad):
            raise self.error(int(bad.argmax()), cause)

    def distinct(self) -> Distinct:
        return Distinct(*_steps.distinct(self.data, self.starts, self.ends))

    def look_up(self, table: Mapping[bytes, int]) -> np.ndarray:
        """Each word's entry in the table, or -1."""
        return self._converted(partial(_entries, table))

    def floats(self) -> np.ndarray:
        """NaN stands for a word that is no number."""
        if _steps is array_words:
            return self._converted(_floats)
        values = _steps.decimals(self.data, self.starts, self.ends)
        if len(others := np.isnan(values).nonzero()[0]):  # such as inf, 1e999 and 1D2
            values[others] = self[others]._converted(_floats)
        return values

    def numbers(self) -> np.ndarray:
        values = self.floats()
        self.refuse(np.isnan(values), "{} is not a number")
        return values

    def _converted(self, convert: Callable[[list[bytes]], np.ndarray]) -> np.ndarray:
        if len(self) <= _FEW_TO_MERGE:
            return convert(self.texts())
        firsts, codes = self.distinct()
        return convert(self[firsts].texts())[codes]


def numbered(texts: Iterable[bytes]) -> dict[bytes, int]:
    return dict(zip(texts, itertools.count()))


def _entries(table: Mapping[bytes, int], texts: list[bytes]) -> np.ndarray:
    return np.fromiter(map(table.get, texts, itertools.repeat(-1)), np.intp, len(texts))


def _floats(texts: list[bytes]) -> np.ndarray:
    if b"_" not in b"".join(texts):  # which Python allows within a number
        try:
            return np.fromiter(map(float, texts), float, len(texts))
        except ValueError:
            pass
    return np.array([_fortran_float(text) for text in texts], float)


def _fortran_float(text: bytes) -> float:
    return float(text.lower().replace(b"d", b"e")) if _NUMBER.fullmatch(text) else math.nan


def quoted(text: bytes) -> str:
    return repr(text.decode(errors="replace")[:60])


def decoded(texts: list[bytes]) -> list[str]:
    return _decoded(b"\n".join(texts))


def _decoded(lines: bytes) -> list[str]:
    return lines.decode(errors="replace").split("\n") if lines else []
