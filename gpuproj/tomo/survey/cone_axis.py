"""A cone's axis, and the roll of its detector.

A whole turn shows them as the mirror of its mean view, or failing that row by row, as a fan does.
A shorter scan has them where it can be fitted best.
"""

import math
from collections import Counter
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from ..._doubts import doubt
from ..._errors import InputError
from .. import tilt
from ..center import covers_a_turn, find_center, narrowest_overlap
from ..cone.geometry import ConeBeam
from ..conversion import Conversion
from . import clues, cone_angles, turns
from .axis import Axis
from .notes import Notes
from .overview import Overview, Pose
from .sample import Sample

_FEWEST = 12  # columns and views that can show anything, and rows that can show a roll
_OFFSET_SOURCE = 0.1  # of the rows, from their middle
_NEAR_THE_LIMIT = 1.3
_MOST_ASYMMETRY = 0.5
# A roll is believed if it leaves under so much of the flaw. One ball is mirrored at any slope.
_OF_THE_ASYMMETRY, _OF_THE_MISFIT = 0.5, 0.9
_CONTRAST = 3  # over that of noise


class ConeAxis(Axis):
    def __init__(
        self,
        conversion: Conversion,
        sample: Sample,
        rays: ConeBeam,
        given_tilt: float | None,
        notes: Notes,
    ) -> None:
        """``rays`` is the geometry of the frames as they are stored, with the file's centre."""
        super().__init__(conversion, sample, rays._fan, 1, given_tilt, notes)
        self._cone = rays
        self._is_whole_turn = covers_a_turn(rays.angles[conversion.views])
        self._poses: dict[float, Pose] = {}  # the best with each slope

    @cached_property
    def angles(self) -> np.ndarray:
        angles, overview = self._cone.angles, self._overview
        if overview is None:
            return angles
        misfit = cache(lambda factor: overview.misfit(factor * angles, self._first_pose))
        if self._notes.source_of_angles == "guessed":
            source = self._cone._fan._beam.source_distance / self._width
            if turns.may_lack_a_turn(self._integrals(), source):
                cone_angles.check_whole_turn(misfit)
        return cone_angles.in_the_right_sense(angles, misfit, self._notes)

    @property
    def mirrors_frames(self) -> bool:
        """A sample that turns the other way looks like its mirror image, seen from behind in
        mirrored frames. With no angles to go by that is as likely, and it leaves the volume lying
        as it would if the views had shown nothing."""
        is_guess = self._notes.source_of_angles == "guessed"
        return is_guess and not np.array_equal(self.angles, self._cone.angles)

    @cached_property
    def lean(self) -> tilt.Lean | None:
        if not self._given_tilt or self._goes_by_rows:
            return super().lean
        slope = math.tan(self._given_tilt)
        return tilt.Lean(slope, self._pose_with(slope).center)

    def center(self) -> float:
        if self._goes_by_rows:
            return super().center()
        if self._overview is None:
            return self.middle()
        return self._found(self.lean.center if self.lean else self._pose_with(0.0).center)

    def _found(self, found: float) -> float:
        overlap = 2 * min(found, self._width - 1 - found) + 1
        if overlap < _NEAR_THE_LIMIT * narrowest_overlap(self._width):
            doubt("the axis is too near the detector's edge to be found surely; give --center")
        return super()._found(found)

    def middle(self) -> float:
        if self._cone.center == (self._width - 1) / 2:
            return super().middle()
        self._notes.assumptions["center"] = (
            f"the axis is at column {self._cone.center:.2f} (the file's; the views do not show it)"
        )
        return self._cone.center

    def whole_height(self, geometry: ConeBeam) -> int:
        """The volume's slices. Its middle is level with the source, so if that is off the
        detector's middle, the rows at one end see beyond it."""
        rows = geometry.detectors[0]
        beyond = round(abs(geometry.center_row - (rows - 1) / 2))
        if beyond > _OFFSET_SOURCE * rows:
            slices = rows + 2 * beyond
            self._notes.add("size", f"the volume has {slices} slices, for all that the rows see")
            return slices
        if beyond:
            self._notes.add("size", f"the volume leaves out what {beyond} rows at one end see")
        return rows

    @cached_property
    def _overview(self) -> Overview | None:
        """None if the scan is too small or too blank to show anything."""
        if min(self._width, len(self._conversion.views)) < _FEWEST:
            return None
        overview = Overview(self._conversion, self._cone)
        contrast = max(map(clues.contrast, [overview.mean_view, *overview.small]))
        return overview if contrast > _CONTRAST else None

    @cached_property
    def _first_pose(self) -> Pose:
        """It hardly depends on the sense of rotation."""
        if self._is_whole_turn:
            return self._mirror_pose or Pose(self._center_by_rows, 0.0)
        return Pose(self._center_in_plane(self._cone.angles, 0.0) or self._cone.center, 0.0)

    @cached_property
    def _center_by_rows(self) -> float:
        assert self._overview
        return self._center_in(self._integrals()) or self._overview.rough_center()

    @cached_property
    def _mirror_pose(self) -> Pose | None:
        overview = self._overview
        if not (overview and self._is_whole_turn and self._slices >= _FEWEST):
            return None
        mirror = overview.mirror
        pose = overview.least(mirror.asymmetry, Pose(self._center_by_rows, 0.0), 1)
        overlaps = mirror.overlaps_at(self._center_by_rows) and mirror.overlaps_at(pose.center)
        return pose if overlaps and mirror.asymmetry(pose) < _MOST_ASYMMETRY else None

    @property
    def _goes_by_rows(self) -> bool:
        return self._is_whole_turn and self._mirror_pose is None

    def _flaw(self, pose: Pose) -> float:
        """Its square root is in proportion to the pose's error."""
        assert self._overview
        if self._mirror_pose:
            return self._overview.mirror.asymmetry(pose)
        return self._overview.misfit(self.angles, pose) ** 2

    @cached_property
    def _found_lean(self) -> tilt.Lean | None:
        if self._goes_by_rows:
            return super()._found_lean
        if (overview := self._overview) is None or self._slices < _FEWEST:
            return None
        pose = self._mirror_pose or overview.least(self._flaw, self._first_pose, overview.binning)
        share = _OF_THE_ASYMMETRY if self._mirror_pose else _OF_THE_MISFIT
        is_better = self._flaw(pose) < share * self._flaw(self._pose_with(0.0))
        if not (is_better and tilt.matters(pose.slope, max(self._cone.detectors))):
            return None
        if abs(pose.slope) > 0.99 * tilt.MOST_SLOPE:
            doubt(
                f"the axis may lean by more than the {tilt.MOST_DEGREES} degrees that can be "
                "corrected; turn the frames upright, or check --horizontal"
            )
        return tilt.Lean(pose.slope, self._refined(pose).center)

    def _pose_with(self, slope: float) -> Pose:
        if (overview := self._overview) is None:
            return Pose(self._cone.center, slope)
        if slope not in self._poses:
            start = Pose(self._first_pose.center, slope)
            scale = 1 if self._mirror_pose else overview.binning
            best = overview.least(self._flaw, start, scale, turns=False)
            self._poses[slope] = self._refined(best)
        return self._poses[slope]

    def _refined(self, pose: Pose) -> Pose:
        """The source's plane has all the detail that the small scan lacks, if it has a sample."""
        assert self._overview
        fine = None if self._mirror_pose else self._center_in_plane(self.angles, pose.slope)
        is_near = fine is not None and abs(fine - pose.center) < 0.25 * self._overview.binning
        return Pose(fine, pose.slope) if fine is not None and is_near else pose

    def _center_in_plane(self, angles: np.ndarray, slope: float) -> float | None:
        """Carried along the slope to the middle row."""
        row = int(np.clip(round(self._cone.center_row), 0, self._slices - 1))
        sinogram = self._conversion.read(range(row, row + 1), Counter())[0]
        if clues.contrast(sinogram) > _CONTRAST:
            with suppress(InputError):
                found = find_center(sinogram, self._cone._like(angles=angles)._fan)
                return found - slope * (row - (self._slices - 1) / 2)
        return None
