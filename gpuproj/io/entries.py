"""Tables that list a matrix's entries, one a line, and are read as the matrix itself."""

import re

import numpy as np

from .block import Block
from .first_line import has_decimals_below_first_line

_HEADER = re.compile(r"(i|row\w*),(j|col\w*),(x|v|val(ue)?s?|data|coef\w*)", re.I)
_SPARSE_OF_OCTAVE = "# type: sparse matrix"
_LEAST_ENTRIES = 5
_LEAST_WHOLE_ENTRIES = 8


def doubt_list_of_entries(block: Block, values: np.ndarray, doubts: list[str]) -> None:
    first = block.header or block.lines[0]
    is_declared = _SPARSE_OF_OCTAVE in block.table.texts[: first.number]
    is_headed = _HEADER.fullmatch(",".join(filter(None, first.cells)))
    if is_declared or is_headed or _has_named_places(block) or _has_sorted_places(block, values):
        doubts.append(
            f"line {first.number} heads a list of entries, it seems, but each line is read as a "
            "row; give each column of the matrix its own, or save it as Matrix Market"
        )


def _has_named_places(block: Block) -> bool:
    """One value a line, after the names of its row and its column."""
    if block.stop - block.start > 1:
        return False
    counts = [len(set(block.column(column))) for column in range(block.start)]
    return sum(1 < count < len(block.lines) for count in counts) > 1


def _has_sorted_places(block: Block, values: np.ndarray) -> bool:
    """By rows or by columns, as MATLAB's ``find`` and SciPy give them."""
    if block.start or values.shape[1] != 3 or len(values) < _LEAST_ENTRIES:
        return False
    if len(values) < _LEAST_WHOLE_ENTRIES and not has_decimals_below_first_line(block):
        return False
    places = values[:, :2]
    if not np.isin(places, np.arange(len(values) + 1)).all():
        return False
    orders = (places, places[:, ::-1])
    return any(np.array_equal(order, np.unique(order, axis=0)) for order in orders)
