"""`nearest` for many points against a loop over OSQP.

OSQP factors once and only gets a new point each time. Its settings are the quickest of twenty or
more that were tried on each case. It polishes a rough answer, and goes on only if that fails.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import gpuproj as gp

from .core import THREADS, Case, Timing, timed

POINTS = 1000
POLISHED = 1e-8  # OSQP's residuals, once polishing has found the rows that hold the answer


def polyhedron(spread: float) -> tuple[gp.Problem, np.ndarray]:
    """With points that are scattered so widely about one inside it."""
    problem, inside = gp.generators.sparse(2000, 500, 10)
    return problem, inside + spread * np.random.default_rng(1).standard_normal((POINTS, 500))


def ours(spread: float, backend: str) -> Timing:
    problem, points = polyhedron(spread)
    gp.nearest(gp.Problem([[1]], upper=0), [1], backend=backend)  # imports the solver
    seconds, result, _ = timed(partial(gp.nearest, problem, points, backend=backend))
    x = np.where(result.success[:, None], result.x, np.nan)
    return Timing(seconds, x, {"median sweeps": float(np.median(result.sweeps))})


def osqp_loop(problem: gp.Problem, settings: dict[str, Any], points: np.ndarray) -> list[Any]:
    import osqp

    n, solver, found = problem.shape[1], osqp.OSQP(), []
    rows = sparse.csc_matrix(problem.A), problem.lower, problem.upper
    fixed = {"polishing": True, "verbose": False, "check_dualgap": False, "max_iter": 10**6}
    # It scales the problem once, by this first point, and the best rho depends on that.
    solver.setup(sparse.eye(n, format="csc"), -points[0], *rows, **fixed, **settings)
    for point in points:
        solver.update(q=-point)
        for eps in settings["eps_abs"] * 0.1 ** np.arange(8):
            solver.update_settings(eps_abs=eps, eps_rel=eps)
            result = solver.solve(raise_error=True)
            if max(result.info.prim_res, result.info.dual_res) <= POLISHED:
                break
        found.append(result.x)
    return found


def by_osqp(spread: float, count: int, settings: dict[str, Any], loops: int) -> Timing:
    """The points are drawn alike, so the time of the first ``count`` is scaled to them all."""
    import osqp  # noqa: F401 (before the clock starts)

    problem, points = polyhedron(spread)
    loop, shares = partial(osqp_loop, problem, settings), np.array_split(points[:count], loops)
    with ThreadPoolExecutor(loops) as pool:
        seconds, found, _ = timed(lambda: list(pool.map(loop, shares)))
    return Timing(seconds * POINTS / count, np.concatenate(found))


def agrees(theirs: np.ndarray, our_x: np.ndarray) -> bool:
    return bool(np.isfinite(our_x).all() and abs(theirs - our_x[: len(theirs)]).max() <= 1e-6)


def case(where: str, spread: float, count: int, **settings: Any) -> Case:
    return Case(
        f"1,000 points {where} a 2,000 x 500 polyhedron, with set-up; OSQP from {count}",
        {
            "gpuproj": partial(ours, spread, "cpu"),
            "gpuproj, GPU": partial(ours, spread, "cuda"),
            "OSQP": partial(by_osqp, spread, count, settings, 1),
            "OSQP, a loop on each core": partial(by_osqp, spread, count, settings, THREADS),
        },
        agrees,
        {"OSQP": 10},
        rounds=1,
    )


FIXED = {"eps_abs": 1e-5, "adaptive_rho": False, "alpha": 1.85}

CASES = {
    "nearest-close": case("close to", 0.3, 400, eps_abs=1e-3),
    "nearest": case("around", 1, 200, rho=0.2, **FIXED),
    "nearest-far": case("far from", 10, 60, rho=0.3, **FIXED),
}
