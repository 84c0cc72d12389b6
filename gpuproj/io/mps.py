"""MPS files, free or fixed, with the extensions of CPLEX and Gurobi."""

from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..operators.matrix import Matrix
from .model import Model, sorted_matrix
from .mps_bounds import read_bounds
from .mps_sections import LEFT_OUT, OBJECTIVE_SECTIONS, ROW_SECTIONS, Section, layouts, sections
from .mps_sets import in_first_set, refuse_conflicts
from .text import read_utf8
from .words import LineError, Words, decoded, numbered, quoted

_FREE, _EQUAL, _LESS, _GREATER = range(4)
_ROW_TYPES = {b"N": _FREE, b"E": _EQUAL, b"L": _LESS, b"G": _GREATER}
_ROW_TYPES |= {name.lower(): code for name, code in _ROW_TYPES.items()}
_OBJECTIVE_WORDS = 6  # with the priority, weight and two tolerances of one of several objectives
_NAMING_ROWS = {"INDICATORS": "indicator constraints", "USERCUTS": "user cuts"}


def read_mps(path: Path) -> Model:
    errors = []
    for words in layouts(read_utf8(path)):
        try:
            reader = _Reader(sections(words))
        except LineError as error:
            errors.append(error)
        else:
            return reader.linear_model()
    raise max(errors, key=lambda error: error.line)  # of the layout that fitted for longest


class _Pairs(NamedTuple):
    """The pairs of a row and a value on some lines."""

    names: Words
    lines: np.ndarray
    rows: np.ndarray
    values: np.ndarray


class _Reader:
    """The model has every declared row until the end, when those that do not count are dropped."""

    def __init__(self, parts: list[Section]) -> None:
        end = next(k for k, part in enumerate(parts) if part.title == "ENDATA")
        self.parts = parts[:end]
        self.model = Model(None)
        self._read_rows()
        self._read_columns()
        self._read_limits()
        read_bounds(self.model, self._body("BOUNDS"), self.columns, self.is_marked)
        self._read_extensions()
        if later := [p for p in parts[end:] if p.title not in ("ENDATA", *OBJECTIVE_SECTIONS)]:
            line = later[0].heading.line(0)
            self.model.doubts.append(f"line {line}: {later[0].title} after ENDATA is not read")

    def _body(self, *titles: str) -> Words:
        bodies = [part.body for part in self.parts if part.title in titles]
        if len(bodies) < 2:
            return bodies[0] if bodies else self.parts[0].body[:0]
        arrays = zip(*((body.starts, body.ends, body.is_head) for body in bodies), strict=True)
        return Words(bodies[0].data, *map(np.concatenate, arrays))

    def _read_rows(self) -> None:
        body = self._body(*ROW_SECTIONS)
        heads, counts = body.lines()
        types = body[heads]
        self.types = types.look_up(_ROW_TYPES)
        types.refuse(self.types < 0, "{} is not a type of row; use N, E, L or G")
        is_objective = (self.types == _FREE) & (counts == _OBJECTIVE_WORDS)
        types.refuse((counts != 2) & ~is_objective, "a row needs a type and one name")
        names = body[heads + 1]
        texts = names.texts()
        self.rows = numbered(texts)
        if len(self.rows) < len(texts):
            names.refuse(_repeats(names.distinct().codes), "there is already a row {}")
        self.row_names = decoded(texts)
        self.is_kept = self.types != _FREE

    def _read_columns(self) -> None:
        body = self._body("COLUMNS")
        heads, counts = body.lines()
        is_integer = np.zeros(len(heads), bool)
        if b"'" in body.data:
            heads, counts, is_integer = self._without_markers(body, heads, counts)
        names = body[heads]
        names.refuse((counts < 3) | (counts & 1 == 0), "{} needs pairs of a row and a value")
        columns = self._number_columns(names)
        self.is_marked = np.zeros(len(self.columns), bool)
        self.is_marked[columns[is_integer]] = True

        self.entries = entries = self._pairs(body, heads + 1, counts // 2)
        entries.names.refuse(np.isinf(entries.values), "the entry in the row {} is infinite")
        self.entry_columns = columns[entries.lines]
        self.model.has_objective = bool(entries.values[~self.is_kept[entries.rows]].any())

    def _number_columns(self, names: Words) -> np.ndarray:
        """A name that comes again after others is another column, to Gurobi, CPLEX and HiGHS."""
        is_first = names.run_starts()
        firsts = names[is_first.nonzero()[0]]
        self.columns = firsts.texts()
        if len(set(self.columns)) < len(self.columns):
            again = int(_repeats(firsts.distinct().codes).argmax())
            self.model.doubts.append(
                f"line {firsts.line(again)}: the column {quoted(self.columns[again])} comes again "
                "after others, and is read as another one; put its lines together if it is the same"
            )
        return is_first.cumsum() - 1

    def _without_markers(
        self, body: Words, heads: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The other lines, and whether each lies between the markers of integers."""
        lasts = body[heads + counts - 1]
        markers = ((lasts.initials() == ord("'")) & (counts > 2)).nonzero()[0]
        steps, is_inside = np.zeros(len(heads), np.int8), False
        for line, text in zip(markers.tolist(), lasts[markers].texts(), strict=True):
            marker = text.upper()
            if marker in (b"'SOSORG'", b"'SOSEND'"):
                self.model.leave_out(LEFT_OUT["SOS"])
            elif marker in (b"'INTORG'", b"'INTEND'"):
                steps[line] = (marker == b"'INTORG'") - is_inside
                is_inside = marker == b"'INTORG'"
            else:
                raise lasts.error(line, "{} is neither a number nor a known marker")
        is_data = np.ones(len(heads), bool)
        is_data[markers] = False
        return heads[is_data], counts[is_data], steps.cumsum()[is_data] > 0

    def _pairs(self, body: Words, firsts: np.ndarray, counts: np.ndarray) -> _Pairs:
        """Line k has ``counts[k]`` pairs, from its word ``firsts[k]`` on."""
        lines = np.arange(len(firsts)).repeat(counts)
        before = counts.cumsum() - counts
        at = (firsts - 2 * before)[lines] + np.arange(0, 2 * len(lines), 2)
        names = body[at]
        return _Pairs(names, lines, self._row_numbers(names), body[at + 1].numbers())

    def _row_numbers(self, names: Words) -> np.ndarray:
        rows = names.look_up(self.rows)
        names.refuse(rows < 0, "not a valid MPS file: the row {} is not declared in ROWS")
        return rows

    def _read_limits(self) -> None:
        rhs = np.zeros(len(self.types))
        rows, values = self._row_values("RHS")
        rhs[rows] = values
        lower = np.where(self.types == _LESS, -np.inf, rhs)
        upper = np.where(self.types == _GREATER, np.inf, rhs)
        rows, values = self._row_values("RANGES")
        if len(rows):
            types = self.types[rows]
            is_down = (types == _LESS) | ((types == _EQUAL) & (values < 0))
            widths = np.where(is_down, -abs(values), abs(values))
            far_ends = np.where(np.isinf(widths), 0, rhs[rows]) + widths
            lower[rows[is_down]] = far_ends[is_down]
            upper[rows[~is_down]] = far_ends[~is_down]
        self.model.lower, self.model.upper = lower, upper

    def _row_values(self, title: str) -> tuple[np.ndarray, np.ndarray]:
        """A line has the name of its set if its number of words is odd."""
        body = self._body(title)
        if not len(body):
            return np.zeros(0, np.intp), np.zeros(0)
        heads, counts = body.lines()
        is_named = counts % 2 == 1
        body[heads].refuse(counts < 2, "{} needs pairs of a row and a value")
        pairs = self._pairs(body, heads + is_named, counts // 2)
        used = self.is_kept[pairs.rows].nonzero()[0]
        lines = pairs.lines[used]
        used = used[in_first_set(title, body[heads[lines]], is_named[lines], self.model.doubts)]
        rows, values = pairs.rows[used], pairs.values[used]
        refuse_conflicts(pairs.names[used], rows, values, f"value in {title}")
        return rows, values

    def _read_extensions(self) -> None:
        dropped: dict[str, list[int]] = {}
        for part in self.parts:
            if part.title in _NAMING_ROWS:
                heads, counts = part.body.lines()
                part.body[heads].refuse(counts < 2, "{} needs a row's name after it")
                rows = self._row_numbers(part.body[heads + 1])
                dropped.setdefault(_NAMING_ROWS[part.title], []).extend(rows)
            elif part.title in ("QCMATRIX", "QSECTION") and len(part.body):
                if len(part.heading) < 2 and part.title == "QCMATRIX":
                    raise part.heading.error(0, "{} needs a row's name after it")
                rows = self._row_numbers(part.heading[1:])
                dropped.setdefault("quadratic constraints", []).extend(rows[self.is_kept[rows]])
            elif part.title in LEFT_OUT and len(part.body):
                self.model.leave_out(LEFT_OUT[part.title])
            elif part.title in OBJECTIVE_SECTIONS:
                self.model.has_objective = True
            elif part.title == "SCENARIOS":
                self.model.doubts.append("only the base model is read, not its scenarios")
        for kind, numbers in dropped.items():
            if numbers:
                self.is_kept[numbers] = False
                self.model.leave_out(kind, [self.row_names[i] for i in numbers])

    def linear_model(self) -> Model:
        model, kept = self.model, self.is_kept.nonzero()[0]
        model.A = self._matrix(kept, len(model.low))
        model.lower, model.upper = model.lower[kept], model.upper[kept]
        model.row_names = list(compress(self.row_names, self.is_kept.tolist())) or None
        model.open_huge_limits()
        return model

    def _matrix(self, kept: np.ndarray, n: int) -> Matrix:
        entries = self.entries
        used = self.is_kept[entries.rows].nonzero()[0]
        bits = len(entries.rows).bit_length()
        keys = np.sort(entries.rows[used] << bits | used)
        rows, used = keys >> bits, keys & (2**bits - 1)
        columns, values = self.entry_columns[used], entries.values[used]
        is_second = (rows[1:] == rows[:-1]) & (columns[1:] == columns[:-1])
        if is_second.any():
            first = used[1:][is_second].min()
            raise entries.names.error(first, "this column has a second entry in the row {}")
        return sorted_matrix(rows, columns, values, kept, n)


def _repeats(codes: np.ndarray) -> np.ndarray:
    """Whether each has come before."""
    repeats = np.ones(len(codes), bool)
    repeats[np.unique(codes, return_index=True)[1]] = False
    return repeats
