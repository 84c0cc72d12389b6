"""Public models with no objective, against PDLP and HiGHS."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import gpuproj as gp

from .core import Case, Timing, data, timed, violation
from .lp_peers import TIME_LIMIT, TOL, System, Verdict, highs, pdlp

_SECONDS_TO_REPEAT_FOR = 0.5
_MOST_REPEATS = 20


def system_in(path: Path) -> System:
    """A bare matrix gets the right-hand side of a random x."""
    with warnings.catch_warnings(action="ignore"):  # of relaxed integers
        problem = gp.io.read_problem(path)
    a = sparse.csr_array(problem.A)
    if path.parent.name != "equalities":
        return System(a, problem.lower.copy(), problem.upper.copy(), problem.bounds)
    b = a @ np.random.default_rng(0).normal(size=a.shape[1])
    return System(a, b, b, None)


def ours(system: System) -> Verdict:
    problem = gp.Problem(system.a, system.lower, system.upper, bounds=system.bounds)
    result = gp.solve(problem, time_limit=TIME_LIMIT, backend="cpu")
    return Verdict(result.status in ("feasible", "infeasible"), result.x, result.certificate)


def holds(system: System, verdict: Verdict) -> bool:
    """By SciPy's products alone."""
    a, lower, upper = system[:3]
    low, high = system.box
    if (y := verdict.certificate) is None:
        is_in_box = bool(((low <= verdict.x) & (verdict.x <= high)).all())
        return is_in_box and violation(a, lower, upper, verdict.x) <= TOL
    g, used = a.T @ y, y != 0
    corners = np.where(g > 0, low, high)
    is_open = np.isinf(corners)
    terms = np.r_[-y[used] * np.where(y > 0, upper, lower)[used], g[~is_open] * corners[~is_open]]
    cancels = (abs(g) <= 1e-8 * (abs(a).T @ abs(y)))[is_open].all()
    return bool(cancels and terms.sum() > 1e-8 * abs(terms).sum())


def race(folder: str, solver: Callable[[System], Verdict]) -> Timing:
    """The geometric mean of the times. A model that is left undecided counts as the time limit.

    A peer's verdict is taken at its word; ours is checked.
    """
    seconds, are_right = {}, []
    for path in sorted(data().glob(f"{folder}/*/*")):
        system = system_in(path)
        first, verdict, _ = timed(partial(solver, system))
        repeats = min(int(_SECONDS_TO_REPEAT_FOR / first), _MOST_REPEATS)
        best = min(first, timed(partial(solver, system), repeats).seconds if repeats else first)
        seconds[path] = min(best, TIME_LIMIT) if verdict.is_decided else TIME_LIMIT
        are_right.append(solver is not ours or (verdict.is_decided and holds(system, verdict)))
    times = np.array(list(seconds.values()))
    facts: dict[str, Any] = {"models": len(times), "undecided": (times >= TIME_LIMIT).sum()}
    facts["most seconds"] = times.max()
    return Timing(float(np.exp(np.log(times).mean())), are_right, facts)


def case(title: str, folder: str, against_highs: float) -> Case:
    solvers = {"gpuproj": ours, "PDLP": pdlp, "HiGHS": highs}
    return Case(
        f"deciding {title}, to 1e-6",
        {name: partial(race, folder, solver) for name, solver in solvers.items()},
        lambda are_right, _: all(are_right),
        {"PDLP": 2, "HiGHS": against_highs},
        rounds=1,
        needs_data=True,
    )


CASES = {
    "netlib": case("small Netlib models", "netlib", 0.7),
    "models": case("models of up to a million entries", "models", 1),
}
