"""What a settings file says in any maker's words, and the checks that all makers share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._doubts import doubt
from ...._errors import InputError
from .naming import Naming
from .settings import Section, Settings

SQUARE = 1e-3  # the most by which a square pixel's sides differ, as a share

_BINNINGS = (1, 2, 3, 4)
_LOOSE = 0.1  # a SkyScan 1275's calibrated pixel is 8% from its camera's nominal one
_SLIGHT_TILT, _MOST_TILT = 0.1, 1.0  # degrees


class Region(NamedTuple):
    start: tuple[int, int]  # row, column
    shape: tuple[int, int]


@dataclass
class Setup:
    """Lengths are in metres. Rows and columns are 0-based, in frames of ``shape`` as stored."""

    to_axis: float  # from the source
    to_detector: float  # from the source
    voxel: float  # a pixel's side at the axis
    shape: tuple[int, int]
    first_number: int  # in the name of the first frame
    angles: np.ndarray  # in degrees; as they rise, the source's side moves to lower columns
    angles_from: str
    white: float | None  # the open beam's counts
    is_corrected: bool  # whether the scanner has applied its flats
    center_row: float | None = None
    center: float | None = None
    region: Region | None = None  # that the frames may have been cropped to
    spare_views: int = 0  # how many of the last frames may be absent from a whole scan
    remark: str = ""  # on the geometry, for the user


class Maker(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    marks: tuple[tuple[str, str], ...]  # sections and keys, of which its files have at least one
    naming: Callable[[Settings], Naming]
    setup: Callable[[Settings], Setup]


def not_modelled(mode: str, evidence: str) -> InputError:
    return InputError(f"it is {mode} ({evidence}); only one circular scan can be reconstructed")


def distances(section: Section, axis_key: str, detector_key: str, unit: str) -> tuple[float, float]:
    """From the source to the axis and to the detector."""
    to_axis, to_detector = section.length(axis_key, unit), section.length(detector_key, unit)
    if to_detector < to_axis:
        raise InputError(f"its {detector_key} is less than its {axis_key}")
    return to_axis, to_detector


def square_side(section: Section, width_key: str, height_key: str, unit: str) -> float:
    width = section.length(width_key, unit)
    height = section.length(height_key, unit) if height_key in section else width
    if not math.isclose(width, height, rel_tol=SQUARE):
        raise InputError(f"its {width_key} and {height_key} differ, but pixels must be square")
    return width


def check_voxel(settings: Settings, voxel: float, other: float, other_key: str) -> None:
    """``other`` is the voxel by a second key. Either may be binned."""
    ratio = max(voxel / other, other / voxel)
    if not any(math.isclose(ratio, binning, rel_tol=_LOOSE) for binning in _BINNINGS):
        doubt(
            f"{settings.path.name} gives voxels of {voxel * 1e6:.4g} um, which are used, but of "
            f"{other * 1e6:.4g} um by its {other_key}; check its distances and pixel sizes"
        )


def check_tilt(settings: Settings, section: Section, key: str) -> None:
    """Of the axis towards the source, which turning the frames cannot undo."""
    tilt = section.number(key, 0)
    if abs(tilt) > _MOST_TILT:
        raise not_modelled("a scan about a tilted axis", f"{key}={tilt:g}")
    if abs(tilt) > _SLIGHT_TILT:
        doubt(f"the {key} of {tilt:g} degrees in {settings.path.name} is not corrected")
