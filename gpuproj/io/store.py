"""gpuproj's own files of problems and results."""

from typing import Any

import numpy as np

from .. import _files
from .._arrays import to_host
from .._errors import InputError
from ..operators.convert import as_matrix, from_arrays, without_flaws
from ..operators.rows import StoredRows
from ..problem.problem import Problem
from ..solver.result import PER_MEMBER, Log, Result, Status, objects
from .model import listing

PROBLEM_VERSION = 1
RESULT_VERSION = 1
MATRIX_ARRAYS = ("values", "columns")


def write_problem(path: _files.PathLike, problem: Problem) -> None:
    """Save a problem or a batch as a versioned .npz file, for `read_problem`."""
    matrix = problem._operator.stored if isinstance(problem, Problem) else None
    if matrix is None or problem.sets:
        raise InputError("only a Problem of a stored matrix, with no general sets, can be saved")
    header = {"shape": matrix.shape, "members": matrix.members, "row_names": problem.row_names}
    arrays = dict(zip((*MATRIX_ARRAYS, "offsets"), matrix.arrays, strict=True)) | problem._vectors()
    stored = {name: to_host(array) for name, array in arrays.items() if array is not None}
    _files.write_archive(path, "problem", PROBLEM_VERSION, header, stored)


def problem_from(arrays: dict[str, np.ndarray], mapped: bool) -> Problem:
    header = _files.archive_header(arrays, "problem", PROBLEM_VERSION)
    (m, n), members, values = header["shape"], header["members"], arrays["values"]
    _files.check_size(f"a {m} x {n} matrix", 8 * (m + n), sum(a.nbytes for a in arrays.values()))
    matrix: Any
    if "columns" not in arrays:
        matrix = as_matrix(values.reshape((m, n) if members is None else (members, m, n)))
    else:
        matrix = from_arrays(values, arrays["columns"], arrays["offsets"], (m, n), members)
        streamed = mapped and members is None
        matrix = StoredRows(matrix, checked=False) if streamed else without_flaws(matrix)
    bounds = (arrays["low"], arrays["high"]) if "low" in arrays else None
    lower, upper = arrays["lower"], arrays["upper"]
    return Problem(matrix, lower, upper, bounds=bounds, row_names=header["row_names"])


def doubt_added_arrays(arrays: dict[str, np.ndarray], doubts: list[str]) -> None:
    bounds = ("low", "high") if "low" in arrays else ()
    own = (_files.HEADER, *MATRIX_ARRAYS, "offsets", "lower", "upper", *bounds)
    if added := [name for name in arrays if name not in own]:
        doubts.append(
            f"it also has {listing('array', added)} that write_problem did not save, and that "
            "cannot be read; change a problem with Problem.replace, and write it again"
        )


def write_result(path: _files.PathLike, result: Result) -> None:
    """Save a result as a versioned .npz file, for `read_result`."""
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}, not a Result")
    header: dict[str, Any] = {k: getattr(result, k) for k in ("backend", "method", "seconds")}
    arrays = {f"log_{name}": array for name, array in result._log._asdict().items()}
    if result.certificate is not None:
        arrays["certificate"] = to_host(result.certificate)
    for name in PER_MEMBER:
        value = getattr(result, name)
        if name in ("status", "message", "conflicts"):
            header[name] = [value] if result.x.ndim == 1 else value.tolist()
        else:
            arrays[name] = np.asarray(to_host(value))
    _files.write_archive(path, "result", RESULT_VERSION, header, arrays)


def read_result(path: _files.PathLike) -> Result:
    """Read the `Result` that `write_result` saved, with its arrays on the host."""
    with _files.reading(path) as file:
        header, arrays = _files.read_archive(file, "result", RESULT_VERSION)
        fields: dict[str, Any] = {name: arrays.get(name) for name in PER_MEMBER}
        for name, kind in (("status", Status), ("message", str), ("conflicts", tuple)):
            fields[name] = objects([kind(value) for value in header[name]])
        if arrays["x"].ndim == 1:
            fields |= {name: value.item() for name, value in fields.items() if name != "x"}
        return Result(
            **fields,
            **{name: header[name] for name in ("backend", "method", "seconds")},
            certificate=arrays.get("certificate"),
            _log=Log(*(arrays[f"log_{name}"] for name in Log._fields)),
        )
