"""GE (Waygate) Phoenix: NAME.pca, with frames from NAME00001.tif on."""

import numpy as np

from .naming import Naming
from .settings import Settings
from .setup import Maker, Setup, check_tilt, check_voxel, distances, not_modelled, square_side

_MARKS = (("Geometry", "FDD"), ("Geometry", "FOD"), ("CT", "NumberImages"))
_DIGITS = 5


def _naming(settings: Settings) -> Naming:
    path = settings.path
    return Naming(path.parent, (path.stem, f"{path.stem}_"), "", _DIGITS)


def _setup(settings: Settings) -> Setup:
    geometry, image, detector = settings["Geometry"], settings["Image"], settings["Detector"]
    _check_mode(settings)
    to_axis, to_detector = distances(geometry, "FOD", "FDD", "mm")
    # It allows for binning, which the detector's own pixel size does not.
    voxel = square_side(geometry, "VoxelSizeX", "VoxelSizeY", "mm")
    if "PixelsizeX" in detector:
        pitch = square_side(detector, "PixelsizeX", "PixelsizeY", "mm")
        check_voxel(settings, voxel, pitch * to_axis / to_detector, "PixelsizeX")
    views = settings["CT"].count("NumberImages")
    has_center = "cx" in geometry
    return Setup(
        to_axis,
        to_detector,
        voxel,
        (image.count("DimY"), image.count("DimX")),  # a shifting detector gives fewer than it has
        first_number=1,
        angles=settings["CT"].turn("RotationSector") * np.arange(views) / views,
        angles_from=f"the RotationSector in {settings.path.name}",
        white=image.positive("FreeRay"),
        is_corrected=any(key in settings["CalibImages"] for key in ("GainImg", "MGainImg")),
        center_row=geometry.positive("cy") if "cy" in geometry else None,
        center=geometry.positive("cx") + geometry.number("CalibValue", 0) if has_center else None,
    )


def _check_mode(settings: Settings) -> None:
    if kind := settings["CT"].number("Type", 0):
        raise not_modelled("a helical or other scan", f"Type={kind:g} in [CT]")
    if settings["CT"].is_on("NoRotation"):
        raise not_modelled("a series of frames from one side", "NoRotation in [CT]")
    if settings["Trajectory"].is_on("Active"):
        raise not_modelled("a helical or other scan", "[Trajectory] is active")
    if settings["Multiscan"].is_on("Active"):
        raise not_modelled("stitched from several scans", "[Multiscan] is active")
    if (tiles := settings["VSensor"].number("NumTiles", 1)) > 1:
        raise not_modelled("stitched from frames side by side", f"NumTiles={tiles:g}")
    check_tilt(settings, settings["Geometry"], "Tilt")


MAKER = Maker("Phoenix", (".pca",), _MARKS, _naming, _setup)
