"""The files that scanners write, each opened as a `Stored` scan."""

from pathlib import Path
from typing import Any

from ... import _files
from ..._errors import InputError
from ...io.hdf5 import is_hdf5
from ...io.text import suffix_of
from . import folder, hdf5, helsinki, mrc, png, scanners, tiff
from .stacks import bare_scan, image_if_single
from .stored import Stored

_SUFFIXES = {
    "HDF5": hdf5.SUFFIXES,
    "TIFF": tiff.SUFFIXES,
    "PNG": png.SUFFIXES,
    "NumPy": (".npy",),
}
_UNKNOWN = (
    "its format is unknown; scans are HDF5, TIFF, PNG, MRC, .npy or Helsinki .mat files, or a "
    "scanner's .xtekct, .log or .pca"
)


def open_scan(path: Path, dataset: str | None = None, is_plain: bool = False) -> Stored:
    """``dataset`` names a dataset, or a group that holds the scan, in an HDF5 file. In a folder
    that ``is_plain``, no scanner's settings are sought."""
    form = _format_of(path)
    if form == "HDF5":
        return hdf5.read(path, dataset)
    if dataset is not None:
        raise InputError("only an HDF5 file has datasets to choose from; leave out --dataset")
    if form == "folder":
        return (not is_plain and scanners.read_folder(path)) or folder.read(path)
    if form == "scanner":
        return scanners.read(path)
    if form == "Helsinki":
        return helsinki.read(path)
    if form == "MRC":
        return mrc.read(path)
    if not form:
        raise InputError(_UNKNOWN)
    stored = bare_scan(form, open_frames(path))
    if form == "TIFF":
        stored.pixel_size = tiff.pixel_size(path)
    return stored


def open_frames(path: Path, role: str = "") -> Any:
    """A lazy stack or one image, to serve as "flats", as "darks", or ("") as a mask."""
    form = _format_of(path)
    if form == "folder":
        return folder.read_frames(path, role)
    if form == "HDF5":
        return hdf5.read_frames(path, role)
    if form == "MRC":
        return mrc.read_frames(path)
    if form == "NumPy":
        return _files.map_npy(path)
    if form == "PNG":
        return image_if_single(png.Image(path))
    if form == "TIFF":
        return image_if_single(tiff.open_stack(path))
    raise InputError("its format is unknown; frames are HDF5, TIFF, PNG, MRC or .npy files")


def _format_of(path: Path) -> str:
    suffix = path.suffix.lower()
    if path.is_dir():
        return "folder"
    if suffix == ".mat":
        return "Helsinki"
    if is_hdf5(path):
        return "HDF5"
    if suffix_of(path) in mrc.SUFFIXES:
        return "MRC"
    if scanners.is_settings_file(path):
        return "scanner"
    named = (form for form, suffixes in _SUFFIXES.items() if suffix in suffixes)
    return next(named, "TIFF" if tiff.is_tiff(path) else "")
