"""Which variables of a MATLAB file hold a model or a vector."""

from pathlib import Path
from typing import Any

from .._errors import InputError
from .mat_unread import unread
from .matlab import MatFile
from .model import Model
from .unread import doubt_unread
from .variables import MATRICES, Variables, is_numeric, read_known

_USUAL_MATRICES = ("Problem.A", "dij.physicalDose", *MATRICES)
_USUAL_VECTORS = ("Problem.b", "b")


def read_mat(path: Path, variable: str | None) -> Model:
    mat = MatFile(path)
    name = _choose(mat, variable, _USUAL_MATRICES, "matrix")
    scope, dot, matrix = name.rpartition(".")
    names = _fields(mat.get(scope)) if scope else mat.names
    if "aux" in names:
        names = [*names, *(f"aux.{field}" for field in _fields(mat.get(f"{scope}{dot}aux")))]
    variables = Variables(names, lambda field: mat.get(f"{scope}{dot}{field}"))
    model = read_known(variables, matrix, is_whole=variable is None or matrix == "A")
    model.doubts += _first_items(mat)
    doubt_unread(unread(mat, scope, variables.untouched(), model.A.shape), model.doubts)
    return model


def read_mat_vector(path: Path, variable: str | None, doubts: list[str]) -> Any:
    mat = MatFile(path)
    name = _choose(mat, variable, _USUAL_VECTORS, "vector")
    values = mat.get(name)
    doubts += _first_items(mat)
    return values


def _fields(value: Any) -> list[str]:
    return list(value) if isinstance(value, dict) else []


def _first_items(mat: MatFile) -> list[str]:
    return [
        f"{name} has {n} items, and only the first is read" for name, n in mat.cut_short.items()
    ]


def _is(kind: str, value: Any) -> bool:
    return is_numeric(value) and (min(value.shape) > 1) == (kind == "matrix")


def _choose(mat: MatFile, asked: str | None, usual: tuple[str, ...], kind: str) -> str:
    names = _present(mat, [asked] if asked else list(usual))[:1]
    if not names and not asked:
        names = [name for name in mat.names if _is(kind, mat.get(name))]
    if not names and not asked and kind == "matrix":
        for struct in mat.names:
            names += _present(mat, [f"{struct}.{matrix}" for matrix in MATRICES])[:1]
    if len(names) != 1:
        what = f"no numeric variable {asked!r}" if asked else f"no single {kind}"
        listing = ", ".join(map(repr, mat.names[:20])) or "none"
        raise InputError(f"it has {what}; name one with --variable (variable=): it has {listing}")
    mat.cut_short.clear()  # of what was only looked at
    return names[0]


def _present(mat: MatFile, names: list[str]) -> list[str]:
    """Those that are numeric. An empty one, as linprog takes for no rows, comes last."""
    numeric = [name for name in names if is_numeric(mat.get(name))]
    return sorted(numeric, key=lambda name: 0 in mat.get(name).shape)
