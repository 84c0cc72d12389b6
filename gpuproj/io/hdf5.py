"""What the readers of HDF5 files share."""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._extras import require
from .._files import check_size

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(520)
    return _SIGNATURE in (start[:8], start[512:])


def open_hdf5(path: Path) -> Any:
    return require("h5py").File(path, "r")


def check_dataset(dataset: Any) -> Any:
    """A dataset can declare any shape while storing nothing."""
    if not hasattr(dataset, "shape"):
        raise InputError(f"{dataset.name} is a group, where a dataset is needed")
    if not (dataset.is_virtual or dataset.external):
        nbytes, stored = dataset.size * dataset.dtype.itemsize, dataset.id.get_storage_size()
        check_size(f"the dataset {dataset.name}", nbytes, stored, resident=False)
    return dataset


def read_dataset(dataset: Any) -> np.ndarray:
    check_size(f"the dataset {dataset.name}", check_dataset(dataset).size * dataset.dtype.itemsize)
    return np.asarray(dataset[()])


def text_attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size else value
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
