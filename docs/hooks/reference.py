"""Adds the API reference: a page for each name in ``gpuproj.__all__``, and an index in api.md."""

import inspect
import json
import logging
from collections.abc import Iterator
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import gpuproj
from docs.hooks import names
from docs.hooks.docstrings import as_markdown

log = logging.getLogger("mkdocs.hooks.reference")  # with --strict, a warning fails the build

INDEX = "api.md"


def _kind(value: Any) -> str:
    if inspect.ismodule(value):
        return "Modules"
    if inspect.isclass(value):
        return "Exceptions" if issubclass(value, BaseException) else "Classes"
    return "Functions"


def _pages_by_kind() -> dict[str, list[str]]:
    pages: dict[str, list[str]] = {"Functions": [], "Classes": [], "Modules": [], "Exceptions": []}
    for name in gpuproj.__all__:
        pages[_kind(getattr(gpuproj, name))].append(f"gpuproj.{name}")
    return pages


def _directive(path: str, level: int, **options: Any) -> str:
    return f"::: {path}\n    options: {json.dumps({'heading_level': level, **options})}"


def _members(path: str, cls: type, level: int) -> Iterator[str]:
    """Those with no section get an anchor, and a list unless the docstring has one."""
    anchors, listed, sections = "", [], []
    for name in names.members(cls):
        if not names.is_described(cls, name):
            log.warning(f"{path}.{name} has no docstring, and that of its class does not name it")
        if names.has_own_section(cls, name):
            sections.append(_directive(f"{path}.{name}", level))
        else:
            base = names.path_of(names.documenter(cls, name))
            anchors += f"[](){{#{path}.{name}}}"
            listed.append(f"[`{name}`][{base}.{name}]" if base else f"`{name}`")
    if listed and "\nAttributes\n---" not in (inspect.getdoc(cls) or ""):
        yield f"{anchors}**Attributes:** {', '.join(listed)}"
    else:
        yield anchors
    yield from sections


def _section(path: str, level: int) -> Iterator[str]:
    value = names.exported()[path]
    if inspect.isclass(value):
        yield _directive(path, level, merge_init_into_class=names.is_made_by_users(path))
        yield from _members(path, value, level + 1)
    else:
        yield _directive(path, level)
    for name in value.__all__ if inspect.ismodule(value) else ():
        yield from _section(f"{path}.{name}", level + 1)


def _file_of(path: str) -> str:
    return f"api/{path}.md"


def on_config(config: MkDocsConfig) -> None:
    (tab,) = (entry for entry in config.nav if INDEX in entry.values())
    (title,) = tab
    tab[title] = [INDEX]
    for kind, paths in _pages_by_kind().items():
        tab[title].append({kind: [{path: _file_of(path)} for path in paths]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for paths in _pages_by_kind().values():
        for path in paths:
            content = "\n\n".join(_section(path, 1))
            files.append(File.generated(config, _file_of(path), content=content))


def on_page_markdown(markdown: str, page: Page, **kwargs: Any) -> str:
    if page.file.src_uri != INDEX:
        return markdown
    introduction, heading, rest = markdown.partition("\n## ")
    for kind, paths in _pages_by_kind().items():
        introduction += f"\n## {kind}\n\n| name | what it is for |\n|---|---|\n"
        for path in paths:
            introduction += f"| [`{path}`][{path}] | {as_markdown(names.summary(path), path)} |\n"
    return introduction + heading + rest
