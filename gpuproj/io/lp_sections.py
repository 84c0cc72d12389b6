"""An LP file's sections. Writers let columns be called ``end`` or ``bounds``, so place counts."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import compress

import numpy as np

from .._errors import InputError
from .words import Distinct, Words


class Part(Enum):
    OBJECTIVE = auto()
    CONSTRAINTS = auto()
    USER_CUTS = auto()
    BOUNDS = auto()
    INTEGERS = auto()
    BINARIES = auto()
    SEMICONTINUOUS = auto()
    SOS = auto()
    GENERAL_CONSTRAINTS = auto()
    PIECEWISE_CONSTRAINTS = auto()
    PIECEWISE_OBJECTIVE = auto()
    SCENARIO = auto()
    END = auto()


LISTS = (Part.INTEGERS, Part.BINARIES, Part.SEMICONTINUOUS)

_HEADINGS = {  # one that begins with another comes before it
    Part.OBJECTIVE: r"(min|max)(imi[sz]e|imum)?( multi-objectives?)?( ?:)?",
    Part.CONSTRAINTS: r"(subject to|such that|s\.t\.)( ?:)?|st\.?|s\.t|lazy constraints( \d$)?",
    Part.USER_CUTS: r"user cuts",
    Part.BOUNDS: r"bounds?",
    Part.GENERAL_CONSTRAINTS: r"general constr(aints?|s)?|gencons|g\.c\.",
    Part.INTEGERS: r"generals?|gen|integers?|int",
    Part.BINARIES: r"binary|binaries|bin",
    Part.SEMICONTINUOUS: r"semi[- ]?continuous|semis?",
    Part.SOS: r"sos[12]?",
    Part.PIECEWISE_CONSTRAINTS: r"pwl",
    Part.PIECEWISE_OBJECTIVE: r"pwlobj",
    Part.SCENARIO: r"scenario( \S+)?",
    Part.END: r"end",
}
_HEADING = re.compile(
    f"(?:{'|'.join(f'(?P<{part.name}>{text})' for part, text in _HEADINGS.items())})(?= |$)"
)
_FIRST_WORD = re.compile(
    rb"(?i)(?:min|max)(?:imi[sz]e|imum)?:?|subject|such|s\.?t\.?:?|lazy|user|bounds?"
    rb"|gen(?:erals?|cons)?|g\.c\.|int(?:egers?)?|bin(?:ary|aries)?|semi(?:s|-?continuous)?"
    rb"|sos[12]?|pwl(?:obj)?|scenario|end"
)
_CAN_START = np.isin(np.arange(256), list(b"begilmpsuBEGILMPSU"))
_GOES_ON_FROM_A_NAME = re.compile(r" ([-+<>=:]|free$)")
_LONGEST_HEADING = 4  # words, with the one after it
_COMMENT = re.compile(rb"\\[^\n]*")
_COMMENT_OF_GUROBI = re.compile(rb"\\(?<!\S\\)[^\n]*")  # its names can hold a backslash


@dataclass(slots=True)
class Section:
    """Its body is the words from ``start`` to ``stop``."""

    part: Part
    start: int
    stop: int


def without_comments(text: bytes, is_from_gurobi: bool) -> bytes:
    """Most files have them at the top alone, so the search stops at the last."""
    comment = _COMMENT_OF_GUROBI if is_from_gurobi else _COMMENT
    stop = text.find(b"\n", text.rfind(b"\\") + 1) + 1 or len(text)
    return comment.sub(b"", text[:stop]) + memoryview(text)[stop:]


def sections(words: Words, distinct: Distinct) -> list[Section]:
    """The last is that of End."""
    found: list[tuple[Part, int, int]] = []
    candidates = _candidates(words)
    uses = _Uses(distinct, candidates)
    for head in candidates:
        line = _start_of_line(words, head)
        if not (match := _HEADING.match(line)):
            continue
        part, size = Part[str(match.lastgroup)], len(match[0].split())
        if found and found[-1][0] is Part.SCENARIO and part is not Part.END:
            continue
        could_be_name = (size == 1 or part is Part.SCENARIO) and head + 1 < len(words)
        rest = line[match.end() :]
        if found and could_be_name and _is_name(words, head, part, rest, found[-1], uses):
            continue
        if found and part is Part.OBJECTIVE:
            raise words.error(head, "{} starts a second model; keep one in a file")
        found.append((part, head, head + size))
        if part is Part.END:
            break
    if not found or found[-1][0] is not Part.END:
        raise InputError(
            "it has no End line, so it is cut short or is not in the LP format of CPLEX and "
            "Gurobi; that of lp_solve is not read"
        )
    if found[0][1] != 0:
        raise words.error(0, "the file must start with Minimize or Maximize, not {}")
    stops = [head for _, head, _ in found[1:]] + [len(words)]
    return [Section(part, start, stop) for (part, _, start), stop in zip(found, stops, strict=True)]


def _candidates(words: Words) -> list[int]:
    """The first words of the lines that start as a heading does."""
    heads = words.heads()
    likely = heads[_CAN_START.take(words[heads].initials())]
    return list(compress(likely.tolist(), map(_FIRST_WORD.fullmatch, words[likely].texts())))


def _start_of_line(words: Words, head: int) -> str:
    start = words.starts.item(head)
    line = words.data[start : words.data.index(b"\n", start)]
    return b" ".join(line.split(None, _LONGEST_HEADING)[:_LONGEST_HEADING]).decode().lower()


class _Uses:
    """Where else the text of a candidate stands. Most files do not need this counted."""

    def __init__(self, distinct: Distinct, candidates: list[int]) -> None:
        self._codes, self._candidates = distinct.codes, candidates

    def is_repeated(self, head: int) -> bool:
        return self._in_all[self._codes[head]] > 1

    def is_column(self, head: int) -> bool:
        code = self._codes[head]
        return self._in_all[code] > self._as_candidate[code]

    @cached_property
    def _in_all(self) -> np.ndarray:
        return np.bincount(self._codes)

    @cached_property
    def _as_candidate(self) -> np.ndarray:
        return np.bincount(self._codes[self._candidates])


def _is_name(
    words: Words, head: int, part: Part, rest: str, current: tuple[Part, int, int], uses: _Uses
) -> bool:
    """Whether a word that reads as the heading of ``part`` is a name in the current section."""
    current_part, heading, body = current
    if rest:
        opens_rows = part is Part.CONSTRAINTS and current_part is Part.OBJECTIVE
        stands_alone = part not in (Part.CONSTRAINTS, Part.BOUNDS, *LISTS)
        goes_on = bool(_GOES_ON_FROM_A_NAME.match(rest)) and not opens_rows
        return stands_alone or goes_on or uses.is_column(head)
    margin = words.indent(heading)
    if words.indent(head) > margin:
        return uses.is_repeated(head)
    # PuLP does not indent its lists.
    return current_part in LISTS and words.indent(body) <= margin and uses.is_column(head)
