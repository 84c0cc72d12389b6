"""The promises of the project as a whole: its public names, its layers, and its docs."""

import ast
import dataclasses
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

import gpuproj as gp
from gpuproj.cli import main

from .helpers import ROOT, output_of

# A module may import from its own layer and from those after it. Private modules come last.
LAYERS = [
    "__main__", "cli", "experiments", "tomo", "theory", "__init__", "comparison", "_api", "io",
    "distributed", "solver", "engines", "methods", "problem", "operators",
]  # fmt: skip


def layer(parts):
    return LAYERS.index(parts[0]) if parts[0] in LAYERS else len(LAYERS)


def imports_of(path):
    """The package's own modules that a file imports, each as the parts of its name."""
    package = path.relative_to(ROOT / "gpuproj").parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
            is_absolute = any(name.startswith("gpuproj") for name in names)
            assert not is_absolute or package == ("experiments",), "use relative imports"
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [
                *package[: len(package) + 1 - node.level],
                *filter(None, (node.module or "").split(".")),
            ]
            for alias in node.names:
                is_module = base or any((ROOT / "gpuproj").glob(f"{alias.name}*"))
                yield [*base, alias.name] if is_module else ["__init__"]


def test_imports_run_one_way():
    for path in (ROOT / "gpuproj").rglob("*.py"):
        own = path.relative_to(ROOT / "gpuproj").with_suffix("").parts
        for target in imports_of(path) if own != ("__init__",) else ():
            assert layer(target) >= layer(own), f"{path} imports {'.'.join(target)}"


def signature(function):
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature([p for p in parameters if not p.name.startswith("_")]))


def surface(name, value):
    """A line for each public name."""
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from surface(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        only_returned = (gp.Result, gp.Progress, gp.Status, gp.Comparison, gp.tomo.Scan)
        has_own = inspect.isfunction(value.__init__) and value not in only_returned
        yield name + (signature(value) if has_own else "")
        ours = [c for c in value.__mro__ if c.__module__.startswith("gpuproj")]
        members = {m for c in ours for m in vars(c)} | set(getattr(value, "__members__", ()))
        members |= (
            {f.name for f in dataclasses.fields(value)}
            if dataclasses.is_dataclass(value)
            else set()
        )
        for member in sorted(m for m in members if not m.startswith("_")):
            yield from surface(
                f"{name}.{member}",
                getattr(value, member) if inspect.isroutine(getattr(value, member, None)) else None,
            )
    else:
        yield name + (signature(value) if callable(value) else "")


def public_lines():
    yield from surface("gp", gp)
    for name, command in main.commands.items():
        for parameter in command.params:
            flags = [*parameter.opts, *parameter.secondary_opts]
            shown = " ".join(flags) if isinstance(parameter, click.Option) else flags[0].upper()
            yield f"gpuproj {name} {shown}"


def test_the_public_surface_is_pinned():
    """Lines may be added to the file, and gain parameters with defaults. None may be removed."""
    assert list(public_lines()) == Path(__file__).with_name("public.txt").read_text().splitlines()


def test_importing_loads_no_extra():
    code = "import sys, gpuproj; print(*sys.modules)"
    heavy = {
        "cupy",
        "h5py",
        "tifffile",
        "hdf5plugin",
        "imagecodecs",
        "mrcfile",
        "highspy",
        "matplotlib",
        "distributed",
        "click",
        "tqdm",
        "scipy.linalg",
    }
    assert not heavy & set(output_of(code).split()) - set(
        output_of("import sys, scipy.sparse; print(*sys.modules)").split()
    )


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_docs_examples_run_and_their_links_resolve(page, tmp_path, monkeypatch):
    """Python blocks run, and so do the ``$ gpuproj`` lines of console blocks.

    Such a line must exit with 0, or with the code in a comment ``# exits with 3`` at its end.
    """
    from .cli.running import gpuproj

    text, names = page.read_text(), {}
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"^```(python|console)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        for line in re.findall(r"^\$ gpuproj (.*)", block, re.M):
            command, _, code = line.partition("# exits with")
            gpuproj(*shlex.split(command), code=int(code or 0))
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists(), target


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The manual's pages and style sheets. The build fails on a bad link or a missing docstring."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    return {
        path.name: path.read_text(encoding="utf-8")
        for path in folder.rglob("*")
        if path.suffix in (".html", ".css")
    }


def test_the_reference_has_the_public_names_and_no_others(site):
    reference = "".join(text for name, text in site.items() if name.startswith("gpuproj."))
    shown = set(re.findall(r' id="gpuproj\.([\w.]+)"', reference))
    public = {line.partition("(")[0].removeprefix("gp.") for line in surface("gp", gp)}
    modules = {name for name in gp.__all__ if inspect.ismodule(getattr(gp, name))}
    assert shown == public | modules

    words = re.sub(r"<script.*?</script>|<[^>]*>", "", reference, flags=re.S)
    assert not re.findall(r"\bSettings\b|`|gpuproj\._\w+", words)
    assert "tol=1e-06" in words


def test_the_site_loads_nothing_from_elsewhere(site):
    loads = r"""(?:\bsrc=|<link[^>]*href=|url\(|@import )["']?((?:https?:)?//[^"')]*)"""
    assert "index.html" in site
    for name, text in site.items():
        assert not re.findall(loads, text), name


def test_the_treatment_plan():
    output = output_of((ROOT / "examples/treatment_plan.py").read_text())
    assert "45 Gy: feasible" in output and "2 Gy: infeasible" in output and "'organ'" in output
