"""Checks of single arguments. Each returns the value in the form that later code relies on."""

import difflib
import math
import numbers
import operator
from collections.abc import Collection
from typing import Any

import numpy as np

from ._arrays import Array, namespace, on_device, place, to_host
from ._errors import BackendError, InputError

_DLPACK_CUDA = (2, 13)  # device and managed memory


def integer(name: str, value: Any, least: int = 0) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or not least <= number < 2**63:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return number


def number(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    """A finite number from ``least`` to ``most``."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    real = isinstance(value, float | numbers.Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and least <= value <= most):
        span = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}"
        span = span if least > -math.inf else ""
        raise InputError(f"{name} must be a finite number{span}, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if (checked := number(name, value)) == 0:
        raise InputError(f"{name} must be above 0")
    return checked


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value).lower(), list(options), 1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise InputError(f"unknown {name} {value!r}{hint}; choose from {', '.join(options)}")


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {type(value).__name__}")
    return value


def float_type(value: Any) -> np.dtype:
    try:
        dtype = np.dtype(value)
    except TypeError:
        dtype = np.dtype(object)
    if dtype not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {value!r}")
    return dtype


def real_array(name: str, value: Any) -> Array:
    """A NumPy or CuPy array of real numbers, which may be ``value`` itself."""
    if type(value) is not np.ndarray and not on_device(value):
        value = as_array(name, value)
    if on_device(value):
        value = place(namespace(value), value)  # it may be on another GPU
    if value.dtype.kind == "c":
        raise InputError(
            f"{name} is complex, and only real systems can be solved; "
            "write the real and imaginary parts as rows of their own"
        )
    if value.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {value.dtype}")
    return value


def as_array(name: str, value: Any) -> Array:
    if getattr(value, "requires_grad", False):  # PyTorch shares no memory of such a tensor
        value = value.detach()
    if hasattr(value, "__dlpack_device__") and value.__dlpack_device__()[0] in _DLPACK_CUDA:
        try:
            import cupy
        except ImportError as error:
            raise BackendError(f"{name} is on a GPU, which needs CuPy installed") from error
        return cupy.from_dlpack(value)
    if hasattr(value, "toarray"):
        return value.toarray()
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
        if array.dtype == object and hasattr(value, "__dlpack__"):
            return np.from_dlpack(value)
        if array.dtype == object and all(isinstance(v, numbers.Real) for v in array.flat):
            return array.astype(float)
        return array
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from error


def first_index(bad: Array) -> tuple[int, ...]:
    bad = to_host(bad)
    return tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))


def refuse(name: str, values: Array, bad: Array, fix: str) -> None:
    """Raise for the first entry of ``values`` that is marked ``bad``, if there is one."""
    if bad.any():
        index = first_index(bad)
        where = str(list(index)) if index else ""
        raise InputError(f"{name}{where} is {float(values[index]):g}; {fix}")


def real_type(name: str, dtype: Any) -> np.dtype:
    """For values that are not yet read: the type that `real_array` would give them."""
    return real_array(name, np.empty(0, dtype)).dtype


def finite_array(name: str, value: Any) -> Array:
    """A float64 copy, with every entry finite."""
    array = real_array(name, value).astype(np.float64, order="C")
    refuse(name, array, ~namespace(array).isfinite(array), "it must be finite")
    return array


def indices(name: str, value: Any, size: int | None = None) -> np.ndarray:
    """A read-only copy of a list of indices, each below ``size``."""
    array = to_host(real_array(name, value))
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a flat list of whole numbers")
    size = 2**31 - 1 if size is None else size
    refuse(name, array, (array < 0) | (array >= size), f"it must be from 0 to {size - 1}")
    return frozen(array.astype(np.int32))


def frozen(array: Array) -> Array:
    if not on_device(array):
        array.flags.writeable = False
    return array
