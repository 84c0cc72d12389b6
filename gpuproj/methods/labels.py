"""Short texts that tell methods and their parts apart."""

import functools
import hashlib
import types
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import on_device, to_host
from .schedules import ByStep

_LONGEST_TEXT = 60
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
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        return [value.__code__, *_captured(value), *named]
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
    return _contents(getattr(value, "__dict__", {}) | attributes(value))


def _captured(function: types.FunctionType) -> list[Any]:
    values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has not been set yet
            values.append(cell.cell_contents)
    return values


def attributes(value: object) -> dict[str, Any]:
    """Those of the object itself, in its dict or its slots, but for private ones."""
    slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
    names = [*getattr(value, "__dict__", ()), *slots]
    return {name: getattr(value, name, None) for name in names if not name.startswith("_")}


def captured_by_class(part: object) -> list[Any]:
    """The values that tell apart classes of one name, as a factory makes them."""
    own = [value for name, value in vars(type(part)).items() if not name.startswith("_")]
    captured = (_captured(v) if isinstance(v, types.FunctionType) else [v] for v in own)
    return [
        v
        for values in captured
        for v in values
        if not isinstance(v, type | types.MemberDescriptorType)
    ]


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
    if isinstance(value, ByStep):
        return f"ByStep({show(value.function)})"
    if callable(value):
        return getattr(value, "__name__", type(value).__name__) + tag(value)
    if isinstance(value, tuple | list) or np.ndim(value):
        return (
            f"<{np.shape(value)[0] if sparse.issparse(value) else len(value)} given {tag(value)}>"
        )
    text = repr(value.item() if isinstance(value, np.generic) else value)
    if len(text) > _LONGEST_TEXT or "\n" in text or " at 0x" in text:
        return type(value).__name__ + tag(value)
    return text


def show_attributes(part: object) -> str:
    """The ``repr`` of a step rule or a selection that has none of its own."""
    shown = ", ".join(f"{name}={show(value)}" for name, value in attributes(part).items())
    captured = captured_by_class(part)
    return f"{type(part).__name__}{tag(captured) if captured else ''}({shown})"


class Name(NamedTuple):
    """What a method is called, and the parts that it had when it was called so."""

    stem: str
    arguments: tuple[str, ...]  # shown in brackets
    parts: dict[str, str]

    @property
    def text(self) -> str:
        return f"{self.stem}({', '.join(self.arguments)})" if self.arguments else self.stem

    def for_parts(self, parts: dict[str, str]) -> "Name":
        """With the parts that have changed among its arguments."""
        changed = [part for part, text in parts.items() if text != self.parts[part]]
        kept = [text for text in self.arguments if text.partition("=")[0] not in changed]
        return Name(self.stem, (*kept, *(f"{part}={parts[part]}" for part in changed)), parts)
