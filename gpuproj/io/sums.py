"""Whether a row's figures are the sums or the means of other rows, and how sure that is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .series import is_one_series

_MOST_DECIMALS = 12
_MOST_ZEROS = 6  # at the end of a total that is rounded to tens, hundreds and so on
_MOST_MISS = 0.05  # that rounding explains, relative to the total
_MOST_CHANCE = 5e-3  # that a row fits by accident
_MOST_CHANCE_AT_END = 0.015  # where totals usually are
_MISFIT_PENALTY = 100  # for each column that is not added up, as one of rates
_MOST_WORK = 10**7  # additions in the search for subtotals
_MOST_ROWS = 300  # likewise
_MOST_SUMMARIES = 5  # at one end of a table that is too large for that search


class Summary(NamedTuple):
    row: int
    statistic: str
    side: str  # on which the rows lie that it sums up


@np.errstate(all="ignore")
def sums_up(total: np.ndarray, rows: np.ndarray) -> bool:
    """As their sum or their mean, within the rounding of the figures that are shown."""
    places = _last_place(np.append(total, rows)), _last_place(total)
    step, total_step = (place if place < 1 else 0.0 for place in places)  # whole numbers are exact
    sums = rows.sum(axis=0)
    fits = (
        np.isclose(total, sums, 1e-9, step * (len(rows) + 1) / 2),
        np.isclose(total, sums / len(rows), 1e-9, max(step, total_step)),
    )
    return bool(np.isfinite(total).all()) and any(fit.all() for fit in fits)


@np.errstate(all="ignore")
def find_summary(values: np.ndarray) -> Summary | None:
    """With no label to go by, chance must be unlikely: 1, 2, 3 is no total."""
    last = len(values) - 1
    if last < 2 or (values.shape[1] == 1 and is_one_series(values[:, 0])):
        return None
    if _ends_in_exact_sum(values):
        return Summary(last, "sum", "before")
    for side, rows in (("before", values), ("after", values[::-1])):
        for row, start in _near_sums(rows):
            is_usual = (side, row, start) == ("before", last, 0)
            tries = last - row + 1 if start == 0 else last**2
            chance = tries * _chance_of_sum(rows[row], rows[start:row])
            if chance < (_MOST_CHANCE_AT_END if is_usual else _MOST_CHANCE):
                return Summary(row if side == "before" else last - row, "sum", side)
        for row in (last, max(last - 1, 2)):  # the deviation may follow the mean
            if _chance_of_mean(rows[row], rows[:row]) < _MOST_CHANCE**2:  # a middling row is common
                return Summary(row if side == "before" else last - row, "mean", side)
    return None


def _ends_in_exact_sum(values: np.ndarray) -> bool:
    """There, two additions are enough, however small. An incidence matrix has them by accident."""
    rows, total = values[:-1], values[-1]
    additions = np.maximum(np.count_nonzero(rows, axis=0) - 1, 0)[total != 0].sum()
    if additions < 2 or not np.isfinite(total).all() or np.isin(values, (-1, 0, 1)).all():
        return False
    return np.allclose(total, rows.sum(axis=0), 1e-9, 0)


def _near_sums(values: np.ndarray) -> Iterator[tuple[int, int]]:
    """Each row that is roughly the sum of a run just above it, with the start of that run."""
    m = len(values)
    is_small = m <= _MOST_ROWS and m * values.size <= _MOST_WORK
    for row in range(m - 1, 1, -1)[: m if is_small else _MOST_SUMMARIES]:
        total = values[row]
        if is_small:
            sums = values[row - 1 :: -1].cumsum(axis=0)[:0:-1]
        else:
            sums = values[:row].sum(axis=0, keepdims=True)
        is_near = abs(sums - total) < _MOST_MISS * abs(total)
        for start in (2 * is_near.sum(axis=1) > np.count_nonzero(total)).nonzero()[0].tolist():
            yield row, start


def _chance_of_sum(total: np.ndarray, rows: np.ndarray) -> float:
    """Roughly, that a row of data comes as near to the sums. A mere copy counts for nothing."""
    step, total_step = _last_place(rows), _last_place_of_total(total)
    sums, addends = rows.sum(axis=0), np.count_nonzero(rows, axis=0)
    miss = abs(total - sums)
    fits = np.isclose(total, sums, 1e-9, step * np.sqrt(addends) / 2 + total_step / 2)
    # A figure that is larger than several others together is rare in itself.
    is_largest = np.isclose(abs(sums), abs(rows).sum(axis=0), 1e-9, 0)
    rarity = np.where(is_largest, addends * (addends - 1), 1)
    chances = np.minimum((2 * miss + step) / (abs(total) * rarity), 1)
    is_telling = fits & (addends > 1) & (total != 0)
    return float(np.exp(np.log(chances[is_telling]).sum() + np.log(_MISFIT_PENALTY) * sum(~fits)))


def _chance_of_mean(mean: np.ndarray, rows: np.ndarray) -> float:
    """Likewise. A column of equal figures counts for nothing."""
    means = rows.mean(axis=0)
    if not (abs(mean - means) <= _MOST_MISS * abs(mean)).all():
        return 1.0
    step = _last_place(mean)
    if not np.isclose(mean, means, 1e-9, step * 0.501).all():
        return 1.0
    spread = rows.std(axis=0)
    return float(np.minimum(step / spread[(spread > 0) & (mean != 0)], 1).prod())


def _last_place(values: np.ndarray) -> float:
    """The last decimal place that they use, or 0 if they are not rounded."""
    values = values[np.isfinite(values)]
    for decimals in range(_MOST_DECIMALS):
        if np.array_equal(values.round(decimals), values):
            return 10.0**-decimals
    return 0.0


def _last_place_of_total(total: np.ndarray) -> float:
    """It may be rounded further than its rows, to tens or hundreds."""
    step = _last_place(total)
    while 1 <= step < 10**_MOST_ZEROS and not (total % (10 * step)).any():
        step *= 10
    return step
