"""Intel MKL's sparse products at their best: inspected and optimised, on a transposed copy."""

import ctypes
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

# From mkl_spblas.h.
_ZERO_BASED = 0
_NOT_TRANSPOSED = 10
_ROW_MAJOR = 101
_EXPECTED_CALLS = 10_000


class _Kind(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int) for name in ("type", "fill", "diagonal")]


_GENERAL = _Kind(type=20, fill=42, diagonal=50)


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(str(min(Path(sys.prefix, "lib").glob("libmkl_rt.so*"))), ctypes.RTLD_GLOBAL)


def _call(name: str, *arguments: Any) -> None:
    passed = [ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments]
    if status := getattr(_library(), f"mkl_sparse_{name}")(*passed):
        raise RuntimeError(f"mkl_sparse_{name} returned {status}")


def aligned_zeros(rows: int, members: int) -> np.ndarray:
    """Float32, starting on a cache line as MKL asks."""
    memory = np.zeros(rows * members + 16, np.float32)
    first = -memory.ctypes.data % 64 // 4
    return memory[first : first + rows * members].reshape(rows, members)


class Product:
    """``out = A x`` in float32, where both have a column for each member."""

    def __init__(self, a: Any, members: int) -> None:
        self._members = members
        self._handle = ctypes.c_void_p()
        offsets = a.indptr.astype(np.int32)
        # MKL reads these for as long as the handle lives.
        self._arrays = offsets[:-1], offsets[1:], a.indices.astype(np.int32), a.data.astype("f4")
        _call("s_create_csr", ctypes.byref(self._handle), _ZERO_BASED, *a.shape, *self._arrays)
        hint = self._handle, _NOT_TRANSPOSED, _GENERAL
        if members == 1:
            _call("set_mv_hint", *hint, _EXPECTED_CALLS)
        else:
            _call("set_mm_hint", *hint, _ROW_MAJOR, members, _EXPECTED_CALLS)
        _call("optimize", self._handle)

    def __call__(self, x: np.ndarray, out: np.ndarray) -> None:
        matrix = _NOT_TRANSPOSED, ctypes.c_float(1), self._handle, _GENERAL
        zero, members = ctypes.c_float(0), self._members
        if members == 1:
            _call("s_mv", *matrix, x, zero, out)
        else:
            _call("s_mm", *matrix, _ROW_MAJOR, x, members, members, zero, out, members)
