"""The named sets of values in an MPS file's RHS, RANGES and BOUNDS."""

import numpy as np

from .model import listing
from .words import Words, quoted


def in_first_set(title: str, names: Words, is_named: np.ndarray, doubts: list[str]) -> np.ndarray:
    """Further sets are other models. A line with no set's name is in all of them."""
    is_first = np.ones(len(names), bool)
    names = names[is_named]
    firsts, codes = names.distinct()
    if len(firsts) > 1:
        is_first[is_named] = codes == 0
        doubts.append(
            f"{title} has {listing('set', names[firsts].names())}, and only the first is read; "
            f"name them all {quoted(names.text(0))} if they belong together"
        )
    return is_first


def refuse_conflicts(names: Words, places: np.ndarray, values: np.ndarray, what: str) -> None:
    """Solvers differ on which of two values counts."""
    if np.count_nonzero(np.bincount(places)) == len(places):
        return
    first = np.empty(places.max() + 1)
    first[places[::-1]] = values[::-1]
    names.refuse(first[places] != values, f"{{}} has a second {what}; keep one of them")
