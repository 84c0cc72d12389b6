"""The folder from which a cone's reconstruction is resumed.

An archive says how far it is. The arrays of voxels after that sweep are in a .npy file beside it,
as (array, slice, row, column), so they do not depend on the slabs.
"""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ... import _files
from ..._errors import InputError
from ..folder import checked_folder, compare
from .slabs import Slabs

VERSION = 1

_TIMES_ITS_COST = 10  # that must pass between one saving and the next


class Progress(NamedTuple):
    squares: np.ndarray  # each sweep's `Squares.on_host`
    is_finished: bool


class Checkpoint:
    def __init__(self, path: _files.PathLike, settings: str) -> None:
        """``settings`` is a digest of all that the result depends on, but for the data."""
        self.path, self.settings, self.data = checked_folder(path), settings, ""
        self.path.mkdir(exist_ok=True)
        self._archive, self._due = self.path / "cone.npz", 0.0
        self.progress: Progress | None = None
        if self._archive.exists():
            with _files.reading(self._archive):
                header, arrays = _files.read_archive(self._archive, "cone", VERSION)
                compare(header["settings"], [settings], "other settings")
                self.progress = Progress(arrays["squares"], bool(header["is_finished"]))
                self.data = header["data"]

    def settle(self, data: str) -> None:
        """With the data's digest."""
        if self.progress:
            with _files.reading(self._archive):
                compare(self.data, [data], "other data")
        self.data = data

    def load(self, slabs: Slabs, names: Sequence[str]) -> None:
        assert self.progress
        shape = _shape(slabs, names)
        with _files.reading(self._volumes(self.progress)) as path, path.open("rb") as file:
            found, _, dtype = _files.npy_header(file, path.stat().st_size)
            if (found, dtype) != (shape, slabs.dtype):
                raise InputError("it is not the volume that was saved; delete the folder")
            start, pixels = file.tell(), math.prod(shape[2:])
            for number, name in enumerate(names):

                def slices_in(slices: range, first: int = number * shape[1]) -> np.ndarray:
                    file.seek(start + (first + slices.start) * pixels * dtype.itemsize)
                    return np.fromfile(file, dtype, len(slices) * pixels).reshape(-1, *shape[2:])

                slabs.fill(name, slices_in)

    def save(self, slabs: Slabs, names: Sequence[str], progress: Progress) -> None:
        """Unless the last saving is too recent, and there is more to come."""
        started = time.monotonic()
        if started < self._due and not progress.is_finished:
            return
        header = {"descr": slabs.dtype.str, "fortran_order": False, "shape": _shape(slabs, names)}
        with _files.replacing(self._volumes(progress), "next") as draft, draft.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(some.data for name in names for some in slabs.slices_of(name))
        header = {"settings": self.settings, "data": self.data, "is_finished": progress.is_finished}
        arrays = {"squares": progress.squares}
        _files.write_archive(self._archive, "cone", VERSION, header, arrays, "next")
        for older in set(self.path.glob("cone-*.npy")) - {self._volumes(progress)}:
            older.unlink()
        self._due = started + _TIMES_ITS_COST * (time.monotonic() - started)

    def _volumes(self, progress: Progress) -> Path:
        name = "finished" if progress.is_finished else f"{len(progress.squares):06}"
        return self.path / f"cone-{name}.npy"


def _shape(slabs: Slabs, names: Sequence[str]) -> tuple[int, ...]:
    return len(names), len(slabs.cone.slices), *slabs.cone.beam.size
