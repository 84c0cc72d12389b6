"""`solve` and `solve_many` with a client."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _stopping
from .._arrays import on_device
from .._errors import InputError, Interrupted
from ..operators import Operator
from ..operators.convert import as_matrix
from ..problem.limits import members_of
from ..solver.many import Job, filled_in, solve_here
from ..solver.outcomes import Outcome, outcome_of
from ..solver.result import Result, join_batches
from ..solver.run import run_solve
from ..solver.settings import Settings
from ..solver.system import checked_start
from .split import Split
from .tasks import Tasks, check_client, for_a_task, slots

_MEMBERS_THAT_FILL_LANES = 16


def solve_on_cluster(client: Any, job: Job, settings: Settings) -> Result:
    check_client(client)
    started, (x0, size) = time.perf_counter(), checked_start(job.problem, job.x0, settings.seed)
    job = job._replace(x0=x0)
    if job.problem._on_device or on_device(x0):
        raise InputError("with a client, pass host arrays; each worker uploads to its own GPU")
    if size == 0:
        return run_solve(*job.under(settings))
    try:
        with _stopping.time_limit(settings.time_limit):
            if _should_split(client, job, size):
                result = _split(client, job, settings, size or 1)
            else:
                result = _spread(client, job, settings, size)
    except Interrupted:
        raise
    except _stopping.STOPS as stop:  # before any work was handed out
        (result,) = filled_in([None], [job], settings, outcome_of(stop))
        if outcome_of(stop) == Outcome.INTERRUPTED:
            raise Interrupted(result) from None
    return dataclasses.replace(result, seconds=time.perf_counter() - started)


def solve_each_on_cluster(
    client: Any, jobs: list[Job], settings: Settings, on_each: Callable[[int], Any]
) -> list[Result | None]:
    """As `solve_here`. Small problems travel in bundles, since a task costs milliseconds."""
    results: list[Result | None] = [None] * len(jobs)
    with Tasks(client, solve_here, [for_a_task(settings)]) as tasks:
        size = 1
        try:
            size = -(-len(jobs) // (8 * slots(client))) or 1
            for number, bundle in tasks.in_order(
                jobs[at : at + size] for at in range(0, len(jobs), size)
            ):
                results[number * size : (number + 1) * size] = bundle
                on_each(len(bundle))
        except KeyboardInterrupt as stop:
            for number, answer in tasks.stop(stop).items():
                if answer.value is not None:
                    results[number * size : (number + 1) * size] = answer.value
            raise Interrupted(results) from None
    return results


def _should_split(client: Any, job: Job, size: int | None) -> bool:
    """One system under a simultaneous method; and whatever else can be, if no worker holds it."""
    operator, method = job.problem._operator, job.method
    if not operator.has_rows or operator.members is not None or not all(operator.shape):
        return False
    is_simultaneous = method is None or (method.blocks is None and method._kind != "diagonal")
    if job.problem.sets or not is_simultaneous:
        return False
    if size is None and method is not None:
        return True
    limits = [
        worker["memory_limit"] or np.inf for worker in client.scheduler_info()["workers"].values()
    ]
    return operator.entries * (4 + operator.dtype.itemsize) > 0.5 * min(limits, default=np.inf)


def _in_time_left(settings: Settings) -> Settings:
    if settings.time_limit is None:
        return settings
    return dataclasses.replace(settings, time_limit=max(_stopping.seconds_left(), 0))


def _split(client: Any, job: Job, settings: Settings, size: int) -> Result:
    split = Split(client, job.problem._operator, settings, size)
    here = dataclasses.replace(_in_time_left(settings), backend="numpy")  # only for the vectors
    here.max_memory = None  # which is each worker's

    def named(result: Result) -> Result:
        return dataclasses.replace(result, backend="+".join(sorted(split.backends)) or "none")

    with split.tasks:
        try:
            return named(run_solve(job.problem._with_operator(split), job.method, job.x0, here))
        except Interrupted as interrupted:
            raise Interrupted(named(interrupted.result)) from None


def _spread(client: Any, job: Job, settings: Settings, size: int | None) -> Result:
    """A batch by its members; a single system goes to one worker."""
    from tqdm import tqdm

    for name in ("callback", "checkpoint", "perturbation"):
        if getattr(settings, name) is not None:
            raise InputError(
                f"{name} needs the sweeps to be planned here, but the workers would plan their "
                "own; with a client it works for one system under a simultaneous method"
            )
    parts = (
        [job._replace(seed=settings.seed)]
        if size is None
        else _parts(job, settings.seed, size, slots(client))
    )
    operator, task_settings = (
        job.problem._operator,
        for_a_task(dataclasses.replace(settings, seed=0)),
    )
    shared = operator if operator.members is None else None
    items = (
        (part if shared is None else _without_a(part), _in_time_left(task_settings))
        for part in parts
    )
    results: list[Result | None] = [None] * len(parts)
    ending = Outcome.TIME
    bar = tqdm(total=len(parts), unit="part", leave=False, disable=not settings.progress)
    with bar, Tasks(client, _solve_part, [shared]) as tasks:
        try:
            for number, result in tasks.in_order(items):
                results[number] = result
                bar.update()
        except _stopping.STOPS as stop:
            ending = outcome_of(stop)
            for number, answer in tasks.stop(stop).items():
                results[number] = answer.value
    every = filled_in(results, parts, settings, ending)
    whole = every[0] if size is None else join_batches(every, operator.shape[0])
    if ending == Outcome.INTERRUPTED:
        raise Interrupted(whole)
    return whole


def _parts(job: Job, seed: int | np.ndarray, size: int, threads: int) -> list[Job]:
    """Two parts for each thread even out the load, if each part still fills the SIMD lanes."""
    count = 2 * threads if size >= 2 * threads * _MEMBERS_THAT_FILL_LANES else min(size, threads)
    return [
        Job(
            job.problem._select(members),
            job.method,
            job.x0[members] if members_of(job.x0) else job.x0,
            seed[members] if isinstance(seed, np.ndarray) else seed,
        )
        for members in np.array_split(np.arange(size), count)
    ]


def _without_a(job: Job) -> Job:
    """For the journey to a worker that keeps A already."""
    return job._replace(problem=job.problem._with_operator(as_matrix(np.empty((0, 0)))))


def _solve_part(shared: Operator | None, item: tuple[Job, Settings]) -> Result:
    job, settings = item
    if shared is not None:
        job = job._replace(problem=job.problem._with_operator(shared))
    return run_solve(*job.under(settings))
