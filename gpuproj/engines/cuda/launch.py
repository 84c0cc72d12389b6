"""The one place that compiles and launches kernels, always on CuPy's current device and stream."""

from functools import cache
from typing import Any, NamedTuple

import cupy
import numpy as np

from ..._structs import Struct, constant
from . import sources

WARP = constant("kWarp")
THREADS = constant("kThreads")
_DEFAULT_SHARED = 48 * 1024  # more than this has to be asked for


class DeviceLimits(NamedTuple):
    multiprocessors: int
    threads: int  # that the whole device can hold
    shared_bytes: int  # for one thread block
    grid: int


@cache
def _limits(device: int) -> DeviceLimits:
    def read(name: str) -> int:
        runtime = cupy.cuda.runtime
        return runtime.deviceGetAttribute(getattr(runtime, f"cudaDevAttr{name}"), device)

    count = read("MultiProcessorCount")
    shared = max(read("MaxSharedMemoryPerBlockOptin"), read("MaxSharedMemoryPerBlock"))
    threads = count * read("MaxThreadsPerMultiProcessor")
    return DeviceLimits(count, threads, shared, read("MaxGridDimX"))


def limits() -> DeviceLimits:
    return _limits(cupy.cuda.runtime.getDevice())


@cache
def _module(file: str, itemsize: int) -> Any:
    """CuPy compiles it for each device on first use, and keeps the result on disk."""
    names = sources.instantiations(file, itemsize)
    return cupy.RawModule(
        code=sources.source(file), options=sources.OPTIONS, name_expressions=names
    )


@cache
def _kernel(name: str, itemsize: int, device: int) -> Any:
    file, _ = sources.signatures()[name]
    return _module(file, itemsize).get_function(f"{name}<{sources.TYPE_NAMES[itemsize]}>")


def kernel(name: str, dtype: np.dtype) -> Any:
    return _kernel(name, dtype.itemsize, cupy.cuda.runtime.getDevice())


def spare_shared_bytes(name: str, dtype: np.dtype) -> int:
    """The dynamic shared memory that a launch of this kernel may ask for."""
    return limits().shared_bytes - kernel(name, dtype).shared_size_bytes


@cache
def _by_value(size: int) -> np.dtype:
    return np.dtype([("words", np.uint64, size // 8)], align=True)


def launch(name: str, blocks: int, threads: int, *arguments: Struct, shared_bytes: int = 0) -> None:
    """CuPy checks nothing about a launch. `Struct` has checked the arrays; this checks the rest."""
    expected = sources.signatures()[name][1]
    if (given := tuple(argument.name for argument in arguments)) != expected:
        raise TypeError(f"{name} takes {expected}, not {given}")
    dtype = arguments[0].dtype
    if not all(argument.dtype == dtype and argument.device for argument in arguments):
        raise TypeError(f"{name} needs arguments of one type, with their arrays on the device")
    if not (0 <= blocks <= limits().grid and 0 < threads <= THREADS and threads % WARP == 0):
        raise ValueError(f"{name} cannot be launched with {blocks} blocks of {threads} threads")
    if blocks == 0:  # CuPy would launch one
        return
    function = kernel(name, dtype)
    if shared_bytes and shared_bytes + function.shared_size_bytes > _DEFAULT_SHARED:
        function.max_dynamic_shared_size_bytes = spare_shared_bytes(name, dtype)
    packed = (argument.pack() for argument in arguments)
    values = tuple(np.frombuffer(data, _by_value(len(data))) for data in packed)
    function((blocks,), (threads,), values, shared_mem=shared_bytes)
