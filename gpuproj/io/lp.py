"""Files in the LP format of CPLEX, as Gurobi, GLPK, HiGHS, PuLP and Pyomo write it too."""

import re
from itertools import chain
from pathlib import Path

import numpy as np

from ..operators.matrix import Matrix
from .lp_bounds import Bounds, read_bounds
from .lp_rows import Rows, read_rows
from .lp_sections import LISTS, Part, Section, sections, without_comments
from .lp_tokens import Kind, Lexicon, Tokens, pieces, shifted
from .model import Model, listing, sorted_matrix
from .text import read_utf8
from .words import Distinct, Words, quoted

_SIGNATURE_OF_GUROBI = b"\\ LP format - for model browsing"
_LEFT_OUT = {
    Part.SOS: "SOS constraints",
    Part.GENERAL_CONSTRAINTS: "general constraints",
    Part.PIECEWISE_CONSTRAINTS: "piecewise-linear constraints",
}
_NO_PART_OF_A_SUM = re.compile(rb"(?i)(priority|weight|abstol|reltol)=|__pwl\(")
_LIKE_A_SUM = re.compile(rb"(?m)^(?:[-+\d][^\n]*|[^-+\n[]*+[-+][^\n]*)")
_MINUS_INFINITY = re.compile(rb"[ \t]-(?=inf(?:inity)?\s)")
# A lone parenthesis; or in UTF-8 a space, a dash, a minus or a times sign that is not ASCII's.
_PIECE_OF_A_FORMULA = re.compile(
    rb"(?m)^(?:\([^()\n]*|[^()\n]*\)"
    rb"|.*(?:\xe2\x80[\x80-\x8b]|\xe3\x80\x80).*|(?:\xe2\x80[\x90-\x95]|\xe2\x88\x92|\xc3\x97).*)$"
)
_COMMA_BEFORE_DIGIT = re.compile(rb"(?m)^,\d.*")


def read_lp(path: Path) -> Model:
    return _Reader(read_utf8(path)).model


def _sums(objective: Section, words: Words) -> list[tuple[int, int]]:
    """The start and stop of each run of words between those that are no part of a sum."""
    first = words.starts[objective.start]
    text = words.data[first : words.ends[objective.stop - 1]]
    if b"=" not in text and b"__" not in text:
        return [(objective.start, objective.stop)]
    places = [first + match.start() for match in _NO_PART_OF_A_SUM.finditer(text)]
    others = words.ends.searchsorted(places, "right")
    return list(zip([objective.start, *others + 1], [*others, objective.stop], strict=True))


def _chained(arrays: list[np.ndarray], dtype: type) -> np.ndarray:
    """There may be none, and one is not copied."""
    if len(arrays) > 1:
        return np.concatenate(arrays)
    return arrays[0] if arrays else np.zeros(0, dtype)


class _Reader:
    """Columns are numbered in the order in which they first appear."""

    def __init__(self, text: bytes) -> None:
        self.is_from_gurobi = _SIGNATURE_OF_GUROBI in text[:2000]
        # PuLP, Pyomo and GLPK start so. They write no constants, and a space after each factor.
        self.is_from_program = self.is_from_gurobi or text.startswith(b"\\* ")
        if self.is_from_gurobi:
            text = _MINUS_INFINITY.sub(b" - ", text)
        words = Words.split(without_comments(text, self.is_from_gurobi))
        distinct = words.distinct()
        self.sections = sections(words, distinct)
        self.filled = [section for section in self.sections if section.start < section.stop]
        self.lexicon = Lexicon(words, distinct, self.is_from_gurobi)
        self.model = Model(None)
        self.is_column = np.zeros(len(self.lexicon.texts), bool)

        for section in self._sections(Part.OBJECTIVE):
            self._read_objective(section, words)
        rows = self._read_constraints()
        bounds = [self._read_bounds(self._tokens(s)) for s in self._sections(Part.BOUNDS)]
        lists = [self._read_list(part) for part in LISTS] if self._sections(*LISTS) else []
        self._number_columns()
        self._set_limits(rows)
        self._set_bounds(bounds)
        if lists:
            self._relax(*(self.column_of[codes] for codes in lists))
        self.model.open_huge_limits()
        self._note_the_rest(words)
        self._check_spelling(words, distinct)
        self.model.A = self._matrix(rows)

    def _sections(self, *parts: Part) -> list[Section]:
        """Those that are not empty."""
        return [section for section in self.filled if section.part in parts]

    def _tokens(self, section: Section) -> Tokens:
        return self.lexicon.tokens(section.start, section.stop)

    def _declare(self, tokens: Tokens) -> np.ndarray:
        """Make columns of the names among these tokens, and return their places."""
        places = (tokens.kinds == Kind.NAME).nonzero()[0]
        self.is_column[tokens.codes.take(places)] = True
        return places

    def _read_objective(self, section: Section, words: Words) -> None:
        """Only its columns matter; but a row that strayed here must not be lost."""
        for start, stop in _sums(section, words):
            tokens = self.lexicon.tokens(start, stop)
            cause = "the objective has {}; is the line 'Subject To' missing or misspelt?"
            self.lexicon.refuse(tokens, tokens.is_sense(), cause)
            factors = shifted(tokens.values, -1, 1.0).take(self._declare(tokens))
            self.model.has_objective |= bool(np.count_nonzero(factors))

    def _read_constraints(self) -> list[Rows]:
        kept: list[Rows] = []
        left_out: dict[str, list[str]] = {}
        count = 0
        for section in self._sections(Part.CONSTRAINTS, Part.USER_CUTS):
            tokens = self._tokens(section)
            rows = read_rows(self.lexicon, tokens, count + 1, not self.is_from_program)
            count += len(rows.names) + sum(map(len, rows.left_out.values()))
            self._declare(tokens)
            for kind, names in rows.left_out.items():
                left_out.setdefault(kind, []).extend(names)
            if section.part is Part.USER_CUTS:
                left_out.setdefault("user cuts", []).extend(rows.names)
            else:
                kept.append(rows)
        for kind, names in left_out.items():
            self.model.leave_out(kind, names)
        return kept

    def _read_bounds(self, tokens: Tokens) -> Bounds:
        bounds = read_bounds(self.lexicon, tokens)
        is_new = ~self.is_column[bounds.codes]
        if not self.is_from_program and np.count_nonzero(is_new):
            new = self.lexicon.texts[np.unique(bounds.codes[is_new])]
            self.model.doubts.append(
                f"Bounds adds {listing('column', new.names())} that no row has; check the spelling"
            )
        self.is_column[bounds.codes] = True
        return bounds

    def _read_list(self, part: Part) -> np.ndarray:
        codes = []
        for section in self._sections(part):
            tokens = self._tokens(section)
            is_name = (tokens.kinds == Kind.NAME) & ~tokens.is_signed
            self.lexicon.refuse(tokens, ~is_name, "only names of columns belong here, not {}")
            is_new = ~self.is_column[tokens.codes]
            if is_new.any():
                new = self.lexicon.words[tokens.numbers[is_new]]
                self.model.doubts.append(
                    f"line {new.line(0)}: this list adds {listing('column', new.names())} "
                    "that no row or bound has; check the spelling"
                )
            codes.append(tokens.codes[self._declare(tokens)])
        return _chained(codes, np.intp)

    def _number_columns(self) -> None:
        codes = self.is_column.nonzero()[0]
        self.column_of = np.empty(len(self.is_column), np.intp)
        self.column_of[codes] = np.arange(len(codes))
        self.columns = self.lexicon.texts[codes]
        self.model.column_names = self.columns.names()

    def _set_limits(self, parts: list[Rows]) -> None:
        model = self.model
        model.row_names = list(chain.from_iterable(rows.names for rows in parts)) or None
        model.lower = _chained([rows.lower for rows in parts], float)
        model.upper = _chained([rows.upper for rows in parts], float)

    def _matrix(self, parts: list[Rows]) -> Matrix:
        """The terms of one column in a row add up."""
        sizes = _chained([rows.sizes for rows in parts], np.intp)
        values = _chained([rows.values for rows in parts], float)
        columns = self.column_of.take(_chained([rows.codes for rows in parts], np.intp))
        m, n = len(sizes), len(self.columns)
        all_rows = np.arange(m)
        rows = all_rows.repeat(sizes)
        places = rows * n + columns
        if np.count_nonzero(places[1:] <= places[:-1]):
            order = places.argsort(kind="stable")
            places, columns, values = places.take(order), columns.take(order), values.take(order)
            is_first = places != shifted(places, -1, -1)
            if np.count_nonzero(is_first) < len(places):
                values = np.bincount(is_first.cumsum() - 1, values)
                rows, columns = rows[is_first], columns[is_first]
        return sorted_matrix(rows, columns, values, all_rows, n)

    def _set_bounds(self, parts: list[Bounds]) -> None:
        model = self.model
        model.low, model.high = np.zeros(len(self.columns)), np.full(len(self.columns), np.inf)
        for bounds in parts:  # of several bounds on one side, the format takes the last
            columns = self.column_of[bounds.codes]
            for ends, given in ((model.low, bounds.low), (model.high, bounds.high)):
                is_given = ~np.isnan(given)
                ends[columns[is_given]] = given[is_given]

    def _relax(
        self, integers: np.ndarray, binaries: np.ndarray, semicontinuous: np.ndarray
    ) -> None:
        self._doubt_wide_binaries(binaries)
        self.model.make_binary(binaries)
        self.model.relax_integers(np.union1d(integers, binaries))
        self.model.relax_semicontinuous(np.unique(semicontinuous))

    def _doubt_wide_binaries(self, binaries: np.ndarray) -> None:
        """CPLEX would keep their bounds, and Gurobi would not."""
        low, high = self.model.low[binaries], self.model.high[binaries]
        wide = binaries[(low < 0) | ((high > 1) & (high < np.inf))]
        if len(wide) and not self.is_from_gurobi:
            self.model.doubts.append(
                f"the bounds of {self.model.listing('binary column', wide)} are cut to 0 and 1; "
                "use General for a wider range"
            )

    def _note_the_rest(self, words: Words) -> None:
        for section in self._sections(*_LEFT_OUT):
            self.model.leave_out(_LEFT_OUT[section.part])
        if any(section.part is Part.SCENARIO for section in self.sections):
            self.model.doubts.append("only the base model is read, not its scenarios")
        for section in self._sections(Part.END):
            self.model.doubts.append(f"line {words.line(section.start)} is after End, and not read")

    def _check_spelling(self, words: Words, distinct: Distinct) -> None:
        """Some words are read without an error, but were hardly meant so."""
        names = self.columns.joined()
        if (
            not self.is_from_gurobi
            and b"," in names
            and (comma := _COMMA_BEFORE_DIGIT.search(names))
        ):
            at = self.columns.texts().index(comma[0])
            raise self.columns.error(at, "{} has a comma; the decimal mark must be a point")
        may_have_pieces = not self.is_from_program and (b"(" in names or not names.isascii())
        if may_have_pieces and (piece := _PIECE_OF_A_FORMULA.search(names)):
            self.model.doubts.append(
                f"{quoted(piece[0])} is read as a name; the format has no parentheses, and only "
                "the signs and spaces of ASCII"
            )
        if self.is_from_gurobi:
            self._doubt_sums_read_as_names(names)
        elif len(self.lexicon.codes) > len(distinct.codes):
            self._doubt_names_read_as_sums(words[distinct.firsts].texts())

    def _doubt_sums_read_as_names(self, names: bytes) -> None:
        """Somebody may have added ``2x`` or ``x+y`` to a file of Gurobi's."""
        suspects = _LIKE_A_SUM.findall(names)
        known = set(self.columns.texts()) if suspects else set()
        for name in suspects:
            parts = [text for kind, text in pieces(name) if kind == Kind.NAME]
            if parts and name not in parts and known.issuperset(parts):
                self.model.doubts.append(
                    f"{quoted(name)} is read as one name, as Gurobi does; "
                    "put spaces in it if it is a term or a sum"
                )
                return

    def _doubt_names_read_as_sums(self, texts: list[bytes]) -> None:
        """PuLP allows the name ``2y``; and a file of Gurobi's with ``a-b`` may lack its comment."""
        known = set(texts)
        unheard_of = set(self.columns.texts()) - known
        if not unheard_of or not known & {b"+", b"-"}:
            return
        for word in _LIKE_A_SUM.findall(b"\n".join(texts)):
            could_be_name = word[:1].isalpha() or (self.is_from_program and word[:1].isdigit())
            if not could_be_name or re.search(b"[<>=:]", word):
                continue
            if any(text in unheard_of for _, text in pieces(word)):
                self.model.doubts.append(
                    f"{quoted(word)} is read as a term or a sum, as CPLEX does; "
                    "put spaces in it if that is right, and rename it if it is a name"
                )
                return
