"""How many views and slices are worked on at once, and what stays in memory."""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._memory import format_bytes, free_memory
from ...engines.costs import Workload
from ...engines.protocol import Backend
from ..rays import RayTable
from .layout import Cone

# Of the limit, or of what is free. The rest is for the reader, the result and the interpreter.
_SHARE = 0.6
_UNCOUNTED = 2**20  # bytes of fixed costs and of small temporaries
_COPIES_OF_A_CHUNK = 8  # and on the cpu one more for each thread
_COPIES_TO_READ = 8
_COPIES_OF_DATA = 2  # values and weights
_BYTES_IN_NUMPY = 128  # for each pixel and each row of a band
# Larger chunks than those of the default's blocks, or than this, gain nothing.
_FEWEST_CHUNKS, _AMPLE_VALUES = 32, 2**23
_AMPLE_TO_READ = 2**26  # values


class Arrays(NamedTuple):
    """How many of the size of a slab a method needs."""

    kept: int
    temporary: float
    rim: int = 0  # slices


class Cut(NamedTuple):
    slabs: int
    is_resident: bool  # all lies in the backend's memory
    room: float  # bytes, on the host, for the slabs that are not being worked on


def usual_views(views: int) -> int:
    """In a chunk of a large scan."""
    return -(-views // _FEWEST_CHUNKS)


def with_slabs(work: Workload, arrays: Arrays) -> Workload:
    """For each chunk, the volume goes to a GPU to be projected, and there and back for the step."""
    volume, data = work.columns * work.itemsize, _COPIES_OF_DATA * work.rows * work.itemsize
    held = (arrays.kept + arrays.temporary) * volume + data
    crossings = max(work.steps, _FEWEST_CHUNKS) * (arrays.kept + 2)
    return work._replace(memory_to_stay=held / _SHARE, bytes_in_slabs=crossings * volume)


class Memory:
    def __init__(
        self, cone: Cone, dtype: np.dtype, backend: Backend, limit: int | None, slots: int
    ) -> None:
        """``slots`` are a cluster's, or 0."""
        self.dtype, self.backend, self.limit, self.slots = dtype, backend, limit, slots
        self.on_host = _SHARE * (limit or free_memory())
        on_device = backend.free_memory()
        self.at_work = min(self.on_host, _SHARE * (on_device or math.inf))
        if on_device and not limit:
            self.at_work = _SHARE * on_device
        rows, views, columns = cone.values_shape(len(cone.beam.cos))
        copies = _COPIES_OF_A_CHUNK + (backend.threads if backend.xp is np else 0)
        for_a_view = copies * rows * columns * dtype.itemsize
        ample = max(usual_views(views), _AMPLE_VALUES // (rows * columns))
        fitting = min(self.on_host, self.at_work) / 4 // for_a_view
        self.views = int(np.clip(fitting, 1, min(ample, views)))
        self._for_chunks = self.views * for_a_view + cone.beam.rays * RayTable.BYTES_A_RAY
        self._for_data = _COPIES_OF_DATA * rows * views * columns * dtype.itemsize
        to_read = min(self.on_host / 2 / _COPIES_TO_READ / dtype.itemsize, _AMPLE_TO_READ)
        self.rows = max(int(to_read // (views * columns)), 1)

    def room_for_data(self, cone: Cone, arrays: Arrays) -> float:
        """The volume comes first, since each step needs all of it."""
        left = self.on_host - self._for_chunks - self._bytes(cone, arrays, len(cone.slices))
        return min(left, self.on_host / 2)

    def cut(self, cone: Cone, arrays: Arrays, data_in_memory: int) -> Cut:
        slices, is_host = len(cone.slices), self.backend.xp is np
        for_data = data_in_memory if is_host else self._for_data
        whole = self._bytes(cone, arrays, slices) + self._for_chunks + for_data
        if whole <= self.at_work and not self.slots:
            return Cut(1, True, math.inf)
        free = self.on_host - data_in_memory - self._for_chunks
        # A cluster has three tasks under way for each slot, and each is copied to be sent.
        at_once = 6 * self.slots or 1
        room = min(free / 2 / at_once, self.at_work - self._for_chunks)
        most_slabs = max(slices // max(arrays.rim, 1), 1)
        for count in range(min(max(self.slots, 1), most_slabs), most_slabs + 1):
            if (need := self._bytes(cone, arrays, -(-slices // count) + 2 * arrays.rim)) <= room:
                break
        if (least := self._for_chunks + need - _UNCOUNTED) > min(self.on_host, self.at_work):
            raise self.shortage("even in the thinnest slabs, this volume", least / _SHARE)
        return Cut(count, False, free - need * at_once)

    @property
    def _supply(self) -> float:
        return min(self.on_host, self.at_work) / _SHARE

    def shortage(self, what: str, need: float, advice: str = "bin the scan") -> InputError:
        return InputError(
            f"{what} needs {format_bytes(need)}, and {format_bytes(self._supply)} is "
            f"{'allowed' if self.limit else 'free'}; {advice}, or raise max_memory"
        )

    def allows(self, need: int) -> bool:
        return need <= self._supply

    def _bytes(self, cone: Cone, arrays: Arrays, slices: int) -> float:
        """For work on a slab of so many slices."""
        pixels, temporary = math.prod(cone.beam.size), arrays.temporary
        if self.backend.is_compiled:
            return (arrays.kept + temporary) * slices * pixels * self.dtype.itemsize
        ends = cone.slices[:slices], cone.slices[-slices:]
        rows = max(len(cone.slab(end).rows) for end in ends)
        copies = arrays.kept + 3 * temporary + 8
        return (copies * slices * self.dtype.itemsize + _BYTES_IN_NUMPY * rows) * pixels
