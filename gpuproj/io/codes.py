"""Figures such as -999, which programs write for a value that is missing."""

import numpy as np

from .block import Block

_NINES = [10**digits - 1 + tail for digits in range(3, 11) for tail in (0, 0.9, 0.99)]
_CODES = (*_NINES, *(-nines for nines in _NINES), -99, -99.9, -99.99, -999.25, -8888, -32768)
_FAR = 5  # times the size of the other values


def doubt_missing_codes(block: Block, values: np.ndarray, doubts: list[str]) -> None:
    """Only one that stands far outside the other values. The first is named."""
    is_code = np.isin(values, _CODES)
    if not is_code.any():
        return
    others = np.where(is_code | np.isinf(values), 0, values)
    if not others.any():
        return
    # A column with nothing else to go by, as each of a lone row, is compared with the whole table.
    largest = np.where(others.any(axis=0), abs(others).max(axis=0), abs(others).max())
    is_far = (abs(values) > _FAR * largest) | (values < _FAR * min(others.min(), 0))
    places = np.argwhere(is_code & is_far)
    if len(places):
        row, column = places[0]
        line, more = block.lines[row], f", with {len(places) - 1} more like it" * (len(places) > 1)
        doubts.append(
            f"line {line.number}: {block.cells(line)[column]} is read as a value{more}; "
            "replace it if it stands for a missing one, or write Inf for no limit"
        )
