"""A scanner's setup and its frames, checked against each other and made into a `Stored`."""

from pathlib import Path

import numpy as np

from ...._doubts import doubt
from ...._errors import InputError
from .. import roles
from ..folder import images_in, stack_of
from ..series import Series, series_among
from ..stored import Stored
from .setup import Region, Setup


def assembled(maker: str, path: Path, setup: Setup, frames: dict[int, Path]) -> Stored:
    """``path`` is that of the settings file, and ``frames`` are by their numbers."""
    by_view = _views(path, setup, frames)
    paths = list(by_view.values())
    views = Series(paths, [frame.stem for frame in paths], None)
    stored = Stored(f"{maker} folder", stack_of([views]), "projections", kind="counts")
    if stored.data.shape[0] != len(paths):
        raise InputError("its frames must be one to a file, but some have several pages")
    stored.angles, stored.angle_units = setup.angles[list(by_view)], "degrees"
    stored.choices["angles"] = f"the angles are from {setup.angles_from}"
    _add_cone(stored, path, setup)
    others = series_among(list(set(images_in(path.parent)) - set(paths)), path.parent)
    _add_fields(stored, path, setup, views, others)
    return stored


def _views(path: Path, setup: Setup, frames: dict[int, Path]) -> dict[int, Path]:
    """The frames by their places among the angles. One more, which closes the scan, is left out."""
    count, first = len(setup.angles), min(setup.first_number, *frames)
    by_view = {number - first: frame for number, frame in frames.items()}
    if (last := max(by_view)) > count or min(by_view) == count:
        raise InputError(
            f"it describes {count} views, but the frames go on to {by_view[last].name}"
        )
    by_view.pop(count, None)
    if missing := sorted(set(range(count - setup.spare_views)) - set(by_view)):
        doubt(
            f"the frames lack {len(missing)} of the {count} views in {path.name}, from number "
            f"{missing[0] + first} on; each of the others has the angle of the number in its name"
        )
    return by_view


def _add_cone(stored: Stored, path: Path, setup: Setup) -> None:
    rows, columns = stored.data.shape[1:]
    (top, left), binning = _placing(setup, (rows, columns))
    voxel = binning * setup.voxel
    pitch = voxel * setup.to_detector / setup.to_axis
    stored.is_cone, stored.pixel_size = True, (voxel, voxel)
    stored.fan = (setup.to_axis / pitch, (setup.to_detector - setup.to_axis) / pitch)

    def in_frames(place: float, start: int) -> float:
        return (place - start - (binning - 1) / 2) / binning

    level = (setup.shape[0] - 1) / 2 if setup.center_row is None else setup.center_row
    level = in_frames(level, top)
    stored.center_row = None if level == (rows - 1) / 2 else level
    stored.center = None if setup.center is None else in_frames(setup.center, left)
    if not -0.5 <= level <= rows - 0.5:
        doubt(f"by {path.name}, the source is level with row {level:g}, which is off the frames")
    said = [
        f"a cone beam as in {path.name}, with the axis {setup.to_axis * 1e3:.6g} mm and the "
        f"detector {setup.to_detector * 1e3:.6g} mm from the source, which is level with row "
        f"{level:g}",
        f"the frames were binned {binning} x {binning} since" if binning > 1 else "",
        setup.remark,
    ]
    stored.choices["cone"] = "; ".join(filter(None, said))


def _placing(setup: Setup, shape: tuple[int, int]) -> tuple[tuple[int, int], int]:
    """The row and column at which frames of this shape start, and how they were binned."""
    if setup.region and setup.region.shape == shape != setup.shape:
        return setup.region.start, 1
    for region in filter(None, [Region((0, 0), setup.shape), setup.region]):
        binning = max(1, region.shape[1] // shape[1])
        if tuple(side // binning for side in region.shape) == shape:
            return region.start, binning
    raise InputError(
        f"it describes frames of {setup.shape[0]} rows and {setup.shape[1]} columns, but they have "
        f"{shape[0]} and {shape[1]}, which no binning explains; use the frames as they were taken"
    )


def _add_fields(
    stored: Stored, path: Path, setup: Setup, views: Series, others: list[Series]
) -> None:
    """Flats and darks that a scanner has applied are often left beside the frames."""
    flats, darks = (
        [s for s in others if not s.is_png and roles.role_beside(s.name, views.name) == role]
        for role in ("flats", "darks")
    )
    used = [] if setup.is_corrected or not flats else flats + darks
    stored.passed_over = [str(series) for series in others if series not in used]
    if used:
        stored.flats, stored.darks = stack_of(flats), stack_of(darks) if darks else None
        stored.choices["flats"] = f"{path.name} tells of no flat field, so {flats[0]} is applied"
    elif setup.white is not None:
        stored.white = setup.white
        stored.flats = np.broadcast_to(np.float32(setup.white), (1, *stored.data.shape[1:]))
        stored.choices["flats"] = f"the open beam is {setup.white:g} everywhere, as in {path.name}"
