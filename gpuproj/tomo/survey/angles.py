"""The angle of each view."""

import math
from typing import Any

import numpy as np

from ... import _checks
from ..._doubts import doubt
from ..._errors import InputError
from ..geometry import checked_angles
from ..read.angle_lists import for_views
from ..read.stored import Stored
from . import turns
from .notes import Notes


def angles_of(stored: Stored, given: Any, sample: np.ndarray, notes: Notes) -> np.ndarray:
    """In radians. ``sample`` has the line integrals of a few slices."""
    views, listed = sample.shape[1], stored.angles
    if given is None and listed is not None:
        listed = _one_a_view(np.ravel(listed), views)
        if views == 1 or np.ptp(listed):
            return _in_radians(listed, stored.angle_units, sample, notes)
        doubt("the file gives every view the same angle, so its angles are not used")
    if given is None:
        notes.source_of_angles = "guessed"
        return _spaced(_whole_range(sample, stored, notes), sample)
    notes.source_of_angles = "given"
    angles = _spaced(given, sample) if isinstance(given, slice) else _one_a_view(given, views)
    if _units_shown(sample, angles) == "degrees":
        doubt("the angles seem to be in degrees, but angles= takes radians")
    as_typed = np.degrees(angles)
    if _units_shown(sample, as_typed) == "radians":
        doubt("the angles seem to have been in radians already; --angles takes degrees")
    return angles


def _spaced(arc: slice, sample: np.ndarray) -> np.ndarray:
    start, stop = (_checks.number("angles", end, -np.inf) for end in (arc.start, arc.stop))
    if np.isnan(sample[:, [0, -1]]).all(axis=(0, 2)).any():
        doubt(
            "frames at an end of the scan were left out, but keep their share of the angles; if "
            "they are flats or darks, take them out of it"
        )
    return checked_angles(np.linspace(start, stop, sample.shape[1], endpoint=False))


def _one_a_view(listed: Any, views: int) -> np.ndarray:
    angles = checked_angles(for_views(checked_angles(listed), views))
    if len(angles) != views:
        raise InputError(f"there are {len(angles)} angles for {views} views")
    return angles


def _whole_range(sample: np.ndarray, stored: Stored, notes: Notes) -> slice:
    """A cone needs more than half a turn. `ConeAxis` checks that it has a whole one."""
    turn, views = 360 if stored.is_cone else _turn(sample, stored.fan), sample.shape[1]
    notes.add("angles", f"{views} evenly spaced views from 0 up to {turn} degrees")
    return slice(0, math.radians(turn))


def _turn(sample: np.ndarray, fan: tuple[float, float] | None) -> int:
    """In degrees."""
    if turns.is_too_sparse(sample):
        doubt(
            "it has no angles, and its views are too few or too unlike to check that they cover "
            "180 degrees; give --angles"
        )
        return 180
    depth = math.inf if fan is None else sum(fan)
    is_whole = turns.is_whole_turn(sample, depth / sample.shape[2])
    if is_whole is None:
        raise InputError(
            "it has no angles, and its views do not show whether they cover 180 degrees, 360 or "
            "another range; give --angles START:STOP (angles=)"
        )
    if not is_whole and turns.may_be_another_range(sample):
        doubt(
            "it has no angles, and its views fit 180 degrees only roughly: the range is another, "
            "or the sample moved; give --angles"
        )
    return 360 if is_whole else 180


def _in_radians(listed: np.ndarray, said: str, sample: np.ndarray, notes: Notes) -> np.ndarray:
    units = _units_shown(sample, listed) or said
    if not units:
        if 3 * np.pi <= np.ptp(listed) < 20:
            raise InputError(
                f"its angles span {np.ptp(listed):.3g}, which could be degrees or radians; "
                "give them in degrees with --angles"
            )
        units = "radians" if np.ptp(listed) < 3 * np.pi else "degrees"
    if units != said:
        notes.add("angles", f"the file's angles are in {units}")
    if said and units != said:
        doubt(f"the angles should be {said}, but fit the views only as {units}; see --angles")
    return checked_angles(listed if units == "radians" else np.radians(listed))


def _units_shown(sample: np.ndarray, listed: np.ndarray) -> str | None:
    if np.ptp(listed) <= 2.1 * np.pi:
        # As degrees, they would be no scan at all.
        is_a_scan = len(listed) >= 8 and np.ptp(listed) > 1.5
        return "radians" if is_a_scan else None
    if turns.orders_better(sample, listed, np.radians(listed)):
        return "radians"
    return "degrees" if turns.orders_better(sample, np.radians(listed), listed) else None
