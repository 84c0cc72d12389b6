"""The constraints of an LP file: ``name: 2 x - y >= 1``, or ``name: 1 <= 2 x - y <= 3``."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from .lp_tokens import Kind, Lexicon, Tokens, shifted

INFINITY = (b"inf", b"infinity")


@dataclass(slots=True)
class Rows:
    """A section's linear rows. Term k is ``values[k]`` times the column called ``codes[k]``."""

    names: list[str]
    lower: np.ndarray
    upper: np.ndarray
    sizes: np.ndarray
    codes: np.ndarray
    values: np.ndarray
    left_out: dict[str, list[str]]


def read_rows(lexicon: Lexicon, tokens: Tokens, first_number: int, has_constants: bool) -> Rows:
    """A row with no name is called after its number, as in ``c1``."""
    is_sense = tokens.is_sense()
    ends = _ends(lexicon, tokens, is_sense)
    starts = shifted(ends + 1, -1, 0)
    is_labelled = tokens.kinds[starts] == Kind.LABEL
    names = _names(lexicon, tokens, starts, is_labelled, first_number)
    senses, firsts = ends - 1, starts + is_labelled
    is_term = np.ones(len(tokens), bool)
    is_term[starts] = ~is_labelled
    is_term[ends] = is_term[senses] = False

    left_out = {}
    if tokens.has(Kind.ARROW, Kind.BRACKET):
        is_linear, others = _classify(tokens, starts, ends)
        left_out = {kind: list(compress(names, rows)) for kind, rows in others if rows.any()}
        names = list(compress(names, is_linear.tolist()))
        is_term &= is_linear.repeat(ends + 1 - starts)
        firsts, senses, ends = firsts[is_linear], senses[is_linear], ends[is_linear]

    sense_of, limits = tokens.kinds[senses], tokens.values[ends]
    lower = np.where(sense_of == Kind.LESS, -np.inf, limits)
    upper = np.where(sense_of == Kind.GREATER, np.inf, limits)
    if np.count_nonzero(is_sense) > len(ends):
        ranged = _ranged(lexicon, tokens, firsts, senses)
        for side, sense in ((lower, Kind.LESS), (upper, Kind.GREATER)):
            rows = ranged[sense_of[ranged] == sense]
            side[rows] = tokens.values[firsts[rows]]
        is_term[firsts[ranged]] = is_term[firsts[ranged] + 1] = False
        firsts[ranged] += 2

    columns, values, constants = _terms(lexicon, tokens, is_term, firsts)
    if len(constants):
        if not has_constants:
            cause = "{} stands alone; move it to the right, or rename it if it is a column"
            raise lexicon.words.error(tokens.numbers[constants[0]], cause)
        sums = np.bincount(ends.searchsorted(constants), tokens.values[constants], len(ends))
        lower, upper = lower - sums, upper - sums
    sizes = columns.searchsorted(ends)
    sizes -= shifted(sizes, -1, 0)
    return Rows(names, lower, upper, sizes, tokens.codes.take(columns), values, left_out)


def _read_infinite_limits(lexicon: Lexicon, tokens: Tokens, limits: np.ndarray) -> None:
    """``inf`` is a number at these places, where a limit stands, and elsewhere a name."""
    limits = limits[tokens.kinds[limits] == Kind.NAME]
    if len(limits):
        tokens.make_infinite(limits[lexicon.spells(tokens[limits], *INFINITY)])


def _ends(lexicon: Lexicon, tokens: Tokens, is_sense: np.ndarray) -> np.ndarray:
    """A row ends with a sense and a number, after which comes a new line or a row's name."""
    limits = is_sense[:-1].nonzero()[0] + 1
    _read_infinite_limits(lexicon, tokens, limits)
    can_start = tokens.is_head | (tokens.kinds == Kind.LABEL) | (tokens.kinds == Kind.ARROW)
    can_end = shifted(can_start, 1, True) & (tokens.kinds == Kind.NUMBER)
    ends = limits[can_end[limits]]
    done = ends[-1] + 1 if len(ends) else 0
    if done < len(tokens):
        cause = "the row that starts with {} must end with <=, >= or = and one number"
        raise lexicon.words.error(tokens.numbers[done], cause)
    return ends


def _classify(
    tokens: Tokens, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, list[tuple[str, np.ndarray]]]:
    """Which are linear rows, and which are of each other kind."""
    is_indicator = shifted(tokens.kinds[starts] == Kind.ARROW, 1)
    is_quadratic = np.zeros(len(ends), bool)
    is_quadratic[ends.searchsorted((tokens.kinds == Kind.BRACKET).nonzero()[0])] = True
    others = [("indicator constraints", is_indicator), ("quadratic constraints", is_quadratic)]
    return ~(is_indicator | is_quadratic | shifted(is_indicator, -1)), others


def _names(
    lexicon: Lexicon, tokens: Tokens, starts: np.ndarray, is_labelled: np.ndarray, first_number: int
) -> list[str]:
    """What follows an indicator's arrow has no number of its own."""
    lines = lexicon.words[tokens.numbers[starts]].joined()
    names = lines.replace(b":\n", b"\n").removesuffix(b":").decode().split("\n")
    if unnamed := (~is_labelled).nonzero()[0].tolist():
        numbers = (first_number - 1 + (tokens.kinds[starts] != Kind.ARROW).cumsum()).tolist()
        for i in unnamed:
            names[i] = f"c{numbers[i]}"
    return names


def _ranged(lexicon: Lexicon, tokens: Tokens, firsts: np.ndarray, senses: np.ndarray) -> np.ndarray:
    """The rows that start with a number and the same inequality as they end with."""
    sense = tokens.kinds[senses]
    has_two = (tokens.kinds[firsts + 1] == sense) & (firsts + 1 < senses) & (sense != Kind.EQUAL)
    _read_infinite_limits(lexicon, tokens, firsts[has_two])
    return (has_two & (tokens.kinds[firsts] == Kind.NUMBER)).nonzero()[0]


def _terms(
    lexicon: Lexicon, tokens: Tokens, is_term: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of the columns' names, their coefficients, and the places of constants."""
    is_name = is_term & (tokens.kinds == Kind.NAME)
    is_number = is_term & (tokens.kinds == Kind.NUMBER)
    has_coefficient = is_name & ~tokens.is_signed & shifted(is_number, -1)
    is_joined = tokens.is_signed | has_coefficient
    is_joined[firsts] = True
    is_sound = (is_name | is_number) & is_joined
    if np.count_nonzero(bad := is_term & ~is_sound):
        lexicon.refuse(tokens, bad, _why_misplaced(tokens.kinds[bad.argmax()]))
    lexicon.refuse(tokens, is_number & np.isinf(tokens.values), "{} is too large")
    columns = is_name.nonzero()[0]
    values = tokens.values.take(columns - has_coefficient.take(columns))
    constants = (is_number[:-1] & ~has_coefficient[1:]).nonzero()[0]
    return columns, values, constants


def _why_misplaced(kind: int) -> str:
    if kind == Kind.NAME:
        return "+ or - must come before {}"
    if kind == Kind.NUMBER:
        return "+ or - must come before {}; if it starts a name, rename that column"
    if kind == Kind.LABEL:
        return "the row before {} must end with <=, >= or = and one number"
    if kind in (Kind.LESS, Kind.GREATER, Kind.EQUAL):
        return "one number must follow {}, and end the line"
    return "{} cannot stand in a linear row"
