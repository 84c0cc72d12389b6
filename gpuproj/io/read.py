"""From a file's name to the reader of its format."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks, _files
from .._errors import InputError
from ..operators.convert import as_matrix
from ..problem.problem import Problem
from .model import Model, warn
from .numbers import parse_labelled_vector, parse_matrix
from .store import MATRIX_ARRAYS, doubt_added_arrays, problem_from
from .text import read_text, suffix_of
from .variables import Variables, model_from
from .vector import Vector

_ARRAYS = (".mtx", ".mm", ".npy")
_TABLES = (".csv", ".tsv", ".txt")


def read_problem(
    path: _files.PathLike, *, variable: str | None = None, mmap: bool = False
) -> Problem:
    """Read a model or a matrix, or what `write_problem` saved.

    The formats are MPS, LP, MATLAB .mat, SuiteSparse .tar.gz, Matrix Market, SciPy .npz, .npy
    and CSV. A bare matrix gives a problem with no limits: add them with `Problem.replace`.

    An objective is ignored. Conditions that are not linear, such as integrality, are relaxed, so
    that a proof of infeasibility holds for the file too. A warning names each such relaxation,
    and each place where the file may have been meant otherwise. A column whose bounds cross gets
    a further row, ``"upper bound of NAME"``, so that the problem is infeasible.

    Parameters
    ----------
    variable
        The matrix in a .mat file, such as ``"model.A"``. By default it is SuiteSparse's
        ``Problem.A``, matRad's ``dij.physicalDose``, those of ``linprog``, or the only matrix
        there. The limits and bounds beside it are read with it.
    mmap
        Leave the rows of a file from `write_problem` on disk, to be streamed if they do not fit.
    """
    with _files.reading(path) as file:
        model = read_model(file, variable, mmap)
        problem = model.to_problem()
    relaxed = [f"relaxed {kind}: {how}" for kind, how in model.relaxations.items()]
    warn(file, [*relaxed, *model.doubts, *model.crossings()])
    return problem


def read_model(file: Path, variable: str | None, mmap: bool, decimal: str | None = None) -> Model:
    suffix = suffix_of(file)
    if variable is not None and suffix != ".mat":
        raise InputError("only a .mat file has variables to choose from")
    if suffix == ".npz":
        arrays = _files.read_npz(file, MATRIX_ARRAYS if mmap else ())
        if _files.HEADER in arrays:
            model = Model.of(problem_from(arrays, mmap))
            doubt_added_arrays(arrays, model.doubts)
            return model
    if mmap:
        raise InputError("only a file from write_problem can be mapped to memory")
    if suffix == ".npz":
        arrays["A"] = _scipy_matrix(arrays)
        model = model_from(Variables(arrays, arrays.get), "A", is_whole=True)
    else:
        model = _read_format(file, suffix, variable, decimal)
    model.A = as_matrix(model.A)
    return model


def _read_format(file: Path, suffix: str, variable: str | None, decimal: str | None) -> Model:
    if suffix == ".mat":
        from .mat_models import read_mat

        return read_mat(file, variable)
    if suffix in (".mps", ".fmps", ".rew"):
        from .mps import read_mps

        return read_mps(file)
    if suffix in (".lp", ".rlp"):
        from .lp import read_lp

        return read_lp(file)
    if suffix in (".tar", ".tgz"):
        from .suitesparse import read_archive

        return read_archive(file)
    if suffix in _TABLES:
        return parse_matrix(read_text(file), decimal)
    if suffix in _ARRAYS:
        doubts: list[str] = []
        return Model(_array(file, suffix, doubts), doubts=doubts)
    raise InputError(
        "its format is unknown; the name must end in .mps, .lp, .mtx, .tar.gz, .mat, .npz, .npy "
        "or .csv"
    )


def read_vector(
    path: _files.PathLike, *, variable: str | None = None, decimal: str | None = None
) -> np.ndarray:
    """Read a float64 vector from .npy, .mat, .mtx, or text and CSV.

    Text may have any byte-order mark and line endings, titles, a header, comments, blank lines,
    a column of labels or row numbers, semicolons with decimal commas, and ``Inf``. A total, and
    a gap that may be a missing value, come with a warning.

    Parameters
    ----------
    variable
        The vector in a .mat file; by default ``Problem.b``, ``b``, or the only vector there.
    decimal
        ``"."`` or ``","``, for text that is ambiguous without it.
    """
    if decimal is not None:
        _checks.choice("decimal", decimal, (".", ","))
    doubts: list[str] = []
    with _files.reading(path) as file:
        values = read_labelled(file, variable, decimal, doubts).values
    warn(file, doubts)
    return values


def read_labelled(
    file: Path, variable: str | None, decimal: str | None, doubts: list[str]
) -> Vector:
    suffix = suffix_of(file)
    if suffix == ".mat":
        from .mat_models import read_mat_vector

        values = read_mat_vector(file, variable, doubts)
    elif suffix in _ARRAYS:
        values = _array(file, suffix, doubts)
    else:
        return parse_labelled_vector(read_text(file), decimal, doubts)
    if sum(size != 1 for size in values.shape) > 1:
        raise InputError(f"it has shape {values.shape}, but a vector is one column or one row")
    return Vector(_checks.real_array("the vector", values).astype(np.float64).ravel())


def _array(file: Path, suffix: str, doubts: list[str]) -> Any:
    if suffix == ".npy":
        return np.array(_files.map_npy(file, resident=True))
    from .market import parse_market

    return parse_market(read_text(file), doubts)


def _scipy_matrix(arrays: dict[str, np.ndarray]) -> Any:
    """As ``scipy.sparse.load_npz``, from arrays whose sizes have been checked."""
    if "format" not in arrays:
        raise InputError("it is from neither scipy.sparse.save_npz nor gpuproj.io.write_problem")
    form = arrays["format"].astype(str).item()
    m, n = map(int, arrays["shape"])
    stored = sum(array.nbytes for array in arrays.values())
    _files.check_matrix_size((m, n), stored)
    parts: tuple[Any, ...]
    if form == "coo":
        parts = (arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"]),)
    else:
        parts = (arrays["offsets"],) if form == "dia" else (arrays["indices"], arrays["indptr"])
    _checks.choice("sparse format", form, ("csr", "csc", "bsr", "coo", "dia"))
    return getattr(sparse, f"{form}_array")((arrays["data"], *parts), shape=(m, n))
