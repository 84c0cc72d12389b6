"""A model of the time that work takes, by which ``auto`` chooses a backend and a method.

No figure for a GPU was measured: they come from data sheets and published latencies, and lean to
the slow side. Those for the cpu backend lean to the fast side. docs/gpu.md explains the terms.
"""

import math
from typing import NamedTuple

import numpy as np

from ..methods.method import Method
from ..operators import Operator

WARPS_THAT_FILL = 16  # a multiprocessor

# Seconds.
START = 1.5  # to import CuPy and make a context
_LATENCY = 0.6e-6  # of a load that another must wait for
_BARRIER = 0.1e-6
_LAUNCH = 2.5e-6  # within a graph
_CALL = 20e-6  # from Python
_SAME_ADDRESS = 2e-9  # between atomic additions to one

_SET_UP_CALLS = 1000
LEAST_SET_UP = _SET_UP_CALLS * _CALL
_SET_UP_PASSES = 16  # for the weights, and the last measurement
SECONDS_TO_TRANSPOSE_AN_ENTRY = 5e-8  # on the host
_BUS, _CHECKSUM = 5e9, 1e9  # bytes a second, from the host's pageable memory
_SHARE_OF_BANDWIDTH = 0.7
_SECTORS_A_CYCLE = 0.4  # that a multiprocessor gets from the second-level cache
_INSTRUCTIONS_OF_A_PROJECTED_ENTRY = 150  # forward and back, for the slices of one thread

# A sweep of single rows gains as much as so many accelerated ones.
_SWEEPS_FOR_A_ROW_SWEEP = 10
_ROW_SWEEPS_OF_AUTO, _SWEEPS_TO_A_TOLERANCE = 15, 100

# Seconds for each entry and member on one thread of a fast processor: alone, and in a full batch.
_ON_CPU = {"rows": (1e-9, 0.3e-9), "dense": (0.3e-9, 0.1e-9), "projector": (0.4e-9, 0.12e-9)}


class Device(NamedTuple):
    multiprocessors: int
    threads: int  # that each of them can hold
    shared_bytes: int  # for one thread block
    clock: float  # cycles a second
    bandwidth: float  # bytes a second
    cache_bytes: int
    memory_bytes: int
    fp64_ratio: int  # float32 operations in the time of a float64 one

    @property
    def cycles(self) -> float:
        """In a second, of all the multiprocessors."""
        return self.multiprocessors * self.clock

    @property
    def threads_that_fill(self) -> int:
        return self.multiprocessors * WARPS_THAT_FILL * 32


class Workload(NamedTuple):
    """The sizes are those of one member."""

    rows: int
    columns: int
    entries: int
    members: int
    itemsize: int
    form: str = "rows"  # or "dense", or "projector"
    is_stacked: bool = False
    steps: int = 1  # in a sweep
    launches: int = 2  # in a step, if it is made wide
    sweeps: float | None = None  # None for auto
    most_sweeps: float = math.inf
    densest_column: int = 0  # its entries
    in_array_code: bool = False
    has_sets: bool = False
    is_deterministic: bool = False
    max_memory: int | None = None
    set_up_itemsize: int = 8  # of the passes that find the weights
    memory_to_stay: float = 0  # bytes. On a device with fewer, a cone's volume is cut into slabs
    bytes_in_slabs: int = 0  # that then cross the bus in a sweep

    @classmethod
    def of(
        cls,
        operator: Operator,
        members: int,
        dtype: np.dtype,
        method: Method | None = None,
        most_sweeps: float = math.inf,
        is_certain: bool = False,
    ) -> "Workload":
        """``is_certain`` says that no tolerance will end it before ``most_sweeps``."""
        (m, n), matrix = operator.shape, operator.matrix
        form = "dense" if matrix is not None and matrix.columns is None else "rows"
        work = cls(m, n, operator.entries, members, dtype.itemsize, form)
        work = work._replace(is_stacked=operator.members is not None, most_sweeps=most_sweeps)
        work = work._replace(densest_column=0 if matrix is None else matrix.densest_column())
        if method is None:
            return work
        steps, longest = method._block_sizes(m)
        if operator.rows_of_a_block > 1 and longest % operator.rows_of_a_block == 0:
            form = "projector"
        selection = {"Top": 1 + 2 * (dtype.itemsize + 4), "Threshold": 1}
        return work._replace(
            form=form,
            steps=max(steps, 1),
            launches=2 + 2 * bool(method.momentum) + selection.get(method.select._kernel or "", 0),
            sweeps=most_sweeps if is_certain else min(most_sweeps, _SWEEPS_TO_A_TOLERANCE),
            in_array_code=not method._has_kernels,
        )

    @property
    def on_single_rows(self) -> "Workload":
        return self._replace(
            steps=max(self.rows, 1), sweeps=min(_ROW_SWEEPS_OF_AUTO, self.most_sweeps)
        )

    @property
    def accelerated(self) -> "Workload":
        sweeps = min(_ROW_SWEEPS_OF_AUTO * _SWEEPS_FOR_A_ROW_SWEEP, self.most_sweeps)
        return self._replace(launches=4, sweeps=sweeps)

    @property
    def row_size(self) -> float:
        return self.entries / max(self.rows, 1)

    @property
    def matrix_bytes(self) -> int:
        """Of one member's."""
        each = {"rows": 4 + self.itemsize, "dense": self.itemsize, "projector": 0}[self.form]
        return self.entries * each

    @property
    def bytes_of_a(self) -> int:
        return self.matrix_bytes * (self.members if self.is_stacked else 1)

    @property
    def vector_bytes(self) -> int:
        """That cross the bus in a solve: the limits, and x."""
        return self.members * (16 * self.rows + 2 * self.itemsize * self.columns)


def lanes_of_a_row(row_size: float) -> int:
    """Each lane takes four entries at a time, and eight lanes of four bytes fill a sector."""
    return 4 if row_size <= 8 else 8 if row_size <= 64 else 32


def members_across(members: int) -> int:
    """That share a matrix, and the lanes of a warp."""
    return 1 if members <= 1 else 8 if members <= 16 else 32


def splits_rows(threads: float, loads_a_row: float, device: Device) -> bool:
    """Whether a whole thread block takes each row, since a tile for each gives too few threads."""
    return threads < device.threads_that_fill and loads_a_row >= 256


def sectors_of_a_vector(work: Workload, across: int | None = None) -> float:
    """That a sweep's entries ask for, of x or of g. Sparse columns are taken to lie far apart."""
    across = across or (1 if work.is_stacked else members_across(work.members))
    each = across * work.itemsize / 32
    return -(-work.members // across) * work.entries * max(each, work.form != "dense")


def _streaming_seconds(work: Workload, device: Device, across: int, lanes: int) -> float:
    """Of a sweep, if only the busiest of memory, cache and FP64 units counted."""
    groups = -(-work.members // across)
    from_memory = groups * work.matrix_bytes + work.vector_bytes
    sectors = 2 * sectors_of_a_vector(work, across)
    if 2 * work.members * work.columns * work.itemsize > device.cache_bytes:
        from_memory += 32 * int(sectors)
    fp64 = groups * (work.entries * across / 10 + work.rows * lanes) * (work.itemsize == 8)
    return max(
        from_memory / (_SHARE_OF_BANDWIDTH * device.bandwidth),
        sectors / (_SECTORS_A_CYCLE * device.cycles),
        _fp64_seconds(fp64, device),
    )


def _fp64_seconds(warp_instructions: float, device: Device) -> float:
    return warp_instructions * min(device.fp64_ratio, 32) / 2 / device.cycles


def _row_latency(row_size: float, lanes: float) -> float:
    """Its place and its limits; then for each handful of entries their load, x, and g."""
    return (3 + 3 * math.ceil(row_size / (4 * lanes))) * _LATENCY


def wide_sweep(work: Workload, device: Device, gathers: bool = False) -> float:
    """Each pass of each step is a launch. ``gathers`` takes g from the transpose."""
    across = 1 if work.is_stacked else members_across(work.members)
    lanes = lanes_of_a_row(work.row_size) if across == 1 else 32
    threads = work.rows / work.steps * lanes * -(-work.members // across)
    is_split = splits_rows(threads, work.row_size * across, device)
    chain = _row_latency(work.row_size, (256 if is_split else lanes) / across)
    waiting = work.steps * chain * math.ceil(threads / (2 * device.threads_that_fill))
    streaming = _streaming_seconds(work, device, across, lanes) * (1.5 if gathers else 1)
    colliding = 0 if gathers else work.densest_column * _SAME_ADDRESS
    launches = work.steps * work.launches + 2
    return max(waiting, streaming, colliding) + launches * (_LAUNCH + 2 * _LATENCY)


def resident_sweep(work: Workload, device: Device) -> float:
    """A thread block stays with each member."""
    rows = work.rows / work.steps
    lanes = 32 if rows <= 1 else lanes_of_a_row(work.row_size)
    threads = min(max(rows * lanes, 32), 256)
    step = math.ceil(rows * lanes / threads) * _row_latency(work.row_size, lanes) + _BARRIER
    if rows > 1:
        columns = min(work.columns, work.entries / work.steps)
        step += work.launches * (math.ceil(columns / threads) * _LATENCY + 4 * _BARRIER)
    rounds = math.ceil(work.members * threads / device.threads_that_fill)
    return max(rounds * work.steps * step, _streaming_seconds(work, device, 1, lanes))


def is_better_wide(work: Workload, device: Device) -> bool:
    return wide_sweep(work, device) < resident_sweep(work, device)


def _projected_sweep(work: Workload, device: Device) -> float:
    entries = work.entries * -(-work.members * work.itemsize // 16)
    seconds = entries * _INSTRUCTIONS_OF_A_PROJECTED_ENTRY / (32 * device.cycles)
    seconds += _fp64_seconds(entries, device) * (work.itemsize == 8)
    return seconds + work.steps * (4 * _LAUNCH + 50 * _LATENCY) + 10 * _CALL


def _is_resident(work: Workload, device: Device) -> bool:
    is_serial = work.steps >= work.rows
    return work.form != "projector" and (is_serial or not is_better_wide(work, device))


def set_up_calls(work: Workload, device: Device) -> int:
    """Python makes a sweep's launches twice: to run them, and to record them."""
    return _SET_UP_CALLS + (0 if _is_resident(work, device) else 2 * work.steps * work.launches)


def seconds_to_stream(work: Workload) -> float:
    """In a sweep: to cut the rows out, to send them, and to weigh them."""
    return 3 * work.bytes_of_a / _BUS + LEAST_SET_UP


def sweep_on_gpu(work: Workload, device: Device) -> float:
    if work.form == "projector":
        return _projected_sweep(work, device)
    if _is_resident(work, device):
        return resident_sweep(work, device)
    return wide_sweep(work, device, gathers=work.is_deterministic)


def as_auto_runs_it(work: Workload, device: Device) -> Workload:
    """On single rows only where there are members enough to fill the device."""
    choices = work.on_single_rows, work.accelerated
    return min(choices, key=lambda choice: (choice.sweeps or 0) * sweep_on_gpu(choice, device))


def seconds_on_gpu(work: Workload, device: Device) -> float:
    """With set-up, in a process that has started the GPU and compiled the kernels."""
    work = as_auto_runs_it(work, device) if work.sweeps is None else work
    a_pass = sweep_on_gpu(work._replace(steps=1, itemsize=work.set_up_itemsize), device) / 2
    passes = 2 if work.form == "projector" else _SET_UP_PASSES
    set_up = set_up_calls(work, device) * _CALL + passes * a_pass
    set_up += (work.bytes_of_a + work.vector_bytes) / _BUS + work.bytes_of_a / _CHECKSUM
    if work.is_deterministic and work.form != "projector":
        matrices = work.members if work.is_stacked else 1
        set_up += matrices * work.entries * SECONDS_TO_TRANSPOSE_AN_ENTRY
    sweep = sweep_on_gpu(work, device)
    if work.bytes_of_a > 0.7 * (work.max_memory or device.memory_bytes):  # then it is streamed
        sweep += seconds_to_stream(work)
    if work.memory_to_stay > min(work.max_memory or math.inf, device.memory_bytes):
        sweep += work.bytes_in_slabs / _BUS
    return set_up + (work.sweeps or 0) * sweep


def seconds_on_cpu(work: Workload, threads: int) -> float:
    work = work.on_single_rows if work.sweeps is None else work
    alone, in_a_batch = _ON_CPU[work.form]
    each = alone if work.is_stacked else max(alone / max(work.members, 1), in_a_batch)
    if work.steps >= work.rows:  # each row waits for the one before
        threads = min(threads, max(work.members, 1))
    return (work.sweeps or 0) * work.entries * work.members * each / threads**0.8
