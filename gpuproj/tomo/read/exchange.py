"""Data Exchange, with what TomoScan adds to it at the APS."""

from typing import Any

import numpy as np

from ..._doubts import doubt
from ...io.hdf5 import as_text
from . import units
from .stacks import Joined, bare_scan
from .stored import Stored
from .tree import Node

FIELDS = {"flats": "data_white", "darks": "data_dark"}

_LEVELS = {
    "flats": "process/acquisition/flat_fields/flat_field_value",
    "darks": "process/acquisition/dark_fields/dark_field_value",
}
_ROTATION = "process/acquisition/rotation"
_OBJECTIVES = ("detection_system/objective", "objective", "detector/objective")


def groups_in(root: Node) -> list[Node]:
    """exchange, and then exchange_1 and the like."""
    named = [child for child in root.children if child.name.startswith("exchange")]
    return sorted((group for group in named if group.get("data")), key=lambda group: group.name)


def read(root: Node, group: Node) -> Stored:
    data = group.get("data")
    assert data is not None
    stored = bare_scan("Data Exchange", data.values() if len(data.shape) == 2 else data.dataset())
    if not stored.is_single:
        stored.axes = "sinograms" if data.attribute("axes").startswith("y:") else "projections"
    if len(stored.data.shape) != 3:
        return stored
    views = stored.data.shape[stored.axes == "sinograms"]
    stored.flats, stored.views_before_flats = _field(root, group, "flats", stored, views)
    stored.darks, _ = _field(root, group, "darks", stored, views)
    _add_angles(root, group, stored, views)
    stored.pixel_size = units.pixel_size(None, _pixel_size(root))
    return stored


def own_frames(group: Node, role: str) -> Any:
    """The flats or darks, or None. The file may have no projections."""
    parts = _parts(group, role)
    return _joined(parts) if parts else None


def _parts(group: Node, role: str) -> list[Node]:
    """The datasets of flats or darks that hold frames, in the order of their taking."""
    nodes = (group.get(FIELDS[role] + ending) for ending in ("_pre", "", "_post"))
    parts = [node for node in nodes if node and not _is_placeholder(node)]
    return parts[::2] if len(parts) == 3 else parts  # the plain one then repeats the others


def _is_placeholder(node: Node) -> bool:
    """A camera that took no such frames leaves none, or one of zeros."""
    absent = node.absent_frames()
    if len(node.shape) != 3 or node.shape[0] > 1:
        return 0 in node.shape
    return bool(absent.all()) or not node.values().any()


def _joined(parts: list[Node], axis: int = 0) -> Any:
    if len(parts) == 1:
        return parts[0].dataset()
    if axis == 1:
        return np.concatenate([part.values() for part in parts], axis=-2)
    stacks = [part.dataset() if len(part.shape) == 3 else part.values()[None] for part in parts]
    return Joined([(part.path, stack) for part, stack in zip(parts, stacks, strict=True)])


def _field(
    root: Node, group: Node, role: str, stored: Stored, views: int
) -> tuple[Any, np.ndarray | None]:
    """The flats or darks, and how many views were taken before each."""
    axis = int(stored.axes == "sinograms")
    parts = _parts(group, role)
    if not parts:
        return _level_field(root, group, role, stored), None
    stack = _joined(parts, axis)
    if len(stack.shape) != 3:
        return stack, None
    if any(part.name != FIELDS[role] for part in parts):
        is_after = [parts[0].name.endswith("_post"), True][: len(parts)]
        counts = [part.shape[axis] if len(part.shape) == 3 else 1 for part in parts]
        return stack, views * np.repeat(is_after, counts)
    routes = _routes(root)
    is_view, is_own = routes == "data", routes == FIELDS[role]
    if (is_view.sum(), is_own.sum()) != (views, stack.shape[axis]):
        return stack, None
    return stack, np.cumsum(is_view)[is_own]


def _level_field(root: Node, group: Node, role: str, stored: Stored) -> np.ndarray | None:
    """One even frame, at the level that TomoScan records in place of frames."""
    level = _setting(root, _LEVELS[role])
    if not level or level < 0:
        if group.get(FIELDS[role]):
            stored.passed_over.append(f"the empty {FIELDS[role]}")
        return None
    stored.choices[role] = f"the file has no {role}, so its recorded level of {level:g} is used"
    shape = list(stored.data.shape)
    shape[stored.axes == "sinograms"] = 1
    return np.broadcast_to(np.float32(level), shape)


def _setting(root: Node, *paths: str) -> float | None:
    node = root.first(*paths)
    return node.number() if node else None


def _routes(root: Node) -> np.ndarray:
    """For each frame that the camera delivered, the name of the dataset that it went to."""
    node = root.get("defaults/HDF5FrameLocation")
    if not node or node.lost:
        return np.array([], str)
    paths = node.values().ravel()
    return np.array([as_text(path).rpartition("/")[2] for path in paths], str)


def _triggers(root: Node, views: int) -> np.ndarray | None:
    """Each view's place among those that were asked for, if the camera's counter tells."""
    node, routes = root.get("defaults/NDArrayUniqueId"), _routes(root)
    if not node or len(node.shape) != 1:
        return None
    counter = node.values().astype(int)
    is_view = routes == "data" if routes.size else np.ones(len(counter), bool)
    if len(is_view) != len(counter) or is_view.sum() != views or not views:
        return None
    places = (counter - np.cumsum(~is_view))[is_view]
    return places - places[0] if (np.diff(places) > 0).all() else None


def _add_angles(root: Node, group: Node, stored: Stored, views: int) -> None:
    if theta := group.get("theta"):
        stored.angles, stored.angle_units = theta.angles()
        asked = len(stored.angles)
        places = _triggers(root, views) if asked > views else None
        if places is not None and places[-1] < asked:
            stored.angles = stored.angles[places]
            _warn_of_drops(asked - views)
        return
    start = _setting(root, f"{_ROTATION}/rotation_start", f"{_ROTATION}/start")
    step = _setting(root, f"{_ROTATION}/rotation_step", f"{_ROTATION}/step")
    if start is None or not step:
        return
    places = _triggers(root, views)
    if places is None:
        places = np.arange(views)
    elif places[-1] >= views:
        _warn_of_drops(places[-1] + 1 - views)
    stored.angles, stored.angle_units = start + step * places, "degrees"
    stored.choices["angles"] = f"the planned angles, from {start:g} in steps of {step:g} degrees"


def _warn_of_drops(count: int) -> None:
    doubt(
        f"{count} of the planned views were dropped; the others have their angles by the "
        "camera's frame counter, taking the first view for the first angle"
    )


def _pixel_size(root: Node) -> float | None:
    instrument = root.get("measurement/instrument")
    if not instrument:
        return None
    at_axis = [f"{place}/resolution" for place in _OBJECTIVES]
    at_axis += ["detector/actual_pixel_size_x", "detector/x_actual_pixel_size"]
    for node in filter(None, map(instrument.get, at_axis)):
        if size := node.metres("microns"):
            return size
    pixel = instrument.first("detector/pixel_size", "detector/pixel_size_x")
    size = pixel.metres("microns") if pixel else None
    names = ("magnification", "camera_objective")
    lenses = [f"{place}/{name}" for place in _OBJECTIVES for name in names]
    magnification = _setting(instrument, *lenses)
    return size / abs(magnification) if size and magnification else None
