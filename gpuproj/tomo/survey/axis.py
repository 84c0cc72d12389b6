"""Where the rotation axis is, how it leans, and how large an image it sweeps out."""

import math
from collections import Counter
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..._doubts import doubt
from ..._errors import InputError
from .. import tilt
from ..center import can_find_center, covers_a_turn, find_center
from ..conversion import Conversion
from ..corrections import binned
from ..frames import spread_over
from ..geometry import Geometry
from ..overhang import field_of_view, wider_side
from . import clues
from .notes import Notes
from .sample import Sample

_FEWEST_SLICES, _ROWS_FOR_A_TILT = 8, 16
_CONTRAST_FOR_A_CENTER, _CONTRAST_FOR_A_TILT = 1.5, 6  # over that of noise
_OFFSET_AXIS = 0.6  # of the detector, on the axis' wider side


class Axis:
    """Columns are the file's. Nothing is sought until it is asked for."""

    def __init__(
        self,
        conversion: Conversion,
        sample: Sample,
        rays: Geometry,
        binning: int,
        given_tilt: float | None,
        notes: Notes,
    ) -> None:
        """``rays`` is the binned scan's geometry, with any centre and image."""
        self._conversion, self._sample, self._notes = conversion, sample, notes
        self._rays, self._binning, self._given_tilt = rays, binning, given_tilt
        self._slices, _, self._width = conversion.data.shape

    @cached_property
    def lean(self) -> tilt.Lean | None:
        """By which the frames are turned back."""
        if self._given_tilt is None:
            if self._found_lean:
                self._notes.assumptions["tilt"] = (
                    f"{self._leaning()}, so the frames are turned back"
                )
            return self._found_lean
        if not self._given_tilt:
            return None
        slope = math.tan(self._given_tilt)
        aligned = tilt.aligned(self._integrals(), self._sample.rows, slope, self._slices)
        center = self._center_in(aligned)
        return tilt.Lean(slope, (self._width - 1) / 2 if center is None else center)

    def center(self) -> float:
        found = self.lean.center if self.lean else self._center_in(self._integrals())
        return self.middle() if found is None else self._found(found)

    def _found(self, found: float) -> float:
        self._notes.assumptions["center"] = (
            f"the axis is at column {found:.2f} (found from the data)"
        )
        return found

    def middle(self) -> float:
        column = (self._width - 1) / 2
        self._notes.assumptions["center"] = (
            f"the axis is at column {column:.2f} (the detector's middle; the views do not show it)"
        )
        return column

    def doubt_a_given_center(self) -> None:
        if self._given_tilt is None and self.lean:
            doubt(
                f"{self._leaning()} and the frames are turned back, so center must be that of the "
                f"middle slice, near {self.lean.center:.1f}; tilt=0 leaves them as they are"
            )

    def doubt_one_center_for_all(self) -> None:
        """Of frames that are left as they are."""
        if self._found_lean:
            doubt(
                f"{self._leaning()}, so --center is right for one slice only; leave it out, or "
                "give --tilt and the middle slice's centre"
            )

    def whole_field(self, geometry: Geometry) -> tuple[int, int]:
        """The image's size. A whole turn about an axis near the detector's edge sees up to twice
        its width."""
        beam = geometry._beam
        if wider_side(beam) < _OFFSET_AXIS * beam.detectors or not covers_a_turn(geometry.angles):
            return geometry.size
        side = 2 * math.ceil(min(field_of_view(beam), beam.source_distance / 2**0.5 - 1))
        self._notes.assumptions["size"] = f"the image is {side} wide, for all that the turn sees"
        return side, side

    def _leaning(self) -> str:
        assert self._found_lean
        return f"the axis leans by {math.degrees(math.atan(self._found_lean.slope)):.3f} degrees"

    def _integrals(self) -> np.ndarray:
        return self._sample.integrals(self._conversion)

    def _center_in(self, sinograms: np.ndarray) -> float | None:
        if clues.contrast(sinograms.mean(axis=0)) > _CONTRAST_FOR_A_CENTER:
            with suppress(InputError):
                found = find_center(binned(sinograms, self._binning), self._rays)
                return found * self._binning + (self._binning - 1) / 2
        return None

    @cached_property
    def _found_lean(self) -> tilt.Lean | None:
        if self._slices < _FEWEST_SLICES or not can_find_center(self._rays):
            return None
        if not tilt.may_lean(self._centers(self._sample.rows, self._integrals()), self._slices):
            return None
        rows = spread_over(self._sample.band, _ROWS_FOR_A_TILT)
        return tilt.lean_of(
            self._centers(rows, self._conversion.read(rows, Counter())), self._slices
        )

    def _centers(self, rows: range, sinograms: np.ndarray) -> dict[int, float]:
        found = {
            row: self._center_in(sinogram[None])
            for row, sinogram in zip(rows, sinograms, strict=True)
            if clues.contrast(sinogram) > _CONTRAST_FOR_A_TILT
        }
        return {row: center for row, center in found.items() if center is not None}
