"""Kernel arguments, laid out and checked as the headers declare them.

The declarations exist once, in C++. Nothing checks a pointer after this point, so each array's
type, contiguity and memory is checked here.
"""

import re
import struct
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ._arrays import on_device
from ._extension import native

_HERE = Path(__file__).parent
KERNELS = _HERE / "kernels" if (_HERE / "kernels/common").is_dir() else _HERE.parent / "kernels"

_POINTEES = {"double": "f8", "int": "i4", "Index": "i8", "unsigned char": "u1"}


@cache
def _headers() -> str:
    names = ("common/job.h", "common/steps.h", "common/update.h", "common/work.h")
    return re.sub(r"//.*", "", "".join((KERNELS / name).read_text() for name in names))


@cache
def enum(name: str) -> dict[str, int]:
    """The values of a C++ enum, by name."""
    (body,) = re.findall(rf"enum {name} \{{(.*?)\}}", _headers(), re.S)
    return {member: code for code, member in enumerate(re.findall(r"\w+", body))}


def _declarations(name: str) -> list[tuple[str, str, str]]:
    ((base, body),) = re.findall(rf"struct {name}(?: : (\w+)<T>)? \{{(.*?)\}};", _headers(), re.S)
    own = re.findall(r"^\s*(?:const )?([\w ]+?)(\*?) (\w+);", body, re.M)
    return (_declarations(base) if base else []) + own


class _Layout(NamedTuple):
    fields: dict[str, tuple[int, np.dtype | None]]  # position, and what a pointer points to
    packer: struct.Struct


@cache
def _layout(name: str, dtype: np.dtype) -> _Layout:
    fields, codes = {}, "="
    for position, (kind, pointer, field) in enumerate(_declarations(name)):
        pointee = np.dtype(_POINTEES.get(kind, dtype)) if pointer else None
        fields[field] = (position, pointee)
        codes += "Q" if pointer else {"Index": "q", "double": "d"}[kind]
    return _Layout(fields, struct.Struct(codes))


class Struct:
    """One struct of the kernels, for values of type ``dtype``. Fields start as zero or null."""

    def __init__(self, name: str, dtype: np.dtype, device: bool = False) -> None:
        self.name, self.dtype, self.device = name, dtype, device
        self._fields, self._packer = _layout(name, dtype)
        self._values: list[Any] = [0] * len(self._fields)
        self._held: dict[str, Any] = {}  # the arrays must outlive their addresses

    def set(self, **fields: Any) -> "Struct":
        if not self.device:  # the same checks, at a fraction of the cost
            native.fill(self.name, self._fields, self._values, fields)
            self._held.update(fields)
            return self
        for name, value in fields.items():
            position, pointee = self._fields[name]
            if pointee is None:
                self._values[position] = value
            elif value is not self._held.get(name):
                self._values[position] = 0 if value is None else self._address(name, value, pointee)
                self._held[name] = value
        return self

    def pack(self) -> bytes:
        return self._packer.pack(*self._values)

    def _address(self, name: str, array: Any, pointee: np.dtype) -> int:
        if not (on_device(array) and array.dtype == pointee and array.flags.c_contiguous):
            raise TypeError(f"{self.name}.{name} takes a contiguous device array of {pointee}")
        return array.data.ptr
