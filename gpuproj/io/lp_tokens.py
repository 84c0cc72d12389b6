"""From the words of an LP file to names, numbers and operators.

There are two dialects. Gurobi puts spaces around all of them, and allows names such as ``a-b``.
In that of CPLEX, which other writers follow, a word such as ``2x+y>=1`` is several tokens.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np

from .words import Distinct, Words


class Kind:
    """Plain integers, which NumPy takes several times as fast as an enum's. Their order counts."""

    NAME = 0
    NUMBER = 1
    SIGNED = 2  # a number with its sign attached; among `Tokens` it is a NUMBER
    BRACKET = 3
    LABEL = 4  # with its colon, if that is attached
    ARROW = 5
    OTHER = 6
    LESS = 7
    GREATER = 8
    EQUAL = 9
    # These are not among `Tokens`.
    PLUS = 10
    MINUS = 11
    COLON = 12
    SEVERAL = 13  # a word that is yet to be cut


# A word's shape has "0" for each digit, "e" for e and E, and "a" for the other parts of names.
_SHAPES = bytes(
    code
    if code in b"\n+-<>=:[]^*/.e"
    else ord("0" if code in b"0123456789" else "e" if code == ord("E") else "a")
    for code in range(256)
)
_UNSIGNED = r"(?:0+\.?0*|\.0+)(?:e[-+]?0+)?"
_OPERATORS = (
    r"(?P<ARROW><->|->|<-(?![0.ae]))|(?P<LESS><=?|=<)|(?P<GREATER>>=?|=>)|(?P<EQUAL>==?)"
    rf"|(?P<SIGNED>[-+]{_UNSIGNED})|(?P<NUMBER>{_UNSIGNED})|(?P<PLUS>\+)|(?P<MINUS>-)"
    r"|(?P<COLON>:)|(?P<BRACKET>\[)|(?P<OTHER>[]*]|[/^]0*(?![ae]))"
)
_WORD_OF_GUROBI = re.compile(rf"(?:{_OPERATORS}|(?P<LABEL>.+:)|(?P<NAME>.+))$")
_TOKEN = re.compile(
    rf"(?P<LABEL>^[^:<>=]+:)|{_OPERATORS}|(?P<NAME>(?:[ae0./]|\[[^][]*\])+|.)",
)
_LOWERCASE = 0x20  # the bit that makes a letter so


@dataclass
class Tokens:
    """Each token is a number in the file's list, and has a text's code, a kind and a value.

    A sign is no token. It is in the value, which is 1 or -1 for a name.
    """

    numbers: np.ndarray
    codes: np.ndarray
    kinds: np.ndarray
    values: np.ndarray
    is_signed: np.ndarray
    is_head: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: Any) -> "Tokens":
        return Tokens(*[array[index] for array in vars(self).values()])

    def has(self, *kinds: int) -> bool:
        return any(map(self.kinds.tobytes().__contains__, kinds))

    def make_infinite(self, places: np.ndarray) -> None:
        """The names at these places spell infinity, and stand for it."""
        self.kinds[places] = Kind.NUMBER
        self.values[places] *= np.inf

    def is_sense(self) -> np.ndarray:
        return self.kinds >= Kind.LESS


def shifted(array: np.ndarray, offset: int, beyond: Any = False) -> np.ndarray:
    """``array[k + offset]`` for each k."""
    moved = np.empty(len(array), array.dtype)
    if offset > 0:
        moved[:-offset], moved[-offset:] = array[offset:], beyond
    else:
        moved[:-offset], moved[-offset:] = beyond, array[:offset]
    return moved


def pieces(text: bytes) -> list[tuple[int, bytes]]:
    """A word's tokens in the dialect of CPLEX, each with its kind."""
    spans = _spans(text.translate(_SHAPES), False)
    return [(kind, text[start:end]) for kind, start, end in spans]


def _spans(shape: bytes, is_from_gurobi: bool) -> list[tuple[int, int, int]]:
    matches = (_WORD_OF_GUROBI if is_from_gurobi else _TOKEN).finditer(shape.decode())
    return [(getattr(Kind, str(match.lastgroup)), *match.span()) for match in matches]


@lru_cache(1024)  # files have the same few shapes
def _kind(shape: bytes, is_from_gurobi: bool) -> int:
    spans = _spans(shape, is_from_gurobi)
    return spans[0][0] if len(spans) == 1 else Kind.SEVERAL


class Lexicon:
    """All the tokens of a file. ``words`` has their texts, and ``codes`` index ``texts``."""

    def __init__(self, words: Words, distinct: Distinct, is_from_gurobi: bool) -> None:
        self._set_texts(words, distinct)
        of_texts = self.texts.translated(_SHAPES)
        firsts, shape_of = of_texts.distinct()
        shapes = of_texts[firsts].texts()
        kinds = bytes(map(_kind, shapes, repeat(is_from_gurobi)))
        self._firsts: np.ndarray | None = None
        if Kind.SEVERAL in kinds:
            spans = [_spans(shape, is_from_gurobi) for shape in shapes]
            self._kinds = self._cut(spans, shape_of.take(self.codes))
        else:
            self._kinds = np.frombuffer(kinds, np.int8).take(shape_of).take(self.codes)
        self._is_signed = self._kinds == Kind.SIGNED
        self._kinds -= self._is_signed.view(np.int8)  # SIGNED follows NUMBER
        numbers = (self._kinds[self._first_uses] == Kind.NUMBER).nonzero()[0]
        self._values = np.ones(len(self.texts))
        self._values[numbers] = self.texts[numbers].floats()

    def tokens(self, start: int, stop: int) -> Tokens:
        """Those of the words from ``start`` to ``stop``."""
        if self._firsts is not None:
            start, stop = self._firsts[start], self._firsts[stop]
        codes = self.codes[start:stop]
        tokens = Tokens(
            np.arange(start, stop),
            codes,
            self._kinds[start:stop].copy(),
            self._values.take(codes),
            self._is_signed[start:stop],
            self.words.is_head[start:stop],
        )
        if not tokens.has(Kind.PLUS, Kind.MINUS, Kind.COLON):
            return tokens
        kept = (tokens.kinds < Kind.PLUS).nonzero()[0]
        self._attach_signs(tokens)
        self._attach_colons(tokens)
        return tokens[kept]

    def spells(self, tokens: Tokens, *spellings: bytes) -> np.ndarray:
        """Which tokens are one of these words, in any case. All start with the same letter."""
        found = np.zeros(len(tokens), bool)
        likely = (self.texts.initials() | _LOWERCASE == spellings[0][0]).nonzero()[0]
        texts = self.texts[likely].texts() if len(likely) else []
        for code, text in zip(likely.tolist(), texts, strict=True):
            if text.lower() in spellings:
                found |= tokens.codes == code
        return found

    def refuse(self, tokens: Tokens, bad: np.ndarray, cause: str) -> None:
        if np.count_nonzero(bad):
            raise self.words.error(tokens.numbers[bad.argmax()], cause)

    def _set_texts(self, words: Words, distinct: Distinct) -> None:
        self.words = words
        self._first_uses, self.codes = distinct
        self.texts = words[distinct.firsts]

    def _cut(self, spans: list[list[tuple[int, int, int]]], shape_of: np.ndarray) -> np.ndarray:
        """Cut each word into the spans of its shape, and return the kinds of all the tokens."""
        sizes = np.array([len(of_shape) for of_shape in spans])
        kinds, starts, ends = np.array([span for of_shape in spans for span in of_shape]).T
        counts = sizes[shape_of]
        self._firsts = np.append(0, counts.cumsum())
        word_of = np.arange(len(counts)).repeat(counts)
        span_of = ((sizes.cumsum() - sizes)[shape_of] - self._firsts[:-1])[word_of]
        span_of += np.arange(len(span_of))
        offsets, is_head = self.words.starts[word_of], self.words.is_head[word_of]
        is_head &= (starts == 0)[span_of]
        words = Words(self.words.data, offsets + starts[span_of], offsets + ends[span_of], is_head)
        self._set_texts(words, words.distinct())
        return kinds.astype(np.int8)[span_of]

    def _attach_signs(self, tokens: Tokens) -> None:
        is_minus = tokens.kinds == Kind.MINUS
        is_sign = is_minus | (tokens.kinds == Kind.PLUS)
        can_be_signed = shifted(tokens.kinds <= Kind.BRACKET, 1)
        self.refuse(tokens, is_sign & ~can_be_signed, "no term follows the sign {}")
        tokens.values[is_minus.nonzero()[0] + 1] *= -1
        tokens.is_signed = tokens.is_signed | shifted(is_sign, -1)
        tokens.is_head = tokens.is_head | shifted(is_sign & tokens.is_head, -1)

    def _attach_colons(self, tokens: Tokens) -> None:
        is_colon = tokens.kinds == Kind.COLON
        self.refuse(tokens, is_colon & tokens.is_head, "a row's name must come before {}")
        tokens.kinds[:-1][is_colon[1:]] = Kind.LABEL
