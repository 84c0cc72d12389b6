"""Writing a volume as its slices arrive."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _files
from .._errors import InputError
from .._extras import require

VERSION = 1  # of the record of settings

_NEEDS = {".npy": None, ".tif": "tifffile", ".tiff": "tifffile", ".h5": "h5py", ".hdf5": "h5py"}


def check_output(path: Path) -> None:
    if path.suffix.lower() not in _NEEDS:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(_NEEDS)}")
    if package := _NEEDS[path.suffix.lower()]:
        require(package)
    _files.check_writable(path)


def write_volume(
    path: Path, shape: tuple[int, ...], images: Iterable[np.ndarray], settings: dict[str, Any]
) -> None:
    """The settings go into a TIFF's description, an HDF5 attribute, or NAME.npy.json."""
    record = {"kind": "reconstruction", "version": VERSION, **settings}
    images = (np.ascontiguousarray(image, np.float32) for image in images)
    package = _NEEDS[path.suffix.lower()]
    with _files.replacing(path, "next") as draft:
        if package == "tifffile":
            large = 4 * np.prod(shape, dtype=float) > 2**31
            with require(package).TiffWriter(draft, bigtiff=large) as file:
                metadata = {"gpuproj": record}
                file.write(
                    images, shape=shape, dtype="f4", photometric="minisblack", metadata=metadata
                )
        elif package == "h5py":
            with require(package).File(draft, "w") as file:
                volume = file.create_dataset("reconstruction", shape, "f4")
                volume.attrs["gpuproj"] = json.dumps(record)
                for number, image in enumerate(images):
                    volume[number if len(shape) == 3 else ...] = image
        else:
            with draft.open("wb") as file:
                header = {"descr": np.dtype("f4").str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                file.writelines(image.data for image in images)
            with _files.replacing(f"{path}.json") as sidecar:
                sidecar.write_text(json.dumps(record, indent=2) + "\n")
