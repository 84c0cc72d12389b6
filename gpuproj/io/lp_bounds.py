"""The bounds of an LP file: ``1 <= x <= 2``, either half of that, ``x = 1`` or ``x free``."""

from dataclasses import dataclass

import numpy as np

from .lp_rows import INFINITY
from .lp_tokens import Kind, Lexicon, Tokens, shifted


@dataclass(slots=True)
class Bounds:
    """Each statement's column, by its code, and two bounds. NaN is one that is not given."""

    codes: np.ndarray
    low: np.ndarray
    high: np.ndarray


def read_bounds(lexicon: Lexicon, tokens: Tokens) -> Bounds:
    is_name, is_sense = tokens.kinds == Kind.NAME, tokens.is_sense()
    _tell_infinities_from_columns(lexicon, tokens, is_name, is_sense)
    is_number = tokens.kinds == Kind.NUMBER
    is_column = (tokens.kinds == Kind.NAME) & ~tokens.is_signed
    is_free = lexicon.spells(tokens, b"free")
    if np.count_nonzero(is_free):  # a column may be called so
        is_free &= ~tokens.is_head & shifted(is_name, -1)
        is_column &= ~is_free
    # The senses in "1 <= x" and in "x <= 2", and the columns in "x free".
    lefts = (is_number[:-2] & is_sense[1:-1] & is_column[2:]).nonzero()[0] + 1
    rights = (is_column[:-2] & is_sense[1:-1] & is_number[2:]).nonzero()[0] + 1
    frees = (is_column[:-1] & is_free[1:]).nonzero()[0]
    left_columns, left_numbers = lefts + 1, lefts - 1
    right_columns, right_numbers = rights - 1, rights + 1

    parts = np.concatenate([left_numbers, lefts, rights, right_numbers, frees + 1])
    uses = np.bincount(parts, minlength=len(tokens))
    uses[np.concatenate([left_columns, right_columns, frees])] += 1  # once, if it has two sides
    cause = "{} is no part of a bound such as 1 <= x <= 2, x >= 1, x = 1 or x free"
    lexicon.refuse(tokens, uses != 1, cause)

    low = np.full(len(tokens), np.nan)
    high = low.copy()
    low[frees], high[frees] = -np.inf, np.inf
    kinds, values = tokens.kinds, tokens.values
    if len(lefts):  # there, each sense means its opposite
        _refuse_mixed_senses(lexicon, tokens, lefts, rights)
        _set_ends(high, low, left_columns, kinds[lefts], values[left_numbers])
    _set_ends(low, high, right_columns, kinds[rights], values[right_numbers])
    columns = is_column.nonzero()[0]
    return Bounds(tokens.codes[columns], low[columns], high[columns])


def _tell_infinities_from_columns(
    lexicon: Lexicon, tokens: Tokens, is_name: np.ndarray, is_sense: np.ndarray
) -> None:
    """A column may be called inf."""
    spells_infinity = lexicon.spells(tokens, *INFINITY)
    if not np.count_nonzero(spells_infinity):
        return
    spells_infinity &= is_name
    ends_line = shifted(tokens.is_head, 1, True)
    precedes_name = shifted(is_sense, 1) & shifted(is_name, 2)
    is_infinity = spells_infinity & (
        tokens.is_signed
        | (ends_line & shifted(is_sense, -1) & shifted(is_name, -2))
        | (tokens.is_head & precedes_name & ~shifted(spells_infinity & ends_line, 2))
    )
    tokens.make_infinite(is_infinity.nonzero()[0])


def _refuse_mixed_senses(
    lexicon: Lexicon, tokens: Tokens, lefts: np.ndarray, rights: np.ndarray
) -> None:
    has_left = np.zeros(len(tokens), bool)
    has_left[lefts + 1] = True
    columns = rights[has_left[rights - 1]] - 1
    before, after = tokens.kinds[columns - 1], tokens.kinds[columns + 1]
    is_mixed = (before != after) | (after == Kind.EQUAL)
    cause = "the two signs around {} must both be <= or both be >="
    lexicon.refuse(tokens[columns], is_mixed, cause)


def _set_ends(
    of_greater: np.ndarray,
    of_less: np.ndarray,
    columns: np.ndarray,
    senses: np.ndarray,
    values: np.ndarray,
) -> None:
    """``>=`` sets the first of these ends, ``<=`` the second, and ``=`` both."""
    for ends, opposite in ((of_greater, Kind.LESS), (of_less, Kind.GREATER)):
        is_given = senses != opposite
        ends[columns[is_given]] = values[is_given]
