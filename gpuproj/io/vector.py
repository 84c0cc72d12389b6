"""A vector from a file, and how its labels agree with those of a matrix or another vector."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .block import counts


@dataclass
class Vector:
    """Each of the ``labellings`` has a text for every value: labels, headings or notes.

    ``has_labels`` says that the first is meant to name the values, which notes are not.
    """

    values: np.ndarray
    labellings: list[list[str]] = field(default_factory=list)
    has_labels: bool = False

    def names(self) -> list[str] | None:
        """Its labels, if they tell its values apart and do more than count them."""
        labels = self.labellings[0] if self.has_labels else []
        is_distinct = all(labels) and len(set(labels)) == len(self.values)
        return labels if is_distinct and not counts(labels) else None

    def in_order_of(self, names: Sequence[str] | None, of: str, doubts: list[str]) -> np.ndarray:
        """``of`` says what has the ``names``, such as "the matrix's rows"."""
        if not names or not self.labellings:
            return self.values
        for spelling in (str, _plain):
            wanted = list(map(spelling, names))
            for labels in self.labellings:
                given = list(map(spelling, labels))
                if given == wanted:
                    return self.values
                places = {label: k for k, label in enumerate(given)}
                if len(places) == len(given) and places.keys() == set(wanted):
                    doubts.append(
                        f"its labels are in another order than {of}; the values are matched by name"
                    )
                    return self.values[[places[name] for name in wanted]]
        if self.has_labels:
            _doubt_labels(self.labellings[0], list(names), of, doubts)
        return self.values


def doubt_shuffled_index(vector: Vector, doubts: list[str]) -> None:
    """A sorted data frame keeps the numbers that its rows had before."""
    labels = vector.names()
    if labels and counts(sorted(labels, key=lambda x: (len(x), x))):
        doubts.append("its row numbers are out of order; sort it by them if they number the values")


def _plain(name: str) -> str:
    return " ".join(name.replace("_", " ").casefold().split())


def _doubt_labels(labels: list[str], names: list[str], of: str, doubts: list[str]) -> None:
    if _only_numbers(labels, names) or _only_numbers(names, labels):
        return
    for k, (label, name) in enumerate(zip(labels, names, strict=True)):
        if label and _plain(label) != _plain(name):
            doubts.append(
                f"value {k + 1} is labelled {label!r}, where {of} have {name!r}; "
                "the values are matched by position"
            )
            return


def _only_numbers(these: list[str], those: list[str]) -> bool:
    """A count of the rows contradicts neither names nor another count."""
    return counts(these) and (counts(those) or not all(map(str.isdecimal, those)))
