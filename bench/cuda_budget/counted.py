"""Small work in float32, run on the emulator with its checker on and its schedules shuffled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import gpuproj as gp
from gpuproj import methods, select
from gpuproj._structs import Struct
from gpuproj.cli.cases import Case, Reconstructing, ReconstructingACone, Solving
from gpuproj.engines import costs
from gpuproj.engines.cuda.engine import CudaEngine
from tests import emulator

from . import MACHINE
from .events import watch
from .rules import Line, Rule

_SWEEPS = 2


class Counted(NamedTuple):
    problem: Callable[[], gp.Problem]
    method: gp.Method
    is_wide: bool = True  # as the same work would be at full size
    max_memory: str | None = None


def _rows() -> gp.Problem:
    return gp.generators.sparse(600, 2000, 20, kind="equalities", dtype="f4")[0]


def _dense(m: int, n: int, batch: int | None = None) -> gp.Problem:
    return gp.generators.dense(m, n, kind="equalities", batch=batch, dtype="f4")[0]


def _scan(members: int) -> gp.Problem:
    geometry = gp.tomo.ParallelBeam([0.1, 1.5, 3.0], 64)
    b = np.tile(gp.tomo.project_phantom(geometry).ravel(), (members, 1))
    return gp.Problem.equalities(geometry.matrix(), b)


ON_ROWS = {
    "CAV, rows of 20": Counted(_rows, methods.cav()),
    "momentum": Counted(_rows, methods.accelerated()),
    "Top": Counted(_rows, methods.cav(select=select.Top(60))),
    "dense": Counted(partial(_dense, 60, 200), methods.accelerated()),
    "many of 100 x 20": Counted(partial(_dense, 100, 20, 3), methods.kaczmarz(), is_wide=False),
    "SART on CSR, 32 members": Counted(partial(_scan, 32), methods.sart(64)),
    "SART on CSR, streamed": Counted(partial(_scan, 1), methods.sart(64), max_memory="600kB"),
}
_RECIPES: dict[str, float | str] = {"default": 0.0, "tv 1": 1.0, "tv auto": "auto"}
ON_PROJECTORS: dict[str, Case] = {
    **{name: Reconstructing(1, _SWEEPS, tv, (45, 64)) for name, tv in _RECIPES.items()},
    **{
        f"cone, {name}": ReconstructingACone((48, 16, 12), _SWEEPS, tv)
        for name, tv in _RECIPES.items()
    },
}


@contextmanager
def _counting(is_wide: bool) -> Iterator[None]:
    """Each engine's A, x and g are pointed out to the emulator before it sweeps."""
    sweep = CudaEngine.sweep

    def counted_sweep(engine: CudaEngine, plan: Any) -> Any:
        work, job = engine.work, engine.job
        for kind, array in (
            ("A", _array(job, "matrix", "values")),
            ("A", _array(job, "matrix", "columns")),
            ("x", engine.iterates.x),
            ("g", _array(work, "g")),
        ):
            if array is not None:
                MACHINE.count_traffic(array, kind)
        return sweep(engine, plan)

    with (
        mock.patch.object(CudaEngine, "sweep", counted_sweep),
        mock.patch.object(costs, "is_better_wide", lambda *_: is_wide),
        mock.patch.object(MACHINE, "counts_fp64", True),
    ):
        yield


def _array(struct: Struct, *path: str) -> Any:
    fields = struct._fields
    for name in path[:-1]:
        fields = fields[name].inner or {}
    return struct._held.get(fields[path[-1]].position)


def on_rows(name: str) -> Iterator[Line]:
    case = ON_ROWS[name]
    solving = Solving(case.problem, case.method, _SWEEPS, case.max_memory)
    with _counting(case.is_wide):
        launches = watch(partial(solving.run, "cuda"), _SWEEPS).last_sweep.our_launches
    work = solving.workload()
    entries = work.entries * (work.members if work.is_stacked else 1)
    yield Line(Rule.FP64, name, sum(launch.fp64 for launch in launches) / entries)

    bytes_of_a = sum(launch.bytes["A"] for launch in launches)
    sectors_of_a = sum(launch.sectors["A"] for launch in launches)
    yield Line(Rule.SECTORS_OF_A, name, 32 * sectors_of_a / bytes_of_a)
    yield Line(Rule.PASSES, name, bytes_of_a / work.bytes_of_a)
    steps = [launch for launch in launches if not launch.name.startswith("stop_test")]
    for kind in "xg":
        sectors = sum(launch.sectors[kind] for launch in steps)
        yield Line(Rule.SECTORS_OF_VECTORS, f"{kind}: {name}", sectors / _allowed(work))


def _allowed(work: costs.Workload) -> float:
    """The model's sectors of x or of g for the entries, and two passes over it in each step."""
    passes = 2 * work.steps * work.members * work.columns * work.itemsize / 32
    return costs.sectors_of_a_vector(work) + passes


def on_projectors(name: str) -> Iterator[Line]:
    case = ON_PROJECTORS[name]
    with _counting(is_wide=True):
        launches = watch(partial(case.run, "cuda"), _SWEEPS).last_sweep.our_launches
    yield Line(Rule.FP64, name, sum(launch.fp64 for launch in launches) / case.workload().entries)


def checked(lines: Iterator[Line], where: str) -> list[Line]:
    try:
        return [*lines, Line(Rule.KERNEL_ERRORS, where, 0)]
    except emulator.KernelError as error:
        return [Line(Rule.KERNEL_ERRORS, f"{where}: {error}", 1)]
