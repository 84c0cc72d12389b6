"""``gpuproj solve``."""

import csv
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import _api, _files
from .._errors import InputError, Interrupted
from ..io import write_result
from ..io.model import Model
from ..io.read import read_labelled, read_model
from ..io.text import suffix_of
from ..problem import limits
from ..problem.problem import Problem
from ..solver.result import Result, Status
from .common import FILE, cluster, machine_options, printable, say, shows_progress

_EXIT_CODES = {Status.FEASIBLE: 0, Status.OPTIMAL: 0, Status.INFEASIBLE: 3}
_OUTPUTS = (".npy", ".txt", ".csv", ".npz")
_SCALARS = (
    "status",
    "success",
    "message",
    "violation",
    "sweeps",
    "steps",
    "rows_read",
    "conflicts",
)


@dataclass
class _Axis:
    """The matrix's rows or its columns. If they have no names, a vector's labels stand in."""

    kind: str
    size: int
    names: Sequence[str] | None
    named_by: Path | None = None

    def __str__(self) -> str:
        return f"the values in {self.named_by}" if self.named_by else f"the matrix's {self.kind}"


@click.command()
@click.argument("file", type=FILE)
@click.option("--rhs", metavar="F", help="Solve A x = F. F is a file or a number, as are the next.")
@click.option("--lower", metavar="F", help="Lower limits of A x.")
@click.option("--upper", metavar="F", help="Upper limits of A x.")
@click.option("--low", metavar="F", help="Lower bounds of x.")
@click.option("--high", metavar="F", help="Upper bounds of x.")
@click.option("--x0", metavar="F", help="The start.  [default: 0]")
@click.option("--variable", metavar="NAME", help="The matrix in a .mat FILE.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in text files.")
@click.option("--mmap", is_flag=True, help="Leave the rows of a saved problem on disk.")
@click.option("--fit", is_flag=True, help="Find the least sum of squared violations instead.")
@click.option(
    "--nearest",
    metavar="F",
    help="Find the feasible point nearest to F. A .npy file may hold a point in each row.",
)
@click.option("--method", default="auto", show_default=True, help="auto, or a preset's name.")
@click.option("--tol", default=1e-6, show_default=True, help="The violation that is accepted.")
@click.option("--max-sweeps", type=int, help="Stop after so many sweeps.")
@click.option("--time-limit", type=float, help="Stop after so many seconds.")
@click.option("--seed", default=0, help="For random orders.")
@click.option("--checkpoint", type=FILE, help="Save here as the solve goes, and resume from here.")
@click.option("-o", "--output", type=FILE, help="x as .npy, .txt or .csv; all the result as .npz.")
@click.option("--conflicts", type=FILE, help="If infeasible, write the proof's rows here as CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@machine_options
def solve(
    file: Path,
    variable: str | None,
    decimal: str | None,
    mmap: bool,
    fit: bool,
    nearest: str | None,
    output: Path | None,
    conflicts: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find x with lower <= A x <= upper, or prove that there is none.

    FILE is MPS, LP, MATLAB .mat, SuiteSparse .tar.gz, Matrix Market, SciPy .npz, .npy, CSV or a
    saved problem. Vectors are .npy, .mat (F.mat:NAME picks a variable), .mtx, or text and CSV.
    """
    if nearest is not None:
        _refuse_beside_nearest(fit, options.pop("method"), options["x0"])
    elif fit and options.pop("method") != "auto":
        raise InputError("give --fit or --method, not both: a fit has a method of its own")
    if fit and conflicts:
        raise InputError("give --fit or --conflicts, not both: a fit makes no proof")
    if output and output.suffix.lower() not in _OUTPUTS:
        raise InputError(f"cannot write {output}: its name must end in {', '.join(_OUTPUTS)}")
    for path in filter(None, (output, conflicts)):
        _files.check_writable(path)
    with _files.reading(file):
        model = read_model(file, variable, mmap, decimal)
    _note_what_is_ignored(model)
    warnings = _warn(file, model.doubts)
    m, n = model.A.shape
    vectors: dict[str, Any] = {}
    rows, columns = _Axis("rows", m, model.row_names), _Axis("columns", n, model.column_names)
    for keys, axis in ((("rhs", "lower", "upper"), rows), (("low", "high", "x0"), columns)):
        vectors |= {key: _vector(options.pop(key), axis, decimal, warnings) for key in keys}
    run: Callable[..., Result] = partial(_api.fit if fit else _api.solve, x0=vectors["x0"])
    if nearest is not None:
        run = partial(_api.nearest, point=_points(nearest, columns, decimal, warnings))
    _replace_limits(model, vectors, suffix_of(file))
    warnings += _warn(file, model.crossings())
    with _files.reading(file):
        problem = model.to_problem()

    code = None
    with cluster(options) as client:
        try:
            result = run(problem, client=client, progress=shows_progress(), **options)
        except Interrupted as interrupted:
            result, code = interrupted.result, 130
    members = [result] if result.x.ndim == 1 else list(result)
    if output and code is not None:  # beside the output, which may hold a finished result
        output = output.with_name(f"{output.stem}.interrupted{output.suffix}")
        say(f"interrupted; x so far goes to {output}", err=True)
    if output:
        _write(output, result)
    if conflicts and result.certificate is not None:
        _write_conflicts(conflicts, problem, members)
    if as_json:
        _print_json(result, members, model.relaxations, warnings)
    else:
        _print(problem, result, members, model.relaxations)
    worst = max((_EXIT_CODES.get(member.status, 4) for member in members), default=0)
    click.get_current_context().exit(code or worst)


def _refuse_beside_nearest(fit: bool, method: str, x0: str | None) -> None:
    for option, is_given, reason in (
        ("--fit", fit, "they ask for different points"),
        ("--method", method != "auto", "the nearest point has a method of its own"),
        ("--x0", x0 is not None, "the search starts from the point itself"),
    ):
        if is_given:
            raise InputError(f"give --nearest or {option}, not both: {reason}")


def _points(source: str, axis: _Axis, decimal: str | None, warnings: list[str]) -> Any:
    """A vector, or a batch of them as ``-o x.npy`` writes one."""
    if suffix_of(Path(source)) == ".npy":
        with _files.reading(source) as file:
            array = _files.map_npy(file, resident=True)
            if array.ndim == 2 and array.size != axis.size:
                return limits.finite_vector("the array", array, axis.size, axis.kind)
        return _vector(source, axis, decimal, warnings)
    try:
        return _vector(source, axis, decimal, warnings)
    except InputError as error:
        if not Path(source).is_file():
            raise
        raise InputError(f"{error}. For a batch of points, give a .npy file") from error


def _vector(source: str | None, axis: _Axis, decimal: str | None, warnings: list[str]) -> Any:
    """Its doubts are printed, and added to ``warnings``."""
    if source is None:
        return None
    variable = None
    if not Path(source).exists():
        try:
            return float(source)
        except ValueError:
            if ".mat:" in source:
                source, _, variable = source.rpartition(":")
    doubts: list[str] = []
    with _files.reading(source) as file:
        vector = read_labelled(file, variable, decimal, doubts)
    if (count := len(vector.values)) != axis.size:
        _warn(file, doubts)
        raise InputError(
            f"{source}: it has {count} values, but the matrix has {axis.size} {axis.kind}"
        )
    values = vector.in_order_of(axis.names, str(axis), doubts)
    if not axis.names and (names := vector.names()):
        axis.names, axis.named_by = names, file
    warnings += _warn(file, doubts)
    return values


def _replace_limits(model: Model, vectors: dict[str, Any], suffix: str) -> None:
    """Only a file's own ends may cross. Where an option makes them, that is a mistake."""
    rhs, lower, upper, low, high = (vectors[k] for k in ("rhs", "lower", "upper", "low", "high"))
    m, n = model.A.shape
    if rhs is not None and not (lower is None and upper is None):
        raise click.UsageError("give --rhs, or --lower and --upper, not both")
    if rhs is not None:
        lower = upper = rhs
    if not (lower is None and upper is None):
        model.lower, model.upper = limits.interval(("lower", "upper"), (lower, upper), m, "rows")
    elif model.is_bare():
        raise InputError(
            f"this {suffix} file has only a matrix; give --rhs, or --lower and --upper"
        )
    if not (low is None and high is None):
        ends = (model.low if low is None else low, model.high if high is None else high)
        model.low, model.high = limits.interval(("bounds low", "bounds high"), ends, n, "columns")


def _note_what_is_ignored(model: Model) -> None:
    if ignored := ["the objective"] * model.has_objective + list(model.relaxations):
        *others, last = ignored
        say(f"note: ignoring {', '.join(others)}{' and ' * bool(others)}{last}", err=True)


def _warn(file: Path, doubts: list[str]) -> list[str]:
    warnings = [f"{file}: {doubt}" for doubt in doubts]
    for warning in warnings:
        say(f"warning: {warning}", err=True)
    return warnings


def _write(path: Path, result: Result) -> None:
    if path.suffix.lower() == ".npz":
        return write_result(path, result)
    with _files.replacing(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, result.x)
        else:
            np.savetxt(file, result.x.T, "%.17g", "," if path.suffix.lower() == ".csv" else " ")


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _write_conflicts(path: Path, problem: Problem, members: list[Result]) -> None:
    with _files.replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["member", "row", "name", "limit", "multiplier"])
        for number, member in enumerate(members):
            y = np.zeros(0) if member.certificate is None else member.certificate
            for row in np.flatnonzero(y):
                name = _as_text(problem.row_names[row]) if problem.row_names else ""
                writer.writerow([number, row, name, "upper" if y[row] > 0 else "lower", y[row]])


def _print_json(
    result: Result,
    members: list[Result],
    relaxations: dict[str, str],
    warnings: list[str],
) -> None:
    fields: dict[str, Any] = {name: [getattr(m, name) for m in members] for name in _SCALARS}
    fields["violation"] = [v if math.isfinite(v) else None for v in fields["violation"]]
    if result.x.ndim == 1:
        fields = {name: values[0] for name, values in fields.items()}
    fields |= {name: getattr(result, name) for name in ("seconds", "backend", "method")}
    fields |= {"relaxations": relaxations, "warnings": warnings}
    click.echo(json.dumps(fields))


def _print(
    problem: Problem, result: Result, members: list[Result], relaxations: dict[str, str]
) -> None:
    say(f"{problem.shape[0]} rows, {problem.shape[1]} columns")
    for kind, how in relaxations.items():
        say(f"relaxed {kind}: {how}")
    say(f"{result.method}; on {result.backend}, in {result.seconds:.3g} s")
    for number, member in enumerate(members):
        label = "" if result.x.ndim == 1 else f"member {number}: "
        say(
            f"{label}{member.status}: violation {member.violation:.3g} after {member.sweeps} sweeps"
        )
        if member.status != Status.FEASIBLE:
            say(member.message)
        elif relaxations:
            say("x solves the relaxed model; the file's own may have no solution")
        if member.conflicts:
            say(f"rows that conflict most: {', '.join(map(str, member.conflicts))}")
