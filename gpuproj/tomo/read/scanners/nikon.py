"""Nikon (X-Tek): NAME.xtekct, with frames from NAME_0001.tif on."""

from pathlib import Path, PureWindowsPath

from ...._errors import InputError
from .. import units
from .naming import USUAL_MOST_DIGITS, Naming
from .nikon_angles import angles_of
from .settings import Section, Settings
from .setup import (
    Maker,
    Region,
    Setup,
    check_tilt,
    check_voxel,
    distances,
    not_modelled,
    square_side,
)

_HELICAL = ".xtekhelixct"


def _naming(settings: Settings) -> Naming:
    path, scan = settings.path, settings["XTekCT"]
    if path.suffix.lower() == _HELICAL:
        raise not_modelled("a helical scan", f"a {_HELICAL} file")
    names = (scan.text("InputName", ""), scan.text("Name", ""), path.stem)
    return Naming(
        _input_folder(path, scan),
        tuple(filter(None, names)),
        scan.text("InputSeparator", "_"),
        scan.count("InputDigits", USUAL_MOST_DIGITS),
    )


def _input_folder(path: Path, scan: Section) -> Path:
    """A path on the scanner's own computer means nothing here, but its last part may."""
    name = PureWindowsPath(scan.text("InputFolderName", "")).name
    return path.parent / name if name != ".." and (path.parent / name).is_dir() else path.parent


def _setup(settings: Settings) -> Setup:
    scan = settings["XTekCT"]
    check_tilt(settings, scan, "ObjectTilt")
    unit = scan.word("Units", "mm")
    if (metres := units.metres(1, unit)) is None:
        raise InputError(f"its Units are {unit!r}, which is no known unit of length")
    to_axis, to_detector = distances(scan, "SrcToObject", "SrcToDetector", unit)
    pitch = square_side(scan, "DetectorPixelSizeX", "DetectorPixelSizeY", unit)
    voxel = pitch * to_axis / to_detector
    if "VoxelSizeX" in scan:
        check_voxel(settings, voxel, scan.length("VoxelSizeX", unit), "VoxelSizeX")
    rows, columns = scan.count("DetectorPixelsY"), scan.count("DetectorPixelsX")
    offset = _axis_offset(scan, to_detector / to_axis)
    angles, angles_from = angles_of(settings, _naming(settings).names)
    return Setup(
        to_axis,
        to_detector,
        voxel,
        (rows, columns),
        first_number=1,
        angles=-angles,  # the source's side of the sample moves to higher columns
        angles_from=angles_from,
        white=scan.positive("WhiteLevel"),
        is_corrected=True,
        center_row=(rows - 1) / 2 + scan.number("DetectorOffsetY", 0) * metres / pitch,
        center=None if offset is None else (columns - 1) / 2 + offset * metres / pitch,
        region=_region(scan, rows, columns),
    )


def _axis_offset(scan: Section, magnification: float) -> float | None:
    """From the detector's middle to the axis' shadow. Until that is measured, the keys are 0."""
    if "ObjectOffsetX" in scan:
        shadow = scan.number("ObjectOffsetX") * magnification
    else:
        shadow = sum(scan.number(f"CentreOfRotation{end}", 0) for end in ("Top", "Bottom")) / 2
    shift = scan.number("DetectorOffsetX", 0)
    return shadow - shift if shadow or shift else None


def _region(scan: Section, rows: int, columns: int) -> Region:
    top, left = (round(scan.number(f"RegionStart{axis}", 0)) for axis in "YX")
    shape = scan.count("RegionPixelsY", rows), scan.count("RegionPixelsX", columns)
    return Region((top, left), shape)


MAKER = Maker("Nikon", (".xtekct", _HELICAL), (), _naming, _setup)
