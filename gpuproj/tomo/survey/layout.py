"""Which way a stack lies."""

from typing import Any

import numpy as np

from ... import _checks
from ..._errors import InputError
from ..frames import AXES, Frames, spread_over, transposed
from ..read.stored import Stored
from . import clues
from .notes import Notes

_SHORTEST_AXIS = 16  # along which a stack shows what it holds
_WHOLE_FRAMES = 12


def oriented(
    stored: Stored, axes: str | None, horizontal: bool | None, angles: Any, notes: Notes
) -> Frames:
    """With a horizontal axis, the stacks in ``stored`` are turned."""
    axes = stored.axes if stored.is_single else axes or stored.axes
    if axes is not None:
        _checks.choice("axes", axes, AXES)
    if horizontal and axes == "sinograms":
        raise InputError("it holds sinograms, so it has no frames to turn (--horizontal)")
    if horizontal is None and axes != "sinograms":
        horizontal = _is_horizontal(stored.data, notes)
    if horizontal:
        stored.data, stored.flats, stored.darks = (
            None if stack is None else transposed(stack)
            for stack in (stored.data, stored.flats, stored.darks)
        )
        stored.pixel_size = stored.pixel_size and stored.pixel_size[::-1]
        stored.center, stored.center_row = stored.center_row, stored.center
        return Frames(stored.data, "projections")
    return Frames(stored.data, axes or _axes(stored.data, angles, notes))


def _is_horizontal(stack: Any, notes: Notes) -> bool:
    if min(stack.shape) < _SHORTEST_AXIS:
        return False
    step = max(stack.shape[1:]) // 256 + 1
    numbers = spread_over(range(stack.shape[0]), _WHOLE_FRAMES)
    steps = (min(step, side // _SHORTEST_AXIS) for side in stack.shape[1:])
    rows, columns = (slice(None, None, own) for own in steps)
    frames = np.concatenate([np.asarray(stack[k : k + 1, rows])[..., columns] for k in numbers])
    if (is_horizontal := clues.is_horizontal(frames)) is None:
        raise InputError(
            "the sample seems to move up and down in the frames, not sideways; say how the "
            "rotation axis runs with --horizontal or --vertical (horizontal=)"
        )
    if is_horizontal:
        notes.assumptions["vertical"] = "the rotation axis is horizontal in the frames"
    return is_horizontal


def _axes(stack: Any, angles: Any, notes: Notes) -> str:
    """The views are the axis that matches the angles, or along which the object moves."""
    first, second, _ = stack.shape
    if angles is not None and (first == np.size(angles)) != (second == np.size(angles)):
        views_first = first == np.size(angles)
    elif min(first, second) < _SHORTEST_AXIS:
        views_first = first >= second
    else:
        readings = [Frames(stack, axes) for axes in AXES]
        cuts = [frames.read(spread_over(range(frames.shape[0]))) for frames in readings]
        likeness = list(map(clues.likeness_to_views, cuts))
        views_first = likeness[0] >= likeness[1]
    order = "(view, slice, detector)" if views_first else "(slice, view, detector)"
    notes.assumptions["axes"] = f"the stack holds {AXES[not views_first]}: {order}"
    return AXES[not views_first]
