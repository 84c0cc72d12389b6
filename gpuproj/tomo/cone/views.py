"""A cone's data, read once by rows and kept by views."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ... import _stopping
from ..._arrays import Array, place, to_host
from ...solver.identity import digest
from ..corrections import estimate_noise
from ..gaps import in_precision
from ..noise import Noise
from ..overhang import stands_out
from ..products import placed_views
from ..verdict import MOST_MASKED
from .layout import Cone
from .shelf import Kept, Shelf

_SAMPLED_ROWS = 8


@dataclass
class Chunk:
    """As many views as are worked on at once."""

    numbers: np.ndarray
    views: Array  # the same, in int32, where the values are
    values: Kept  # (row, view, column)
    weights: Kept = None


class Views:
    """``blocks`` has the chunks of each block of views. Figures by row are those of the band."""

    def __init__(
        self, cone: Cone, blocks: list[np.ndarray], most: int, dtype: np.dtype, shelf: Shelf
    ) -> None:
        """A chunk has at ``most`` so many views."""
        self.cone, self.dtype, self.shelf = cone, dtype, shelf
        self.blocks = [
            [self._chunk(views) for views in np.array_split(block, -(-len(block) // most))]
            for block in blocks
        ]
        rows, count, columns = cone.values_shape(len(cone.beam.cos))
        places = np.linspace(0, rows - 1, _SAMPLED_ROWS + 2)[1:-1]
        self.sampled = np.unique(places.round().astype(int))
        self.sample = np.zeros((len(self.sampled), count, columns), dtype)
        self.is_known = np.zeros(count, bool)  # whether a view has any value
        self.known, self.squares = np.zeros(rows), np.zeros(rows)
        self.mean_view = np.zeros((rows, columns))
        self.digests: list[str] = []

    def _chunk(self, views: np.ndarray) -> Chunk:
        values = self.shelf.zeros(self.cone.values_shape(len(views)), self.dtype)
        return Chunk(views, placed_views(np, views), values)

    def __iter__(self) -> Iterator[Chunk]:
        return (chunk for block in self.blocks for chunk in block)

    def read(self, sinograms: Any, at_once: int, with_digests: bool) -> None:
        """``sinograms`` has all the detector's rows."""
        rows = self.cone.rows
        for first in range(0, len(rows), at_once):
            own = rows[first : first + at_once]
            values = in_precision(np.asarray(to_host(sinograms[own.start : own.stop])), self.dtype)
            for chunk in self:
                _stopping.check()
                chunk.values[first : first + len(own)] = values[:, chunk.numbers]
            for number, sinogram in enumerate(values, first):
                self._note(number, sinogram)
                self.digests += [digest([sinogram])] if with_digests else []

    def _note(self, number: int, sinogram: np.ndarray) -> None:
        self.sample[self.sampled == number] = sinogram
        is_known = np.isfinite(sinogram)
        known = sinogram.astype(np.float64)
        known[~is_known] = 0
        self.is_known |= is_known.any(axis=1)
        with np.errstate(over="ignore"):  # such values are refused when the volume overflows
            self.known[number], self.squares[number] = is_known.sum(), (known * known).sum()
        self.mean_view[number] = known.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)

    def whole(self) -> np.ndarray:
        values = np.empty(self.cone.values_shape(len(self.is_known)), self.dtype)
        for chunk in self:
            values[:, chunk.numbers] = to_host(chunk.values[:])
        return values

    def with_weights(self, chunk: Chunk, weights: Array) -> None:
        """Values that are not known become zeros, of no weight."""
        values, weights = to_host(chunk.values[:]), to_host(weights)
        if not (is_known := np.isfinite(values)).all():
            chunk.values[:], weights = np.where(is_known, values, 0), np.where(is_known, weights, 0)
        chunk.weights = self.shelf.zeros(values.shape, self.dtype)
        chunk.weights[:] = weights

    def move_to(self, xp: Any) -> None:
        """Into a GPU's memory, once they have their weights."""
        for chunk in self if xp is not np else ():
            arrays = chunk.views, chunk.values[:], chunk.weights[:]
            chunk.views, chunk.values, chunk.weights = (place(xp, array) for array in arrays)

    @cached_property
    def noise(self) -> Noise:
        return Noise.of(np.concatenate(self.sample))

    def deviation(self, given: float | str | None) -> float:
        """Of the noise, on average over the rays."""
        if given == "auto":
            return float(np.median(estimate_noise(self.sample)))
        return float(self.noise.mean_variance(self.sample) ** 0.5 if given is None else given)

    def rows_with_an_object(self) -> range:
        """From the first to the last."""
        means = self.squares / np.maximum(self.known, 1)
        shown = np.flatnonzero(stands_out(means, means.mean(), self.noise))
        return self.cone.rows[shown[0] : shown[-1] + 1] if len(shown) else range(0)

    def masked_shares(self) -> dict[int, float]:
        """Of each row's rays."""
        return dict(zip(self.cone.rows, 1 - self.known / self.sample[0].size, strict=True))

    def blind_rows(self) -> list[int]:
        return [row for row, share in self.masked_shares().items() if share > MOST_MASKED]

    def release(self) -> None:
        self.blocks = []
        self.shelf.close()
