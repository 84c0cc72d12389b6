"""Kernel arguments, laid out and checked as the headers declare them.

The declarations exist once, in C++. Nothing checks a pointer after this point, so each array's
type, contiguity and memory is checked here.
"""

import re
import struct
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ._arrays import on_device
from ._extension import default_threads, native

_HERE = Path(__file__).parent
KERNELS = _HERE / "kernels" if (_HERE / "kernels/common").is_dir() else _HERE.parent / "kernels"

_POINTEES = {"double": "f8", "int": "i4", "Index": "i8", "unsigned char": "u1"}
_NUMBERS = {"Index": "q", "double": "d"}
_DOUBLE = np.dtype(np.float64)


@cache
def _headers() -> str:
    paths = [*KERNELS.glob("common/*.h"), KERNELS / "cpu/arguments.h", KERNELS / "cuda/work.cuh"]
    return re.sub(r"//.*", "", "".join(path.read_text() for path in paths))


@cache
def enum(name: str) -> dict[str, int]:
    """The values of a C++ enum, by name."""
    (body,) = re.findall(rf"enum {name} \{{(.*?)\}}", _headers(), re.S)
    return {member: code for code, member in enumerate(re.findall(r"\w+", body))}


@cache
def constant(name: str) -> int:
    """A whole number that the kernels declare."""
    (value,) = re.findall(rf"constexpr \w+ {name} = (\d+);", _headers())
    return int(value)


def threads_for(entries: int) -> int:
    """The default number of threads, but 1 for work too small to be shared."""
    return default_threads() if entries >= 2 * constant("kEntriesPerThread") else 1


@cache
def declarations(name: str) -> list[tuple[str, str, str]]:
    """The type, the "*" of a pointer, and the name of each field of a struct."""
    ((base, body),) = re.findall(rf"struct {name}(?: : (\w+)<T>)? \{{(.*?)\n\}};", _headers(), re.S)
    own = re.findall(r"^  (?:const )?([\w ]+?)(?:<T>)?(\*?) (\w+);", body, re.M)
    return (declarations(base) if base else []) + own


class _Field(NamedTuple):
    position: int
    pointee: np.dtype | None = None
    inner: "dict[str, _Field] | None" = None  # the fields of a struct within the struct


def _lay_out(name: str, dtype: np.dtype, real: np.dtype, codes: list[str]) -> dict[str, _Field]:
    """Appends the `struct` module's code of each number and pointer to ``codes``."""
    pointees = _POINTEES | {"Real": real.str}
    numbers = _NUMBERS | {"Real": "d" if real == _DOUBLE else "f4x"}
    fields = {}
    for kind, pointer, field in declarations(name):
        if pointer:
            fields[field] = _Field(len(codes), np.dtype(pointees.get(kind, dtype)))
            codes.append("Q")
        elif kind in numbers:
            fields[field] = _Field(len(codes))
            codes.append(numbers[kind])
        else:
            fields[field] = _Field(len(codes), inner=_lay_out(kind, dtype, real, codes))
    return fields


@cache
def _layout(name: str, dtype: np.dtype, real: np.dtype) -> tuple[dict[str, _Field], struct.Struct]:
    codes: list[str] = []
    fields = _lay_out(name, dtype, real, codes)
    return fields, struct.Struct("=" + "".join(codes))


def _leaves(fields: dict[str, _Field]) -> Iterator[_Field]:
    for field in fields.values():
        yield from [field] if field.inner is None else _leaves(field.inner)


class Struct:
    """One struct of the kernels, for values of type ``dtype``. Fields start as zero or null."""

    def __init__(
        self, name: str, dtype: np.dtype, device: bool = False, real: np.dtype = _DOUBLE
    ) -> None:
        """``real`` is the kernels' ``Real``."""
        self.name, self.dtype, self.device, self.real = name, dtype, device, real
        self._fields, self._packer = _layout(name, dtype, real)
        self._values: list[Any] = [0] * (self._packer.size // 8)
        self._held: dict[int, Any] = {}  # the arrays must outlive their addresses

    def set(self, **values: Any) -> "Struct":
        """A struct within this one takes a dict of some of its own fields."""
        self._set(self._fields, values)
        return self

    def alike(self, name: str) -> "Struct":
        """Another struct for the same kernel."""
        return Struct(name, self.dtype, self.device, self.real)

    def copy(self, real: np.dtype | None = None) -> "Struct":
        other = Struct(self.name, self.dtype, self.device, self.real if real is None else real)
        other._values, other._held = self._values.copy(), self._held.copy()
        return other

    def with_real(self, real: np.dtype) -> "Struct":
        """A copy, in which the arrays of ``Real`` are null until they are set again."""
        other = self.copy(real)
        for old, new in zip(_leaves(self._fields), _leaves(other._fields), strict=True):
            if old.pointee is not None and old.pointee != new.pointee:
                other._values[new.position], other._held[new.position] = 0, None
        return other

    def pack(self) -> bytes:
        return self._packer.pack(*self._values)

    def run(self, kernel: str, workspace: Any) -> None:
        """Give it to a kernel of the cpu backend. A number of threads makes a new workspace."""
        workspace = native.Workspace(workspace) if isinstance(workspace, int) else workspace
        kernels = native.float32 if self.dtype.itemsize == 4 else native.float64
        getattr(kernels, kernel)(self.pack(), workspace)

    def _set(self, fields: dict[str, _Field], values: dict[str, Any]) -> None:
        for name, value in values.items():
            position, pointee, inner = fields[name]
            if inner is not None:
                self._set(inner, value)
            elif pointee is None:
                self._values[position] = value
            elif value is not self._held.get(position):
                self._values[position] = 0 if value is None else self._address(name, value, pointee)
                self._held[position] = value

    def _address(self, name: str, array: Any, pointee: np.dtype) -> int:
        is_here = on_device(array) if self.device else isinstance(array, np.ndarray)
        if not (is_here and array.dtype == pointee and array.flags.c_contiguous):
            where = "device" if self.device else "host"
            raise TypeError(f"{self.name}.{name} takes a contiguous {where} array of {pointee}")
        return array.data.ptr if self.device else native.address_of(array)
