"""Prepares the docstrings and signatures that mkdocstrings shows."""

import inspect
import logging
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import griffe

from docs.hooks import names

log = logging.getLogger("mkdocs.hooks.docstrings")  # with --strict, a warning fails the build


def as_markdown(docstring: str, path: str) -> str:
    """Doctests become code blocks, and a public name in single backticks becomes a link."""

    def convert(match: re.Match[str]) -> str:
        if match["doctest"]:
            return f"```pycon\n{match['doctest']}\n```"
        target = match["name"] and names.resolve(match["name"], path)
        return f"[{match[0]}][{target}]" if target else match[0]

    doctest, literal, name = r"^(?P<doctest>>>> .*(?:\n.+)*)", r"``[^`]+``", r"`(?P<name>[\w.]+)`"
    return re.sub(f"{doctest}|{literal}|{name}", convert, docstring, flags=re.M)


def _default(parameter: inspect.Parameter) -> str | None:
    if parameter.default is parameter.empty:
        return None
    return getattr(parameter.default, "__name__", None) or repr(parameter.default)


def _parameters(value: Any) -> griffe.Parameters:
    """With the values of the defaults, since the source gives many by a private name."""
    return griffe.Parameters(
        *(
            griffe.Parameter(
                p.name, kind=griffe.ParameterKind[p.kind.name.lower()], default=_default(p)
            )
            for p in inspect.signature(value).parameters.values()
            if not p.name.startswith("_")
        )
    )


def _rejoined(entries: list[Any]) -> list[Any]:
    """Griffe parts parameters that share a description, and would show it for each."""
    return [
        griffe.DocstringParameter(", ".join(entry.name for entry in group), description=text)
        for text, group in groupby(entries, lambda entry: entry.description)
    ]


def _exceptions(entry: griffe.DocstringRaise, path: str) -> Iterator[griffe.DocstringRaise]:
    """Each of a line's exceptions. One of ours that has no description is given its own."""
    for name in re.findall(r"[\w.]+", str(entry.annotation)):
        ours = names.resolve(name, path)
        description = entry.description or (as_markdown(names.summary(ours), ours) if ours else "")
        yield griffe.DocstringRaise(annotation=name, description=description)


def _prepare_docstring(docstring: griffe.Docstring, path: str) -> None:
    docstring.value = as_markdown(docstring.value, path)
    docstring.parsed = docstring.parse("numpy", warn_missing_types=False)
    for section in docstring.parsed:
        if section.kind is griffe.DocstringSectionKind.parameters:
            section.value = _rejoined(section.value)
        elif section.kind is griffe.DocstringSectionKind.attributes:
            for entry in section.value:
                entry.annotation = None
        elif section.kind is griffe.DocstringSectionKind.raises:
            section.value = [each for entry in section.value for each in _exceptions(entry, path)]


def _prepare(shown: Any, value: Any, path: str) -> None:
    if shown.is_class and names.is_made_by_users(path):
        shown.set_member("__init__", griffe.Function("__init__", parameters=_parameters(value)))
    elif shown.is_function:
        shown.parameters = _parameters(value)
        if re.search(r"\b(Any|Array)\b", str(shown.returns)):  # which tell a user nothing
            shown.returns = None
    elif shown.is_attribute:
        shown.annotation = None
    shown.labels -= {"dataclass", "cached", "class-attribute", "instance-attribute"}
    if shown.docstring:
        _prepare_docstring(shown.docstring, path)
    else:
        log.warning(f"{path} has no docstring")


class PublicNames(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **kwargs: Any) -> None:
        values = dict(names.exported())
        for path, cls in names.exported().items():
            for name in names.members(cls) if inspect.isclass(cls) else ():
                if names.has_own_section(cls, name):
                    values[f"{path}.{name}"] = getattr(cls, name)
        prepared = set()  # classes share what they inherit
        for path, value in values.items():
            shown = pkg[path.removeprefix("gpuproj.")]
            shown = shown.final_target if shown.is_alias else shown
            if shown.path not in prepared:
                prepared.add(shown.path)
                _prepare(shown, value, path)
