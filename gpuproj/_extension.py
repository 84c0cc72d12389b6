"""The compiled module, in the widest SIMD that this processor has."""

import importlib
import os
from typing import Any

from . import _cgroups
from ._structs import Struct, constant

_SUFFIXES = {"baseline": "", "avx2": "_avx2", "avx512": "_avx512"}


def _load() -> tuple[Any, str]:
    """The module and its instruction set, or None and the reason."""
    try:
        baseline = importlib.import_module("gpuproj._native")
    except ImportError as error:
        return None, str(error)
    names = list(_SUFFIXES)
    usable = names[: names.index(baseline.widest_simd()) + 1]
    if (cap := os.environ.get("GPUPROJ_SIMD")) in usable:
        usable = usable[: usable.index(cap) + 1]
    for name in reversed(usable[1:]):
        try:
            return importlib.import_module(f"gpuproj._native{_SUFFIXES[name]}"), name
        except ImportError:
            continue
    return baseline, "baseline"


native, description = _load()

if native is not None and hasattr(os, "register_at_fork"):
    # A forked child would wait for ever on OpenMP threads that it did not inherit.
    os.register_at_fork(before=native.release_threads)


def call(kernel: str, fields: Struct, workspace: Any) -> None:
    """Run a kernel. A number of threads stands for a fresh workspace."""
    workspace = native.Workspace(workspace) if isinstance(workspace, int) else workspace
    kernels = native.float32 if fields.dtype.itemsize == 4 else native.float64
    getattr(kernels, kernel)(fields.pack(), workspace)


def default_threads() -> int:
    """``OMP_NUM_THREADS``, or else the cores that this process may use."""
    threads = native.max_threads() if native else 1
    if threads == 1 or "OMP_NUM_THREADS" in os.environ:
        return threads
    return min(threads, _cgroups.cores() or threads)


def threads_for(entries: int) -> int:
    """The default number of threads, but 1 for work too small to be shared."""
    return default_threads() if entries >= 2 * constant("kEntriesPerThread") else 1
