"""Short texts that tell methods and their parts apart."""

import functools
import hashlib
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import on_device, to_host

_DEPTH = 5  # of the values within values that a digest looks at


def digest(value: Any) -> str:
    """Of what a value holds: an array's entries, a function's code and the values that it has
    captured, an object's attributes. It is the same in every process of one Python version."""
    state = hashlib.sha256()
    for piece in _pieces(value, _DEPTH):
        state.update(piece)
    return state.hexdigest()


def _pieces(value: Any, depth: int) -> Iterator[bytes | memoryview]:
    yield type(value).__name__.encode()
    if isinstance(value, np.ndarray | np.generic) or on_device(value):
        array = np.asarray(to_host(value))
        yield repr(array.shape).encode()
        if not array.dtype.hasobject:
            yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    elif isinstance(value, str | bytes | int | float | range | None):
        yield repr(value).encode()
    elif depth:
        for part in _contents(value):
            yield from _pieces(part, depth - 1)


def _contents(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict):
        return [part for pair in value.items() for part in pair]
    if isinstance(value, types.FunctionType):
        captured = [_cell_contents(cell) for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *captured]
    if isinstance(value, types.CodeType):
        return [value.co_code, *value.co_consts, *value.co_names]
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        return [value.__name__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, *value.args, value.keywords]
    if isinstance(value, types.ModuleType | type):
        return [value.__name__]
    if sparse.issparse(value):
        rows = value.tocsr()
        return [rows.shape, rows.data, rows.indices, rows.indptr]
    return _contents(getattr(value, "__dict__", {}))


def _cell_contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has not been set yet
        return None


def tag(value: Any) -> str:
    """A few characters that tell apart values too long to be shown."""
    return f"#{digest(value)[:6]}"


def show(value: Any) -> str:
    """As ``repr``, but a function goes by its name and an array by its length, each with a tag.

    >>> show(1.5), show("cav")
    ('1.5', "'cav'")
    >>> show(lambda k: 1) == show(lambda k: 1) != show(lambda k: 2)
    True
    """
    if callable(value):
        return getattr(value, "__name__", type(value).__name__) + tag(value)
    if isinstance(value, tuple | list) or np.ndim(value):
        return (
            f"<{np.shape(value)[0] if sparse.issparse(value) else len(value)} given {tag(value)}>"
        )
    if type(value).__repr__ is object.__repr__:  # which would show its address
        return type(value).__name__ + tag(value)
    return repr(value.item() if isinstance(value, np.generic) else value)


def show_attributes(part: object) -> str:
    """The ``repr`` of a step rule or a selection that has none of its own."""
    attributes = (f"{name}={show(value)}" for name, value in vars(part).items())
    return f"{type(part).__name__}({', '.join(attributes)})"


class Name(str):
    """A method's name, which remembers the parts that it stands for.

    Carried over to other parts, as by ``dataclasses.replace``, it lists those that changed.
    """

    stem: str
    arguments: tuple[str, ...]  # already shown in its brackets
    parts: dict[str, str]

    @classmethod
    def of(cls, stem: str, arguments: tuple[str, ...], parts: dict[str, str]) -> "Name":
        name = cls(f"{stem}({', '.join(arguments)})" if arguments else stem)
        name.stem, name.arguments, name.parts = stem, arguments, parts
        return name

    def for_parts(self, parts: dict[str, str]) -> "Name":
        changed = [part for part, text in parts.items() if text != self.parts[part]]
        kept = [text for text in self.arguments if text.partition("=")[0] not in changed]
        return Name.of(self.stem, (*kept, *(f"{part}={parts[part]}" for part in changed)), parts)
