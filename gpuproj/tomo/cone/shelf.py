"""Arrays that lie in memory while there is room, and after that in a temporary file."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._arrays import Array, to_host


class OnDisk:
    """It is read and written whole, or by a slice of its first axis. It is not mapped, so it takes
    none of the process's memory."""

    def __init__(self, shelf: "Shelf", start: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.shelf, self.start, self.shape, self.dtype = shelf, start, shape, dtype

    def __getitem__(self, index: slice) -> np.ndarray:
        with self._at(index) as (file, shape):
            array = np.zeros(shape, self.dtype)  # for what was never written
            file.readinto(array.data)
        return array

    def __setitem__(self, index: slice, values: Array) -> None:
        with self._at(index) as (file, shape):
            file.write(np.ascontiguousarray(to_host(values), self.dtype).reshape(shape).data)
            file.flush()

    @contextmanager
    def _at(self, index: slice) -> Iterator[tuple[Any, tuple[int, ...]]]:
        own, each = range(self.shape[0])[index], math.prod(self.shape[1:]) * self.dtype.itemsize
        with self.shelf.opened() as file:
            file.seek(self.start + own.start * each)
            yield file, (len(own), *self.shape[1:])


Kept = Any
"""An array, or an `OnDisk`. ``kept[:]`` gives an array."""


class Shelf:
    def __init__(self, xp: Any, room: float, folder: Path | None) -> None:
        """``room`` is in bytes. With no ``folder``, the file is among the system's temporaries."""
        self.xp, self.room, self.folder = xp, room, folder
        self.in_memory = self.on_disk = 0
        self._file: IO[bytes] | None = None

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> Kept:
        size = math.prod(shape) * dtype.itemsize
        if self.in_memory + size <= self.room:
            self.in_memory += size
            return self.xp.zeros(shape, dtype)
        self.on_disk += size
        return OnDisk(self, self.on_disk - size, shape, dtype)

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
            yield self._file
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror}: what does not fit in memory is kept in "
                f"{self.folder or tempfile.gettempdir()}; make room there, give a checkpoint "
                "folder on another disk, or raise max_memory",
            ) from error

    def close(self) -> None:
        if self._file:
            self._file.close()
