"""General systems, against SupPy, PDLP and SciPy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gpuproj as gp

from .ceilings import with_shares
from .core import Case, Timing, agree, at_most, per_solved_sweep, per_sweep, timed, violation
from .lp_peers import TOL, System, pdlp

METHODS = {name: name.lower() for name in ("SIRT", "CAV", "Cimmino", "Kaczmarz", "ARM")}
METHODS["Threshold"] = gp.methods.double_layer(1250)  # 16 blocks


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


def sweep_case(
    kind: str, name: str, suppy: str | None, targets: dict[str, float], rounds: int = 2
) -> Case:
    method = METHODS[name]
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
        f"{name} sweep, 20,000 x 4,000 {kind}, 20 a row", contenders, agree(1e-6), targets, rounds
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


def ours(system: System, backend: str = "cpu") -> np.ndarray:
    return gp.solve(gp.Problem(*system[:3]), backend=backend).x


def suppy_landweber(system: System) -> np.ndarray:
    """Its own stop test is on another measure, so ours is applied, at every tenth step."""
    from suppy.feasibility import ExtrapolatedLandweberHalfspace

    peer, x = ExtrapolatedLandweberHalfspace(system.a, system.upper), np.zeros(system.a.shape[1])
    while violation(*system[:3], x) > TOL:
        for _ in range(10):
            x = peer.project(x)
    return x


def large(solver: Callable[[System], np.ndarray]) -> Timing:
    problem = gp.generators.sparse(200_000, 40_000, 20)[0]
    system = System(problem.A, problem.lower.copy(), problem.upper.copy(), None)
    seconds, x, _ = timed(partial(solver, system), 2)
    return Timing(seconds, violation(*system[:3], x))


CASES = {
    "kaczmarz": sweep_case("equalities", "Kaczmarz", "KaczmarzMethod", {"SupPy": 200}),
    "cav": sweep_case("equalities", "CAV", None, {"numpy backend": 3}),
    "arm": sweep_case("slabs", "ARM", "SequentialARM", {"numpy backend": 3, "SupPy": 3}, rounds=1),
    "threshold": sweep_case("slabs", "Threshold", None, {"numpy backend": 3}),
    "cimmino": sweep_case("equalities", "Cimmino", "SimultaneousKaczmarzMethod", {}),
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
            "PDLP": partial(large, lambda system: pdlp(system, np.inf).x),
            "SupPy": partial(large, suppy_landweber),
            "gpuproj, GPU": partial(large, partial(ours, backend="cuda")),
        },
        at_most(TOL),
        {"PDLP": 20, "SupPy": 10},
        rounds=2,
    ),
}
