"""The variables of a MATLAB file that are not read, but may belong to its model."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from .._errors import InputError
from .matlab import MatFile
from .unread import may_belong
from .variables import MATRICES, is_numeric, might_constrain

_DOSES = "dij"  # matRad's struct, whose other arrays describe the beams
_MULTIPLIERS = "lambda"  # linprog's struct, with the fields lower and upper


def unread(mat: MatFile, scope: str, untouched: list[str], shape: tuple[int, ...]) -> list[str]:
    """``untouched`` are the names beside the matrix, in the struct ``scope`` or at the top."""
    if scope == _DOSES:
        return []
    beside = [f"{scope}.{name}" if scope else name for name in untouched if name != "aux"]
    found = []
    for name in (*beside, *_outside(mat, scope)):
        for path, own_shape in _arrays_in(mat, name, is_beside=name in beside):
            field = path.rpartition(".")[2]
            is_named = path not in beside and len(field) > 1 and might_constrain(field)
            if (is_named and 0 not in own_shape) or may_belong(path, own_shape, shape):
                found.append(path)
    return list(dict.fromkeys(found))


def _outside(mat: MatFile, scope: str) -> Iterator[str]:
    """What lies beside each of the structs that hold the matrix."""
    while scope:
        outer = scope.rpartition(".")[0]
        names = [f"{outer}.{field}" for field in mat.get(outer)] if outer else mat.names
        yield from (name for name in names if name not in (scope, _DOSES))
        scope = outer


def _arrays_in(mat: MatFile, name: str, is_beside: bool) -> list[tuple[str, tuple[int, ...]]]:
    """Outside the matrix's struct, one with a matrix of its own is another model."""
    if (shape := mat.numeric_shape(name)) is not None:
        return [(name, shape)]
    with suppress(InputError):  # a variable that is not needed may be too large, or damaged
        if is_beside or not (mat.is_struct(name) and set(mat.get(name) or ()) & set(MATRICES)):
            return list(_shapes(name, mat.get_whole(name)))
    return []


def _shapes(name: str, value: Any) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Through structs and cells, to any depth. What is not numeric has an empty shape."""
    if name.rpartition(".")[2] == _MULTIPLIERS:
        return
    yield name, value.shape if is_numeric(value) else ()
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _shapes(f"{name}.{field}", inner)
    elif isinstance(value, list):
        for item in value:
            yield from _shapes(name, item)
