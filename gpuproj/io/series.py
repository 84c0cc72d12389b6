"""Series in a table: a first row or column that names the others, as 10, 20, 50; and a column
of even steps, such as angles, in which no value is a header or a total."""

import math
from collections.abc import Sequence

import numpy as np

from .block import YEARS
from .cells import name_pattern

LEAST_IN_SERIES = 3
MOST_CHANCE = 0.01  # that data look like a series by accident
MOST_CHANCE_UNNAMED = 0.001  # with no word in the corner, or below a header

_RECENT_YEARS = range(2001, 2040)  # a lone 2000 is more often an amount
_CHANCE_OF_TRAIT = 0.02  # that a row of data has one that the other rows lack
_MOST_ORDERED = 20  # values whose order is counted; more cannot make it surer


@np.errstate(all="ignore")
def chance_of_series(values: np.ndarray, names: Sequence[str]) -> float:
    """Roughly, that a first row of data looks so much like one. ``names`` are those of the rows."""
    first, others = values[0], values[1:]
    pattern, *other_patterns = map(name_pattern, names)
    if not len(others) or (pattern and pattern in other_patterns) or not np.isfinite(first).all():
        return 1.0
    if _are_years(first, others):
        return 0.0
    is_rising, is_even = _is_rising(values), _is_even(values)
    is_whole = (values % 1 == 0).all(axis=1)
    if len(first) < LEAST_IN_SERIES or first[0] < 0 or not is_rising[0]:
        return 1.0
    if not (is_whole[0] or is_even[0]):
        return 1.0
    is_round = (values % 5 == 0).all(axis=1)
    traits = [has[0] and has[1:].mean() < 0.5 for has in (is_whole, is_even, is_round)]
    traits.append(_is_apart(first, others))
    traits.append(len(others) > 1 and all(other_patterns) and len(set(other_patterns)) == 1)
    ordered = LEAST_IN_SERIES if is_rising.all() else min(len(first), _MOST_ORDERED)
    return _CHANCE_OF_TRAIT ** sum(map(bool, traits)) / math.factorial(ordered)


@np.errstate(all="ignore")
def starts_a_series(column: np.ndarray) -> bool:
    """Its first step is a common one, as in 0, 60, 120, 20, 80, 140. This vouches only for the
    first value, since a total may follow."""
    first, *others = np.diff(column)
    return bool(np.isclose(others, first, 0.05, 0).mean() >= 0.25)


def is_one_series(column: np.ndarray) -> bool:
    """All its steps are alike, but for where it wraps around. In 0, 6, 12, 18 the last is a sum."""
    steps = np.diff(column)
    if column[0] == 0:
        steps = steps[steps >= 0]
    return len(steps) > 1 and bool(np.allclose(steps, steps[0], 0.01, 0))


def _are_years(first: np.ndarray, others: np.ndarray) -> bool:
    """In either order, above values that are not of their size."""
    years = YEARS if len(first) > 1 else _RECENT_YEARS
    if not np.isin(first, years).all() or len(set(first)) < len(first):
        return False
    is_alike = (others > YEARS.start / 2) & (others < YEARS.stop * 2)
    return len(first) >= LEAST_IN_SERIES or not is_alike.any()


def _is_apart(first: np.ndarray, others: np.ndarray) -> bool:
    """Larger or smaller than the others. For only three values, the gap must be wide."""
    gap = 1 if len(first) > LEAST_IN_SERIES else 2
    return not abs(others).min() / gap <= np.median(first) <= gap * abs(others).max()


def _is_rising(values: np.ndarray) -> np.ndarray:
    return np.asarray((np.diff(values) > 0).all(axis=1))


def _is_even(values: np.ndarray) -> np.ndarray:
    """Three values are often evenly spaced by accident, so they must be as 1, 2, 3 or 5, 10, 15."""
    steps = np.diff(values) if values.shape[1] > LEAST_IN_SERIES else np.diff(values, prepend=0)
    return np.asarray(np.isclose(steps, steps[:, :1], 1e-9, 0).all(axis=1))
