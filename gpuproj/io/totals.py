"""The rows of a table that only sum up the others."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .sums import find_summary, sums_up

_SUM = (
    "(sub|grand ?)?totals?|sum|all|overall|(gesamt|zwischen)?summe|gesamt(ergebnis)?|insgesamt"
    "|somme|somma|suma|soma|summa|totale|totaal|razem|итого|всего|合計|合计|总计|σ"  # noqa: RUF001
)
_MEAN = "mean|average|avg|mittelwert|moyenne"
_HINTS = (
    r"tot|ttl|sums|averages|means|median|std|stdev|standard deviation|variance|cumulative"
    r"|aggregate|of which|davon|darunter|zusammen|durchschnitt|ensemble|totaux|totali|totalt"
    r"|promedio|gemiddelde|ogółem|celkem|yhteensä|toplam|平均|小計|総計|합계"
)
_STATISTIC = re.compile(rf"\W*({_SUM}|{_MEAN}|min|max|minimum|maximum|median|count|std)\W*", re.I)
_MENTIONS_STATISTIC = re.compile(rf"\b({_SUM}|{_MEAN})\b", re.I)
_HINTS_AT_STATISTIC = re.compile(rf"\b(?!all-)({_SUM}|{_MEAN}|{_HINTS})\b|^(%|share|sd)$", re.I)
_JOINT = re.compile(r"_|(?<=[a-z])(?=[A-Z\d])")  # between the words of total_kg or RowTotal


def without_totals(
    values: np.ndarray, labels: Sequence[str], place: Callable[[int], str], doubts: list[str]
) -> np.ndarray:
    """Which rows to keep. One goes only if both its label and its values say that it is a total.

    Either of the two alone is enough for a warning.
    """
    is_kept = np.ones(len(values), bool)
    is_marked = np.array([bool(_MENTIONS_STATISTIC.search(x)) for x in labels], bool)
    is_named = np.array([bool(_STATISTIC.fullmatch(label)) for label in labels], bool)
    for row, groups in _summaries(values, ~(is_marked | is_named)):
        least = 1 if is_named[row] else 2
        if is_marked[row] and any(len(g) >= least and sums_up(values[row], g) for g in groups):
            is_kept[row] = False
            doubts.append(
                f"{place(row)}, {labels[row]!r}, sums up the others and is left out; "
                "rename it if it is data"
            )
    is_hinted = is_named | [bool(_HINTS_AT_STATISTIC.search(_JOINT.sub(" ", x))) for x in labels]
    doubtful = [] if is_hinted.all() else (is_hinted & is_kept).nonzero()[0].tolist()
    if doubtful:
        more = f", with {len(doubtful) - 1} more like it" * (len(doubtful) > 1)
        doubts.append(
            f"{place(doubtful[0])}, {labels[doubtful[0]]!r}, is read as data{more}; "
            "delete it if it is a summary"
        )
    kept = is_kept.nonzero()[0]
    if (summary := find_summary(values[kept])) and kept[summary.row] not in doubtful[:1]:
        doubts.append(
            f"{place(kept[summary.row])} is the {summary.statistic} of those {summary.side} it, "
            "and is read as data; delete it if it is a summary"
        )
    return is_kept


def _summaries(values: np.ndarray, is_data: np.ndarray) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Each row that is not data, with the groups of rows that it could sum up."""
    start = 0
    for row in (~is_data).nonzero()[0].tolist():
        groups = [values[start:row][is_data[start:row]]]
        if not (is_data[:row].any() and is_data[row:].any()):  # above or below all the data
            groups.append(values[is_data])
        start = row + 1
        yield row, groups
