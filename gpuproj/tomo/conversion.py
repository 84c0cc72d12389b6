"""From a scan's stored values to line integrals, once all has been decided."""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from . import corrections, open_beam
from .fields import Field
from .frames import Frames
from .noise import Noise
from .outliers import remove_zingers


class Conversion(NamedTuple):
    data: Frames
    is_counts: bool
    views: np.ndarray  # the good ones; the others become NaN
    flats: Field | None = None
    darks: Field | None = None
    open_beam: Callable[[np.ndarray], np.ndarray] = open_beam.at_edges  # if there are no flats
    least_beam: float = 0.0  # in counts over the dark; pixels with less are outside the beam
    noise: Noise | None = None  # that zingers stand out from; with none, they are not sought
    levels: np.ndarray | None = None  # of the open beam in each row, in place of `open_beam`

    def read(self, rows: range, tally: Counter[str]) -> np.ndarray:
        """(slice, view, detector), in float32. ``tally`` counts the mended pixels."""
        return self.of(self.data.read(rows), rows, tally)

    def read_around(self, rows: range, counted: range, tally: Counter[str]) -> np.ndarray:
        """Only the pixels of ``counted``, which lie among the rows, go into the tally."""
        stored, first = self.data.read(rows), rows.start
        cuts = [first, counted[0], counted[-1] + 1, rows.stop]
        tallies: list[Counter[str]] = [Counter(), tally, Counter()]
        parts = [
            self.of(stored[start - first : stop - first], range(start, stop), own)
            for (start, stop), own in zip(pairwise(cuts), tallies, strict=True)
            if start < stop
        ]
        return np.concatenate(parts)

    def in_version_1(self) -> "Conversion":
        """The release that wrote version 1 of a folder averaged all of a field's frames."""
        flats, darks = (
            field and field._replace(times=0 * field.times, drops_zingers=False)
            for field in (self.flats, self.darks)
        )
        return self._replace(flats=flats, darks=darks)

    def of(self, stored: np.ndarray, rows: range, tally: Counter[str]) -> np.ndarray:
        """For rows that have been read."""
        if len(self.views) == stored.shape[1]:
            return self._of_good_views(stored, rows, tally)
        integrals = np.full(stored.shape, np.nan, np.float32)
        integrals[:, self.views] = self._of_good_views(stored[:, self.views], rows, tally)
        return integrals

    def _of_good_views(self, stored: np.ndarray, rows: range, tally: Counter[str]) -> np.ndarray:
        if not self.is_counts:
            values = stored.astype(np.float32, order="C")
            return corrections.mend(values, {"NaN": ~np.isfinite(values)}, tally)
        flat = self.flats.at(rows, self.views, tally) if self.flats else self._open(stored, rows)
        dark = self.darks.at(rows, self.views, tally) if self.darks else None
        if self.least_beam:
            flat = np.where(flat - (0 if dark is None else dark) < self.least_beam, np.nan, flat)
        integrals = corrections.convert(stored, flat, dark, tally)
        if self.noise and (zingers := remove_zingers(integrals, self.noise)):
            tally["zinger"] += zingers
        return integrals

    def _open(self, stored: np.ndarray, rows: range) -> np.ndarray:
        if self.levels is None:
            return self.open_beam(stored)
        return open_beam.at_mended_edges(stored, self.levels[rows])
