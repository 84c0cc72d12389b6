"""Bruker SkyScan: PREFIX.log, with frames from PREFIX00000000.tif on."""

import math
import re

import numpy as np

from ...._doubts import doubt
from ...._errors import InputError
from .naming import USUAL_MOST_DIGITS, Naming
from .settings import Section, Settings
from .setup import SQUARE, Maker, Setup, check_voxel, distances, not_modelled

_MARKS = tuple(("Acquisition", key) for key in ("Object to Source", "Optical Axis"))
_SIGNS = {"cc": 1, "ccw": 1, "cw": -1}


def _naming(settings: Settings) -> Naming:
    path, scan = settings.path, settings["Acquisition"]
    names = (scan.text("Filename Prefix", path.stem), path.stem)
    return Naming(path.parent, names, "", scan.count("Filename Index Length", USUAL_MOST_DIGITS))


def _setup(settings: Settings) -> Setup:
    scan = settings["Acquisition"]
    _check_mode(settings)
    to_axis, to_detector = distances(scan, "Object to Source", "Camera to Source", "mm")
    voxel = scan.length("Image Pixel Size", "um")  # calibrated, unlike the camera's
    binning = _binning(scan)
    if binning and "Camera Pixel Size" in settings["System"]:
        pitch = binning * settings["System"].length("Camera Pixel Size", "um")
        check_voxel(settings, voxel, pitch * to_axis / to_detector, "Camera Pixel Size")
    rows = scan.count("Number Of Rows")
    is_corrected = scan.is_on("Flat Field Correction", True)
    has_white = is_corrected and "Reference Intensity" in scan
    return Setup(
        to_axis,
        to_detector,
        voxel,
        (rows, scan.count("Number Of Columns")),
        first_number=0,
        angles=_sign(scan) * scan.turn("Rotation Step") * np.arange(scan.count("Number Of Files")),
        angles_from=f"the Rotation Step in {settings.path.name}",
        white=scan.positive("Reference Intensity") if has_white else None,
        is_corrected=is_corrected,
        # Lines count from the bottom, and a frame's rows from the top.
        center_row=rows - 1 - scan.positive("Optical Axis") if "Optical Axis" in scan else None,
        spare_views=1,  # some models count PREFIX_arc.tif as a file
        remark=_remark_on_ratio(settings),
    )


def _check_mode(settings: Settings) -> None:
    scan = settings["Acquisition"]
    if (trajectory := scan.word("Scanning Trajectory", "round")) != "round":
        raise not_modelled("a helical or other scan", f"Scanning Trajectory={trajectory.upper()}")
    offsets = "Number Of Horizontal Offset Positions"
    if (positions := scan.number(offsets, 1)) > 1:
        raise not_modelled("stitched from frames side by side", f"{offsets}={positions:g}")
    if scan.is_on("Camera Offset"):
        raise not_modelled("stitched from frames side by side", "Camera Offset=ON")
    if (parts := scan.number("Number of connected scans", 1)) > 1:
        doubt(
            f"{settings.path.name} is one of {parts:g} connected scans; the parts are not "
            "stitched, so the result has only this part of the sample"
        )


def _binning(scan: Section) -> int | None:
    if not (text := scan.word("Camera binning", "")):
        return None
    if not (square := re.fullmatch(r"([1-9][0-9]*)\s*x\s*\1", text)):
        raise InputError(f"its Camera binning is {text!r}, but pixels must be square, as in 2x2")
    return int(square[1])


def _sign(scan: Section) -> int:
    if (direction := scan.word("Rotation Direction", "cc")) not in _SIGNS:
        raise InputError(f"its Rotation Direction is {direction!r}, and must be CC or CW")
    return _SIGNS[direction]


def _remark_on_ratio(settings: Settings) -> str:
    """The geometrical correction is taken to have made the camera's pixels square."""
    ratio = settings["System"].positive("Camera X/Y Ratio", 1)
    if math.isclose(ratio, 1, rel_tol=SQUARE):
        return ""
    if settings["Acquisition"].is_on("Geometrical Correction"):
        return f"the scanner has corrected its Camera X/Y Ratio of {ratio:g}"
    doubt(
        f"{settings.path.name} has a Camera X/Y Ratio of {ratio:g} and no Geometrical Correction; "
        f"the pixels are read as square, so heights may be wrong by {abs(ratio - 1):.1%}"
    )
    return ""


MAKER = Maker("SkyScan", (".log",), _MARKS, _naming, _setup)
