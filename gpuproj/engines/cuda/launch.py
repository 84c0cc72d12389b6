"""The one place that compiles and launches kernels, always on CuPy's current device and stream."""

from functools import cache
from typing import Any

import cupy
import numpy as np

from ... import _stopping
from ..._structs import Struct, constant
from . import device, sources
from .sources import Tile, Variant

WARP = constant("kWarp")
THREADS = constant("kThreads")
MOST_BLOCKS = 2**31 - 1
_DEFAULT_SHARED = 48 * 1024  # more than this has to be asked for
_WHOLE_WARP = Tile()


@cache
def _compiled(variant: Variant, device: int) -> Any:
    """Each is compiled by itself when it is first used. CuPy keeps the result on disk."""
    module = cupy.RawModule(
        code=variant.source, options=variant.options, name_expressions=[variant.expression]
    )
    return module.get_function(variant.expression)


def kernel(variant: Variant) -> Any:
    return _compiled(variant, cupy.cuda.runtime.getDevice())


def variant_for(name: str, first_argument: Struct, tile: Tile) -> Variant:
    return Variant(name, first_argument.dtype.itemsize, first_argument.real.itemsize, tile)


@cache
def _by_value(size: int) -> np.dtype:
    return np.dtype([("words", np.uint64, size // 8)], align=True)


def launch(
    name: str,
    blocks: int,
    threads: int,
    *arguments: Struct,
    tile: Tile = _WHOLE_WARP,
    shared_bytes: int = 0,
) -> None:
    """CuPy checks nothing about a launch. `Struct` has checked the arrays; this checks the rest."""
    _stopping.check()
    expected = sources.signatures()[name][1]
    if (given := tuple(argument.name for argument in arguments)) != expected:
        raise TypeError(f"{name} takes {expected}, not {given}")
    first = arguments[0]
    if not all(a.dtype == first.dtype and a.real == first.real and a.device for a in arguments):
        raise TypeError(f"{name} needs arguments of one type, with their arrays on the device")
    if not (0 <= blocks <= MOST_BLOCKS and 0 < threads <= THREADS and threads % WARP == 0):
        raise ValueError(f"{name} cannot be launched with {blocks} blocks of {threads} threads")
    if blocks == 0:  # CuPy would launch one
        return
    function = kernel(variant_for(name, first, tile))
    if shared_bytes and shared_bytes + function.shared_size_bytes > _DEFAULT_SHARED:
        spare = device.current().shared_bytes - function.shared_size_bytes
        function.max_dynamic_shared_size_bytes = spare
    packed = (argument.pack() for argument in arguments)
    values = tuple(np.frombuffer(data, _by_value(len(data))) for data in packed)
    function((blocks,), (threads,), values, shared_mem=shared_bytes)


def launch_for_items(name: str, items: int, arguments: Struct) -> None:
    """With a thread for each."""
    launch(name, min(-(-items // THREADS), MOST_BLOCKS), THREADS, arguments)
