"""`solve` and `solve_many` with a client."""

import copy
import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, on_device, to_host
from .._errors import InputError
from ..methods.method import Method
from ..problem.limits import members_of
from ..problem.matrix import Matrix
from ..problem.problem import Problem, System
from ..problem.source import Source
from ..solver.result import PER_MEMBER, Log, Result
from ..solver.run import checked_start
from ..solver.scheduler import run_solve
from ..solver.settings import Settings
from .split import Split
from .tasks import for_a_task, map_in_order, slots, workers

Job = tuple[Problem, Method | None, Array]


def solve_on_cluster(
    client: Any, problem: Problem, method: Method | None, x0: Any, settings: Settings
) -> Result:
    workers(client)
    x0, size = checked_start(problem, x0)
    if problem._on_device or on_device(x0):
        raise InputError("with a client, pass host arrays; each worker uploads to its own GPU")
    if size == 0:
        return run_solve(problem, method, x0, settings)
    if _should_split(client, problem, method, size):
        return _split(client, problem, method, x0, settings, size or 1)
    for name in ("callback", "checkpoint", "perturbation"):
        if getattr(settings, name) is not None:
            raise InputError(
                f"{name} needs the sweeps to be planned here, but the workers would plan their "
                "own; with a client it works for one system under a simultaneous method"
            )
    if size is None:
        return next(solve_each_on_cluster(client, [(problem, method, x0)], settings))
    return _spread(client, (problem, method, x0), size, for_a_task(settings), settings.progress)


def solve_each_on_cluster(client: Any, jobs: list[Job], settings: Settings) -> Iterator[Result]:
    """Small problems travel in bundles, since a task costs milliseconds."""
    step = -(-len(jobs) // (8 * slots(client))) or 1
    bundles = (jobs[at : at + step] for at in range(0, len(jobs), step))
    for results in map_in_order(client, _solve_bundle, for_a_task(settings), bundles):
        yield from results


def _solve_bundle(settings: Settings, jobs: list[Job]) -> list[Result]:
    return [run_solve(*job, settings) for job in jobs]


def _should_split(client: Any, problem: Problem, method: Method | None, size: int | None) -> bool:
    """One system under a simultaneous method; and whatever else can be, if no worker holds it."""
    system = problem._system
    if not isinstance(system, Matrix | Source) or getattr(system, "members", None) is not None:
        return False
    simultaneous = method is None or (method.blocks is None and method._kind != "diagonal")
    if problem.sets or not simultaneous or not all(system.shape):
        return False
    if size is None and method is not None:
        return True
    room = [
        worker["memory_limit"] or np.inf for worker in client.scheduler_info()["workers"].values()
    ]
    return system.entries * (4 + system.dtype.itemsize) > 0.5 * min(room, default=np.inf)


def _with_system(problem: Problem, system: Any) -> Problem:
    other = copy.copy(problem)
    other._system = system
    return other


def _split(
    client: Any, problem: Problem, method: Method | None, x0: Array, settings: Settings, size: int
) -> Result:
    assert isinstance(problem._system, Matrix | Source)
    split = Split(client, problem._system, settings, size)
    here = dataclasses.replace(settings, backend="numpy")  # which only handles the vectors
    result = run_solve(_with_system(problem, split), method, x0, here)
    return dataclasses.replace(result, backend="+".join(sorted(split.backends)))


def _spread(client: Any, job: Job, size: int, settings: Settings, progress: bool) -> Result:
    from tqdm import tqdm

    started, (problem, method, x0) = time.perf_counter(), job
    shared = None if getattr(problem._system, "members", None) is not None else problem._system
    # Two parts for each thread even out the load, if each part still fills the SIMD lanes.
    count = slots(client)
    parts = np.array_split(np.arange(size), min(size, count * (2 if size >= 32 * count else 1)))
    deadline = time.time() + (np.inf if settings.time_limit is None else settings.time_limit)

    def job_of(members: np.ndarray) -> Job:
        part = problem._select(members)
        start = x0 if members_of(x0) is None else to_host(x0)[members]
        return part if shared is None else _with_system(part, None), method, start

    results = map_in_order(client, _solve_part, (shared, settings, deadline), map(job_of, parts))
    shown = tqdm(results, total=len(parts), unit="part", leave=False, disable=not progress)
    return _joined(list(shown), problem.shape[0], time.perf_counter() - started)


def _solve_part(shared: tuple[System | None, Settings, float], job: Job) -> Result:
    (system, settings, deadline), (problem, method, x0) = shared, job
    if deadline < np.inf:
        settings = dataclasses.replace(settings, time_limit=max(deadline - time.time(), 0))
    return run_solve(
        problem if system is None else _with_system(problem, system), method, x0, settings
    )


def _joined(results: list[Result], m: int, seconds: float) -> Result:
    fields = {name: np.concatenate([getattr(r, name) for r in results]) for name in PER_MEMBER}
    firsts = np.cumsum([0] + [len(result.x) for result in results]).tolist()
    logs = [
        r._log._replace(members=r._log.members + at) for r, at in zip(results, firsts, strict=False)
    ]
    certificate = None
    if any(result.certificate is not None for result in results):
        certificate = np.concatenate(
            [np.zeros((len(r.x), m)) if r.certificate is None else r.certificate for r in results]
        )
    return Result(
        **fields,
        certificate=certificate,
        backend="+".join(sorted({result.backend for result in results})),
        method=max((result.method for result in results), key=len),
        seconds=seconds,
        _log=Log.join(logs),
    )
