"""Lists of angles that are kept beside the frames."""

import itertools
import re
from pathlib import Path

import numpy as np

from ... import _files
from ..._doubts import doubt
from ..._errors import InputError
from ...io.numbers import parse_vector
from ...io.read import read_vector
from ...io.text import read_text, suffix_of
from .stored import Stored

TILT_SUFFIXES = (".tlt", ".rawtlt", ".mdoc")  # always in degrees; the most refined comes first

_LIST_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".npy")
_LIST_NAME = re.compile(r"(?<!tri)(?<!rect)angle|theta|tilt", re.I)
_UNIT = re.compile(r"(?<![a-z])(deg|rad)(?:ree|ian)?s?(?![a-z])")
_SECTION = re.compile(r'^[ \t"]*\[\s*(\w+)\s*=(.*)\].*$', re.M)
_TILT = re.compile(r'^[ \t"]*TiltAngle\s*=([^\n"]*)', re.M | re.I)
_JITTER = 0.02  # of a step, by which a motor at rest may seem to move


def for_views(listed: np.ndarray, views: int) -> np.ndarray:
    """Drop the repeated lines that stand for flats and darks, if one way leaves ``views`` angles.

    >>> for_views(np.array([0, 0, 0, 60, 120, 0, 0]), 3).tolist()
    [0, 60, 120]
    """
    if listed.ndim != 1 or not 1 < views < len(listed) or not np.isfinite(listed).all():
        return listed
    jitter = _JITTER * np.ptp(listed) / views
    starts = np.flatnonzero(np.r_[True, np.abs(np.diff(listed)) > jitter])
    repeated = np.diff(starts, append=len(listed)) > 1
    values = listed[starts]
    readings = {tuple(values[kept]) for kept in _ways_to_keep(values, repeated)}
    fitting = [np.array(reading) for reading in readings if len(reading) == views]
    if len(fitting) > 1:
        fitting = [angles for angles in fitting if np.ptp(np.diff(angles)) < 10 * jitter]
    return fitting[0] if len(fitting) == 1 else listed


def _ways_to_keep(values: np.ndarray, repeated: np.ndarray) -> list[np.ndarray]:
    """A run of repeats holds one view or none: the motor may have been parked elsewhere."""
    if len(values) < 2:
        return []
    steps = np.diff(values)
    in_order = steps[:-1] * steps[1:] > 0
    middles = (np.ones_like(in_order), in_order, np.zeros_like(in_order))
    ways = itertools.product((True, False), middles, (True, False))
    return [~repeated | np.r_[first, middle, last] for first, middle, last in ways]


def lists_in(folder: Path) -> list[Path]:
    """The files whose names say that they list angles."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != ".")
    tilts = [path for suffix in TILT_SUFFIXES for path in files if suffix_of(path) == suffix]
    named = [path for path in files if _LIST_NAME.search(path.name)]
    return tilts + [path for path in named if suffix_of(path) in _LIST_SUFFIXES]


def use_list(stored: Stored, paths: list[Path], numbers: np.ndarray | None = None) -> None:
    """Take the angles from the first list that fits.

    ``numbers`` are the views' places in a series of which some files are missing.
    """
    for path in paths:
        if stored.angles is not None:
            stored.passed_over.append(path.name)
            continue
        try:
            stored.angles = _fitting_angles(path, stored.data.shape[0], numbers)
        except InputError as error:
            doubt(f"{error}; it is not used, so mend it or give --angles")
            continue
        stored.angle_units = _units_of(path)
        stored.choices["angles"] = f"the angles are those in {path.name}"


def read_list(path: Path) -> np.ndarray:
    """The angles in a .mdoc file, or in any vector."""
    if suffix_of(path) != ".mdoc":
        return read_vector(path)
    with _files.reading(path):
        return _mdoc_angles(read_text(path))


def _fitting_angles(path: Path, views: int, numbers: np.ndarray | None) -> np.ndarray:
    listed = read_list(path)
    if not np.isfinite(listed).all():
        raise InputError(f"{path}: some of its angles are not finite")
    angles = for_views(listed, views)
    if len(angles) == views:
        return angles
    if numbers is not None and len(listed) == numbers[-1] + 1:
        return listed[numbers]
    raise InputError(f"{path}: it has {len(listed)} angles for {views} views")


def _units_of(path: Path) -> str:
    if suffix_of(path) in TILT_SUFFIXES:
        return "degrees"
    text = path.name if suffix_of(path) == ".npy" else f"{path.name} {read_text(path)}"
    said = set(_UNIT.findall(text.lower()))
    return {"deg": "degrees", "rad": "radians"}[said.pop()] if len(said) == 1 else ""


def _mdoc_angles(text: str) -> np.ndarray:
    """SerialEM has a section for each image, whose ZValue is its place in the stack."""
    parts = _SECTION.split(text)[1:]
    angles: dict[float, float] = {}
    for kind, label, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if kind.lower() != "zvalue":
            continue
        place, tilts = _number(label, "ZValue"), _TILT.findall(body)
        if len(tilts) != 1 or place in angles:
            raise InputError(f"the ZValue {place:g} must have one section, with one TiltAngle")
        angles[place] = _number(tilts[0], "TiltAngle")
    if not angles:
        raise InputError("it has no ZValue sections")
    return np.array([angles[place] for place in sorted(angles)])


def _number(text: str, field: str) -> float:
    try:
        (value,) = parse_vector(text.replace(",", "."))
    except ValueError as error:
        raise InputError(f"the {field} {text.strip()!r} is not a number") from error
    return value
