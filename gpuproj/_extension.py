"""The compiled module, in the widest SIMD that this processor has."""

import importlib
import os
from typing import Any

from . import _cgroups

MOST_THREADS = 1024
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


def default_threads() -> int:
    """``OMP_NUM_THREADS``, as for other numerical libraries; else the cores that may be used."""
    if native is None:
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return min(int(asked), MOST_THREADS)
    cores = native.usable_cores()
    return min(cores, _cgroups.cores() or cores)
