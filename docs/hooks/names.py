"""The package's public names, found from ``__all__``, and what is written about each."""

import dataclasses
import enum
import inspect
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import gpuproj

PINNED = Path(__file__).parents[2] / "tests" / "public.txt"


@cache
def exported() -> dict[str, Any]:
    """Modules, classes and functions by their public paths. A module precedes its names."""

    def within(path: str, module: Any) -> Iterator[tuple[str, Any]]:
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{path}.{name}", value
            if inspect.ismodule(value):
                yield from within(f"{path}.{name}", value)

    return dict(within("gpuproj", gpuproj))


def path_of(value: Any) -> str | None:
    return next((path for path, other in exported().items() if other is value), None)


def summary(path: str) -> str:
    """The first sentence of a docstring."""
    paragraph = (inspect.getdoc(exported()[path]) or "").partition("\n\n")[0]
    return " ".join(paragraph.split()).partition(". ")[0].rstrip(".") + "."


def _lineage(cls: type) -> list[type]:
    return [base for base in cls.__mro__ if base.__module__.startswith("gpuproj")]


def members(cls: type) -> list[str]:
    names = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    names += [name for base in _lineage(cls) for name in vars(base)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def documenter(cls: type, name: str) -> type | None:
    """The nearest of a class and its bases in which a method or property has a docstring.

    An enum's values have theirs in the source alone, where `docstrings` looks for them.
    """
    if issubclass(cls, enum.Enum):
        return cls
    for base in _lineage(cls):
        member = vars(base).get(name)
        if hasattr(member, "__get__") and member.__doc__:
            return base
    return None


def is_described(cls: type, name: str) -> bool:
    """By a docstring of its own, or by name in that of its class."""
    if documenter(cls, name):
        return True
    text = "\n".join(inspect.cleandoc(base.__doc__ or "") for base in _lineage(cls))
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n    ", text, re.M)
    quoted = re.findall(r"`+([^`]+)`+", text)
    return name in re.findall(r"\w+", " ".join(entries + quoted))


def has_own_section(cls: type, name: str) -> bool:
    """A member with a docstring has, unless that is shown with a public base."""
    owner = documenter(cls, name)
    return owner is cls or (owner is not None and path_of(owner) is None)


def is_made_by_users(path: str) -> bool:
    """Whether a class's arguments are public. Those of one that calls only return are not."""
    return f"\n{path.replace('gpuproj', 'gp', 1)}(" in "\n" + PINNED.read_text(encoding="utf-8")


@cache
def all_paths() -> frozenset[str]:
    classes = {path: value for path, value in exported().items() if inspect.isclass(value)}
    inner = (f"{path}.{name}" for path, cls in classes.items() for name in members(cls))
    return frozenset([*exported(), *inner])


def resolve(name: str, seen_from: str) -> str | None:
    """The path that a name means in a docstring: the nearest in scope, or else the only one."""
    scope = seen_from.split(".")
    for depth in range(len(scope), -1, -1):
        if (path := ".".join([*scope[:depth], name])) in all_paths():
            return path
    elsewhere = [path for path in exported() if path.endswith(f".{name}")]
    return elsewhere[0] if len(elsewhere) == 1 else None
