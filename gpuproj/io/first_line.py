"""A first line of numbers that may be a header, a size or the units, and not a row."""

import re

import numpy as np

from .._errors import InputError
from .block import YEARS, Block, counts
from .cells import Line, is_number
from .series import (
    LEAST_IN_SERIES,
    MOST_CHANCE,
    MOST_CHANCE_UNNAMED,
    chance_of_series,
    starts_a_series,
)
from .table import Table

_CORNER = re.compile(
    r"(product|nutrient|food|ingredient|resource|category|type|size|region|country|city|site"
    r"|plant|customer|supplier|source|origin|from|sample|variable|year|month|week|period|sku"
    r"|produkt|artikel|jahr)s?([ _]name)?|.+\\.+|from ?/ ?to|row labels",
    re.I,
)
_UNITS_LABEL = re.compile(r"\W*(units?|scale|multiplier|(scal\w+ )?factor|einheit|unité)\W*", re.I)
_FACTORS = (1e-6, 1e-3, 1e-2, 1e2, 1e3, 1e6, 1e9)
_LEAST_LARGE = 10  # whole numbers below this are too common to tell anything


def refuse_size_line(table: Table) -> None:
    """One that is not as wide as the rows would be taken for a row with cells missing."""
    first, *others = table.lines
    widths = {len(line.cells) for line in others}
    if table.above or len(widths) != 1 or len(first.cells) in widths:
        return
    if not all(is_number(line.cells[-1]) for line in others):  # they are wider by their notes
        return
    m, n = len(others), widths.pop()
    if first.cells in ([str(m), str(n)], [str(n), str(m)], [str(m)], [str(m * n)]):
        raise InputError(
            f"line {first.number} has {len(first.cells)} cells, and the others have {n}; "
            "delete it if it gives their size, or else fill it"
        )


def doubt_first_line(block: Block, values: np.ndarray, doubts: list[str]) -> None:
    if len(block.lines) < 2:
        return
    label = block.labels()[0] if block.start else ""
    place = f"line {block.lines[0].number}" + f", {label!r}," * bool(label)
    if not block.header and _is_size(block, values):
        doubts.append(f"{place} is read as data; delete it if it gives the size of what follows")
    elif not block.header and _counts_columns(block, values):
        doubts.append(
            f"{place} counts the columns, and is read as data; delete it if it is a header"
        )
    elif _is_of_units(block, values, label):
        doubts.append(f"{place} is read as data; if it gives units, apply them and delete it")
    elif _is_quoted_alone(block) or _is_series(block, values):
        doubts.append(f"{place} is read as data; delete it if it is a header")


def _is_size(block: Block, values: np.ndarray) -> bool:
    """The shape of a matrix, the length of a vector, or the head of a list of entries."""
    first, others = block.cells(block.lines[0]), values[1:]
    m, n = others.shape
    if block.start or m < 2:
        return False
    if n == 1:
        is_telling = m >= _LEAST_LARGE or _is_unlike_others(block, values)
        return first == [str(m)] and is_telling and not starts_a_series(values[:, 0])
    if n == 3:
        return first[2] == str(m) and _are_entries(block, values)
    return first == [str(m), str(n)]


def _are_entries(block: Block, values: np.ndarray) -> bool:
    """Whether each further line is a row, a column and a value, within the first line's shape."""
    shape, places = values[0, :2], values[1:, :2]
    are_places = ((places >= 0) & (places <= shape) & (places == places.round())).all()
    if not are_places or len(np.unique(places, axis=0)) < len(places):
        return False
    fill_the_shape = len(places) > 2 and places.all() and (places.max(axis=0) == shape).all()
    return bool(fill_the_shape) or has_decimals_below_first_line(block)


def _counts_columns(block: Block, values: np.ndarray) -> bool:
    """From 0 as pandas does, from 1 as MATLAB and R do, or in years."""
    first, others = block.cells(block.lines[0]), values[1:]
    if len(first) == 1:
        return first == ["0"] and _is_heading_of_column(block, values)
    if counts(first, YEARS):
        return True
    if not counts(first):
        return False
    if _is_unlike_others(block, values):
        return True
    if len(first) >= LEAST_IN_SERIES:
        is_example = (np.diff(others[0]) == 1).all()  # as 1, 2, 3 above 4, 5, 6
        return first[0] == "0" or not is_example
    return first[0] == "0" and bool(others.all() and abs(others).max() > 2)


def _is_heading_of_column(block: Block, values: np.ndarray) -> bool:
    """A program that writes 2.0 would write 0.0 for a value. Angles and times start at 0."""
    if has_decimals_below_first_line(block) and any(
        cell.endswith(".0") for cell in block.column(block.start)
    ):
        return True
    return (
        len(values) > 2 and _is_unlike_others(block, values) and not starts_a_series(values[:, 0])
    )


def _is_unlike_others(block: Block, values: np.ndarray) -> bool:
    """Whether a first line of small whole numbers stands above fractions or large numbers."""
    others = values[1:][np.isfinite(values[1:])]
    are_large = len(others) > 1 and abs(others).min() >= _LEAST_LARGE
    return bool(are_large) or has_decimals_below_first_line(block)


def has_decimals_below_first_line(block: Block) -> bool:
    """Whether the second line of a matrix, or a column from there on, is written with decimals."""
    runs = [block.column(column)[1:] for column in range(block.start, block.stop)]
    if len(runs) > 1:
        runs.append(block.cells(block.lines[1]))
    return any(map(_are_written_with_decimals, runs))


def _are_written_with_decimals(cells: list[str]) -> bool:
    has_whole = any(cell.lstrip("-").isdecimal() for cell in cells)
    return not has_whole and any("." in cell or "," in cell for cell in cells)


def _is_of_units(block: Block, values: np.ndarray, label: str) -> bool:
    """As ``Unit,1000,1``. With no label, it must be the only row of such factors."""
    is_factor = np.isin(values, _FACTORS)
    if label:
        return bool(_UNITS_LABEL.fullmatch(label) and is_factor[0].any())
    is_alone = len(values[0]) > 1 and not is_factor[1:].any()
    has_only_factors = (is_factor[0] | (values[0] == 1)).all() and is_factor[0].any()
    return bool(block.header and is_alone and has_only_factors)


def _is_quoted_alone(block: Block) -> bool:
    """R puts headings in quotes, and values in none."""

    def is_quoted(line: Line, cell: str) -> bool:
        return f'"{cell}"' in block.table.texts[line.number - 1]

    first, second = block.lines[:2]
    is_heading = all(cell.isdecimal() and is_quoted(first, cell) for cell in block.cells(first))
    return is_heading and not block.header and not is_quoted(second, block.cells(second)[-1])


def _is_series(block: Block, values: np.ndarray) -> bool:
    """``Product,10,20,50`` may be the header, or the second line of one."""
    first, headings = block.cells(block.lines[0]), block.headings()
    if len(set(first)) < len(first):
        return False
    labels = block.labels() if block.start else [""] * len(block.lines)
    has_header = all(headings) and len(set(headings)) == len(headings)
    if not has_header and _CORNER.fullmatch(labels[0]):
        return True
    most = MOST_CHANCE if labels[0] and not has_header else MOST_CHANCE_UNNAMED
    return chance_of_series(values, labels) < most
