"""MATLAB files of version 5 and 7.3, as dicts (structs), lists (cells) and arrays."""

import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
from scipy import sparse

from .._errors import InputError
from .._files import BYTES_A_LINE, check_matrix_size, check_size
from .hdf5 import is_hdf5, open_hdf5, read_dataset, text_attribute
from .variables import is_numeric

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_DEEPEST = 32
_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+|logical|sparse")


class _Header(NamedTuple):
    shape: tuple[int, ...]
    kind: str  # MATLAB's class


class MatFile:
    """Variables are read when they are asked for."""

    def __init__(self, path: Path) -> None:
        self.path, self._new = path, is_hdf5(path)
        self._loaded: dict[str, Any] = {}
        self.cut_short: dict[str, int] = {}  # the lengths of the cells of which `get` gave one item
        self._headers = _headers_of_hdf5(path) if self._new else _headers_of_version_5(path)
        self.names = list(self._headers)

    def numeric_shape(self, name: str) -> tuple[int, ...] | None:
        """None for what is not numeric. A variable at the top is not read for this."""
        if name not in self._headers:
            value = self.get_whole(name)
            return value.shape if is_numeric(value) else None
        header = self._headers[name]
        return header.shape if _NUMERIC_CLASS.fullmatch(header.kind) else None

    def is_struct(self, name: str) -> bool:
        if name in self._headers:
            return self._headers[name].kind == "struct"
        return isinstance(self.get(name), dict)

    def get(self, name: str) -> Any:
        """The variable or ``struct.field`` of this name, or None. A cell gives its first item."""
        return self._first_item(name, self.get_whole(name))

    def get_whole(self, name: str) -> Any:
        """As `get`, but a cell, or an array of structs, gives a list of all its items."""
        top, *fields = name.split(".")
        if top not in self.names:
            return None
        if top not in self._loaded:
            self._loaded[top] = self._load(top)
        value = self._loaded[top]
        for depth, field in enumerate(fields):
            value = self._first_item(".".join([top, *fields[:depth]]), value)
            value = value.get(field) if isinstance(value, dict) else None
        return value

    def _first_item(self, name: str, value: Any) -> Any:
        while isinstance(value, list):
            if len(value) > 1:
                self.cut_short[name] = len(value)
            value = value[0] if value else None
        return value

    def _load(self, name: str) -> Any:
        if self._new:
            with open_hdf5(self.path) as file:
                return _from_hdf5(file[name], 0, set())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                value = scipy.io.loadmat(self.path, variable_names=[name])[name]
            except UnboundLocalError as error:  # SciPy's way to fail on a class that it lacks
                raise InputError(f"{name!r} is damaged, or of an unknown class") from error
        return _from_version_5(value)


def _headers_of_version_5(path: Path) -> dict[str, _Header]:
    _check_version_5(path)
    listed = scipy.io.whosmat(path)
    return {name: _Header(*header) for name, *header in listed if not name.startswith("__")}


def _headers_of_hdf5(path: Path) -> dict[str, _Header]:
    with open_hdf5(path) as file:
        return {name: _header_of(file.get(name)) for name in file if not name.startswith("#")}


def _header_of(node: Any) -> _Header:
    if node is None or node.attrs.get("MATLAB_empty", 0):
        return _Header((0, 0), "double")
    if "MATLAB_sparse" in node.attrs:
        return _Header((int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1), "sparse")
    if hasattr(node, "keys"):
        return _Header((1, 1), "struct")
    shape = getattr(node, "shape", None) or ()
    plain = "double" if node.dtype.kind in "fiu" else ""
    return _Header(shape[::-1], text_attribute(node, "MATLAB_class") or plain)


def _from_version_5(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names:
        items = [{k: _from_version_5(item[k]) for k in value.dtype.names} for item in value.flat]
        return items[0] if len(items) == 1 else items
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [_from_version_5(item) for item in value.ravel("F")]
    return value


def _from_hdf5(node: Any, depth: int, seen: set[Any]) -> Any:
    if depth > _DEEPEST:
        raise InputError("its variables are nested too deeply")
    if "MATLAB_sparse" in node.attrs:
        starts = read_dataset(node["jc"]).astype(np.int64)
        shape = (int(node.attrs["MATLAB_sparse"]), len(starts) - 1)
        check_matrix_size(shape, node.file.id.get_filesize())
        if "data" not in node:
            return sparse.csc_array(shape)
        rows = read_dataset(node["ir"]).astype(np.int64)
        return sparse.csc_array((_numbers(read_dataset(node["data"])), rows, starts), shape)
    if hasattr(node, "keys") or node.dtype == object:
        if node.id in seen:  # links could otherwise make a small file an endless one
            return None
        seen.add(node.id)
    if hasattr(node, "keys"):
        return {name: _from_hdf5(node[name], depth + 1, seen) for name in node}
    if node.attrs.get("MATLAB_empty", 0):
        return np.empty((0, 0))
    values = read_dataset(node)
    if node.dtype == object:
        return [_from_hdf5(node.file[item], depth + 1, seen) for item in values.flat]
    if text_attribute(node, "MATLAB_class") == "char":
        return "".join(map(chr, values.ravel()))
    return _numbers(values).T


def _numbers(values: np.ndarray) -> np.ndarray:
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _check_version_5(path: Path) -> None:
    """SciPy trusts a file's tags: a bad one can crash it, or make it allocate without bound."""
    stored = path.stat().st_size
    check_size("its variables", stored)
    data = memoryview(path.read_bytes())
    if data[126:128] not in (b"IM", b"MI"):
        raise InputError("it is not a MATLAB file of version 5 to 7.3")
    order, total = "<" if data[126:128] == b"IM" else ">", 0
    for kind, content in _elements(data[128:], order):
        if kind == _COMPRESSED:
            inflater, pieces = zlib.decompressobj(), []
            while content and (piece := inflater.decompress(content, 2**24)):
                pieces.append(piece)
                total += len(piece)
                check_size("its variables", total, stored)
                content = memoryview(inflater.unconsumed_tail)
            whole = memoryview(b"".join([*pieces, inflater.flush()]))
            ((kind, content),) = _elements(whole, order)
        _check_matrix(kind, content, order, 0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # a small element, packed into its own tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if start + size > min(len(data), end):
            raise InputError("it is cut short or damaged: a variable runs past its end")
        yield kind, data[start : start + size]
        at = end


def _check_matrix(kind: int, content: memoryview, order: str, depth: int) -> None:
    damaged = InputError("it is damaged: a variable's parts do not agree with its header")
    parts = list(_elements(content, order)) if kind == _MATRIX and depth <= _DEEPEST else None
    if parts is None or any(k != _MATRIX and k not in _DATA_TYPES for k, _ in parts):
        raise damaged
    if not parts:
        return
    children = [child for k, child in parts if k == _MATRIX]
    flags, _ = struct.unpack(order + "II", parts[0][1])
    form, is_complex = flags & 0xFF, flags >> 11 & 1
    if form <= _LAST_NUMERIC:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        if len(shape) < 2 or min(shape) < 0:
            raise damaged
        size = BYTES_A_LINE * sum(shape) if form == _SPARSE else 8 * math.prod(shape)
        check_size(f"a variable of shape {shape}", size, len(content))
        plain = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _CHAR: 4, _SPARSE: 6 + is_complex}
        items = math.prod(shape) if form <= _OBJECT else 0
        if form in (_STRUCT, _OBJECT):
            (_, width), (_, names) = parts[plain[form] - 2 : plain[form]]
            items *= len(names) // struct.unpack(order + "i", width)[0]
        expected = [False] * plain.get(form, 4 + is_complex) + [True] * min(items, len(parts))
        if [k == _MATRIX for k, _ in parts] != expected:
            raise damaged
    for child in children:
        _check_matrix(_MATRIX, child, order, depth + 1)
