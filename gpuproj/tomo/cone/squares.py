"""The sums of the squares of the residuals that a sweep meets."""

from typing import Any

import numpy as np

from ..._arrays import Array, place, to_host
from .views import Views


class Squares:
    """They are summed where the values lie. Only a few leave a GPU, however many rows there are."""

    def __init__(self, xp: Any, views: Views) -> None:
        self._sums = xp.zeros(len(views.cone.rows) + 1)  # of each row, and then of all
        self._wanted = place(xp, np.append(views.sampled, len(views.cone.rows)))

    def clear(self) -> None:
        self._sums.fill(0)

    def add(self, misses: Array, weights: Array) -> None:
        """Of the rays that have any weight."""
        squares, by_row = misses * misses, self._sums[:-1]
        squares *= weights > 0
        by_row += squares.reshape(len(squares), -1).sum(axis=1)

    def on_host(self) -> np.ndarray:
        """Those of the sampled rows, and then that of all the rows."""
        self._sums[:-1].sum(keepdims=True, out=self._sums[-1:])
        return to_host(self._sums.take(self._wanted))
