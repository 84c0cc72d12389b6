"""A cone's axis, the roll of its detector, and the sense in which it turns."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from ..._errors import InputError
from .. import tilt
from ..center import covers_a_turn, find_center
from ..cone.geometry import ConeBeam
from ..conversion import Conversion
from ..doubts import doubt
from . import clues
from .axis import Axis
from .notes import Notes
from .overview import Overview, Pose
from .sample import Sample

_FEWEST = 12  # rows, columns and views, that can show anything
_MOST_ASYMMETRY = 0.5
# A rival fits clearly better if it leaves under so much of the misfit or the asymmetry.
_OTHER_SENSE, _OTHER_ARC, _WITH_A_ROLL = 0.97, 0.7, 0.9
_RIVAL_ARCS = (180, 200, 230, 270)  # degrees
_CONTRAST = 3  # over that of noise

_NEGATED = "they are negated, since the views fit that better"
_MIRRORED = (
    "the views fit only if the frames are mirrored, so they are turned over; if the sample turned "
    "the other way, the volume is its mirror image, and 0:-360 puts that right"
)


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

    @cached_property
    def angles(self) -> np.ndarray:
        """A fan tells the two senses apart, where parallel rays would give a mirror image."""
        angles, overview, source = self._cone.angles, self._overview, self._notes.source_of_angles
        if overview is None:
            return angles
        misfit = partial(overview.misfit, pose=self._first_pose)
        as_they_are, reversed_ = misfit(angles), misfit(-angles)
        if source == "guessed":
            rivals = (sense * arc / 360 * angles for arc in _RIVAL_ARCS for sense in (1, -1))
            if min(map(misfit, rivals)) < _OTHER_ARC * min(as_they_are, reversed_):
                raise InputError(
                    "it has no angles, and its views do not cover 360 degrees; give --angles "
                    "START:STOP (angles=)"
                )
        if reversed_ >= _OTHER_SENSE * as_they_are:
            return angles
        if source == "given":
            doubt("the views fit better if the sample turns the other way; negate the --angles")
            return angles
        self._notes.add("angles", _MIRRORED if source == "guessed" else _NEGATED)
        return -angles

    @property
    def mirrors_frames(self) -> bool:
        """A sample that turns the other way looks like its mirror image, seen from behind in
        mirrored frames. With no angles to go by that is as likely, and it leaves the volume lying
        as it would if the views had shown nothing."""
        is_guess = self._notes.source_of_angles == "guessed"
        return is_guess and not np.array_equal(self.angles, self._cone.angles)

    @cached_property
    def lean(self) -> tilt.Lean | None:
        if not self._given_tilt:
            return super().lean
        slope = math.tan(self._given_tilt)
        return tilt.Lean(slope, self._pose_with(slope).center)

    def center(self) -> float:
        if self._overview is None:
            return self.middle()
        return self._found(self.lean.center if self.lean else self._pose_with(0.0).center)

    def middle(self) -> float:
        if self._cone.center == (self._width - 1) / 2:
            return super().middle()
        self._notes.assumptions["center"] = (
            f"the axis is at column {self._cone.center:.2f} (the file's; the views do not show it)"
        )
        return self._cone.center

    @cached_property
    def _overview(self) -> Overview | None:
        """None if the scan is too small or too blank to show anything."""
        if min(*self._cone.detectors, len(self._conversion.views)) < _FEWEST:
            return None
        overview = Overview(self._conversion, self._cone)
        return overview if max(map(clues.contrast, overview.small)) > _CONTRAST else None

    @cached_property
    def _first_pose(self) -> Pose:
        """It does not depend on the sense of rotation."""
        assert self._overview
        if self._is_whole_turn:
            return self._least(self._asymmetry, Pose(self._overview.rough_center(), 0.0), 1)
        return Pose(self._center_in_plane(self._cone.angles, 0.0) or self._cone.center, 0.0)

    @cached_property
    def _asymmetry(self) -> Callable[[Pose], float]:
        assert self._overview
        return self._overview.mirror().asymmetry

    @cached_property
    def _has_mirror(self) -> bool:
        return self._is_whole_turn and self._asymmetry(self._first_pose) < _MOST_ASYMMETRY

    def _flaw(self, pose: Pose) -> float:
        """Its square root is in proportion to the pose's error."""
        assert self._overview
        if self._has_mirror:
            return self._asymmetry(pose)
        return self._overview.misfit(self.angles, pose) ** 2

    @cached_property
    def _found_lean(self) -> tilt.Lean | None:
        if self._overview is None:
            return None
        pose = self._first_pose
        if not self._has_mirror:
            pose = self._least(self._flaw, pose, self._overview.binning)
        is_better = self._flaw(pose) < _WITH_A_ROLL * self._flaw(self._pose_with(0.0))
        if not (is_better and tilt.matters(pose.slope, max(self._cone.detectors))):
            return None
        return tilt.Lean(pose.slope, self._refined(pose).center)

    def _pose_with(self, slope: float) -> Pose:
        if self._overview is None:
            return Pose(self._cone.center, slope)
        if slope not in self._poses:
            start = Pose(self._first_pose.center, slope)
            scale = 1 if self._has_mirror else self._overview.binning
            self._poses[slope] = self._refined(self._least(self._flaw, start, scale, turns=False))
        return self._poses[slope]

    @cached_property
    def _poses(self) -> dict[float, Pose]:
        return {}

    def _refined(self, pose: Pose) -> Pose:
        """The source's plane has all the detail that the small scan lacks, if it has a sample."""
        assert self._overview
        fine = None if self._has_mirror else self._center_in_plane(self.angles, pose.slope)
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

    def _least(
        self, flaw: Callable[[Pose], float], start: Pose, scale: float, turns: bool = True
    ) -> Pose:
        """The search counts in steps of ``scale`` columns, at the middle and at the ends."""
        from scipy.optimize import minimize

        units = np.array([scale, 2 * scale / max(self._cone.detectors)])[: 1 + turns]

        def pose_at(steps: np.ndarray) -> Pose:
            moved = np.array(start) + np.pad(steps * units, (0, 1 - turns))
            slope = np.clip(moved[1], -tilt.MOST_SLOPE, tilt.MOST_SLOPE)
            return Pose(float(np.clip(moved[0], 0, self._width - 1)), float(slope))

        corners = np.vstack([0 * units, 0.7 * np.eye(len(units))])
        options = {"initial_simplex": corners, "xatol": 0.03, "fatol": np.inf, "maxfev": 80}
        found = minimize(
            lambda steps: flaw(pose_at(steps)), corners[0], method="Nelder-Mead", options=options
        )
        return pose_at(found.x)
