"""General systems, against SupPy, PDLP and HiGHS."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import gpuproj as gp

from .ceilings import with_shares
from .core import (
    THREADS,
    Case,
    Timing,
    agree,
    at_most,
    data,
    per_solved_sweep,
    per_sweep,
    timed,
    violation,
)

TOL = 1e-6


def medium(kind: str) -> gp.Problem:
    """Inconsistent, so that no sweep is the last."""
    return gp.generators.sparse(20_000, 4_000, 20, kind=kind, consistent=False)[0]


def our_sweeps(kind: str, method: Any, backend: str) -> Timing:
    problem = medium(kind)
    if backend == "numpy" and method in ("kaczmarz", "arm"):
        return per_solved_sweep(problem, method, 1, repeats=1, backend=backend)
    timing = per_solved_sweep(problem, method, 100, repeats=5, backend=backend)
    return with_shares(timing, problem.A) if backend == "cpu" else timing


def suppy_sweeps(kind: str, name: str, on_gpu: bool = False) -> Timing:
    from suppy import feasibility

    problem, xp = medium(kind), np
    a = problem.A
    if on_gpu:
        import cupy as xp
        from cupyx.scipy.sparse import csr_matrix

        a = csr_matrix(a)
    limits = (problem.lower, problem.upper) if kind == "slabs" else (problem.upper,)
    peer = getattr(feasibility, name)(a, *map(xp.array, limits))

    def run(sweeps: int) -> np.ndarray:
        x = xp.zeros(a.shape[1])
        for _ in range(sweeps):
            x = peer.project(x)
        return x.get() if on_gpu else x

    return per_sweep(run, 30 if "Simultaneous" in name else 4)


def sweep_case(kind: str, method: Any, suppy: str | None, targets: dict[str, float]) -> Case:
    contenders = {
        "gpuproj": partial(our_sweeps, kind, method, "cpu"),
        "gpuproj, GPU": partial(our_sweeps, kind, method, "cuda"),
    }
    if "numpy backend" in targets:
        contenders["numpy backend"] = partial(our_sweeps, kind, method, "numpy")
    if suppy:
        contenders["SupPy"] = partial(suppy_sweeps, kind, suppy)
        contenders["SupPy, GPU"] = partial(suppy_sweeps, kind, suppy, True)
    return Case(
        f"{method} sweep, 20,000 x 4,000 {kind}, 20 a row", contenders, agree(1e-6), targets, 2
    )


def dense_batch(backend: str | None) -> Timing:
    from scipy.optimize import linprog

    problem = gp.generators.dense(100, 20, batch=5000)[0]
    count = 5000 if backend else 250
    a, b = problem.A[:count], problem.upper[:count].copy()

    def run() -> Any:
        if backend:
            return gp.solve(gp.Problem.inequalities(a, b), backend=backend).x
        options = {"bounds": (None, None), "options": {"presolve": False}}
        return [linprog(np.zeros(20), *system, **options).x for system in zip(a, b, strict=True)]

    seconds, x, _ = timed(run, 10 if backend else 2)
    return Timing(seconds / count, (np.einsum("bij,bj->bi", a, x) - b).max())


def ours(a: Any, lower: Any, upper: Any, bounds: Any, backend: str = "cpu") -> np.ndarray:
    return gp.solve(gp.Problem(a, lower, upper, bounds=bounds), backend=backend).x


def pdlp(a: Any, lower: Any, upper: Any, bounds: Any) -> np.ndarray:
    """Stopped on the primal residual alone. Threads only slow it on small systems."""
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    program = pdlp.QuadraticProgram()
    program.resize_and_initialize(*a.shape[::-1])
    program.constraint_matrix = sparse.csc_matrix(a)
    program.constraint_lower_bounds, program.constraint_upper_bounds = lower, upper
    if bounds is not None:
        program.variable_lower_bounds, program.variable_upper_bounds = bounds
    settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=THREADS if a.nnz > 1e5 else 1)
    settings.termination_criteria.optimality_norm = solvers_pb2.OPTIMALITY_NORM_L_INF
    criteria = settings.termination_criteria.detailed_optimality_criteria
    for kind in ("absolute", "relative"):
        setattr(criteria, f"eps_optimal_primal_residual_{kind}", TOL * (kind == "absolute"))
        setattr(criteria, f"eps_optimal_dual_residual_{kind}", np.inf)
        setattr(criteria, f"eps_optimal_objective_gap_{kind}", np.inf)
    return pdlp.primal_dual_hybrid_gradient(program, settings).primal_solution


def highs(a: Any, lower: Any, upper: Any, bounds: Any) -> np.ndarray:
    import highspy

    solver = highspy.Highs()
    solver.silent()
    solver.addVars(a.shape[1], *bounds)
    solver.addRows(a.shape[0], lower, upper, a.nnz, a.indptr[:-1], a.indices, a.data)
    solver.run()
    return np.array(solver.getSolution().col_value)


def suppy_landweber(a: Any, lower: Any, upper: Any, bounds: Any) -> np.ndarray:
    """Its own stop test is on another measure, so ours is applied, at every tenth step."""
    from suppy.feasibility import ExtrapolatedLandweberHalfspace

    peer, x = ExtrapolatedLandweberHalfspace(a, np.array(upper)), np.zeros(a.shape[1])
    while violation(a, lower, upper, x) > TOL:
        for _ in range(10):
            x = peer.project(x)
    return x


def race(solver: Any, problems: list[gp.Problem], repeats: int) -> Timing:
    """The geometric mean of the times, set-up included."""
    seconds, misses = [], []
    for problem in problems:
        parts = problem.A, problem.lower.copy(), problem.upper.copy()
        timing = timed(partial(solver, *parts, problem.bounds), repeats)
        seconds.append(timing.seconds)
        misses.append(violation(*parts, timing.answer))
    return Timing(float(np.exp(np.log(seconds).mean())), misses)


def large(solver: Any) -> Timing:
    return race(solver, [gp.generators.sparse(200_000, 40_000, 20)[0]], 2)


def netlib(solver: Any) -> Timing:
    """OR-Tools cannot share a process with highspy, so another one reads the files."""
    code = (
        "import sys, gpuproj as gp\nfor i, path in enumerate(sys.argv[2:]):"
        " gp.io.write_problem(f'{sys.argv[1]}/{i}.npz', gp.io.read_problem(path))"
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-c", code, folder, *data().glob("netlib/feasible/*")], check=True
        )
        problems = [gp.io.read_problem(path) for path in sorted(Path(folder).iterdir())]
    return race(solver, problems, 5)


THRESHOLD = gp.methods.double_layer(1250)

CASES = {
    "kaczmarz": sweep_case("equalities", "kaczmarz", "KaczmarzMethod", {"SupPy": 200}),
    "cav": sweep_case("equalities", "cav", None, {"numpy backend": 3}),
    "arm": sweep_case("slabs", "arm", "SequentialARM", {"numpy backend": 3, "SupPy": 3}),
    "threshold": sweep_case("slabs", THRESHOLD, None, {"numpy backend": 3}),
    "cimmino": sweep_case("equalities", "cimmino", "SimultaneousKaczmarzMethod", {}),
    "dense-batch": Case(
        "5,000 dense 100 x 20 systems to 1e-6, per system, set-up included",
        {
            "gpuproj": partial(dense_batch, "cpu"),
            "linprog": partial(dense_batch, None),
            "gpuproj, GPU": partial(dense_batch, "cuda"),
        },
        at_most(TOL),
        {"linprog": 250},
    ),
    "inequalities": Case(
        "200,000 x 40,000 inequalities to 1e-6, set-up included",
        {
            "gpuproj": partial(large, ours),
            "PDLP": partial(large, pdlp),
            "SupPy": partial(large, suppy_landweber),
            "gpuproj, GPU": partial(large, partial(ours, backend="cuda")),
        },
        at_most(TOL),
        {"PDLP": 20, "SupPy": 10},
        rounds=2,
    ),
    "netlib": Case(
        "15 feasible Netlib systems to 1e-6, geometric mean, set-up included",
        {
            name: partial(netlib, f)
            for name, f in (("gpuproj", ours), ("PDLP", pdlp), ("HiGHS", highs))
        },
        at_most(TOL),
        {"PDLP": 1},
        rounds=3,
        needs_data=True,
    ),
}
