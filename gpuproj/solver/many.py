"""Several solves in this process, in turn or side by side."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _stopping
from .._errors import Interrupted
from ..engines import choose
from ..methods.method import Method
from ..problem.problem import Problem
from .finish import not_begun
from .result import Result
from .run import run_solve
from .settings import Settings
from .system import workload_of

_ENTRIES_FOR_A_THREAD = 10_000  # smaller solves are mostly Python, where threads only queue


class Job(NamedTuple):
    problem: Problem
    method: Method | None
    x0: Any
    seed: int | np.ndarray | None = None  # in place of that of the settings

    def under(self, settings: Settings) -> tuple[Problem, Method | None, Any, Settings]:
        """The arguments of `run_solve`."""
        own = settings if self.seed is None else replace(settings, seed=self.seed)
        return self.problem, self.method, self.x0, own


def solve_here(
    settings: Settings, jobs: list[Job], on_each: Callable[[], Any] = lambda: None
) -> list[Result | None]:
    """Ctrl-C raises `Interrupted` with the list so far, which has None for jobs not begun."""
    threads = settings.most_threads
    works = [job.problem._operator.entries * (job.problem.batch_size or 1) for job in jobs]
    is_worth_threads = 1 < threads <= len(jobs) and sum(works) >= _ENTRIES_FOR_A_THREAD * len(jobs)
    results: list[Result | None] = [None] * len(jobs)
    try:
        if is_worth_threads and _shares_cores(settings, jobs[works.index(max(works))]):
            _side_by_side(settings, jobs, threads, results, on_each)
        else:
            _in_turn(settings, jobs, results, on_each)
    except KeyboardInterrupt:
        raise Interrupted(results) from None
    return results


def _shares_cores(settings: Settings, largest: Job) -> bool:
    problem = largest.problem
    work = workload_of(problem, largest.method, problem.batch_size or 1, settings)
    name = choose.resolve(settings.backend, work, settings.threads)
    return choose.backend_class(name).shares_cores


def _solve_into(results: list[Result | None], number: int, job: Job, settings: Settings) -> None:
    try:
        results[number] = run_solve(*job.under(settings))
    except Interrupted as interrupted:
        results[number] = interrupted.result
        raise


def _in_turn(
    settings: Settings, jobs: list[Job], results: list[Result | None], on_each: Callable[[], Any]
) -> None:
    for number, job in enumerate(jobs):
        _solve_into(results, number, job, settings)
        on_each()


def _side_by_side(
    settings: Settings,
    jobs: list[Job],
    threads: int,
    results: list[Result | None],
    on_each: Callable[[], Any],
) -> None:
    is_over, settings = threading.Event(), replace(settings, threads=1)

    def solve(number: int) -> None:
        with _stopping.stopped_by(lambda: KeyboardInterrupt if is_over.is_set() else None):
            _solve_into(results, number, jobs[number], settings)

    pool = ThreadPoolExecutor(threads)
    try:
        for future in [pool.submit(solve, number) for number in range(len(jobs))]:
            _stopping.wait_for(future)
            on_each()
    finally:
        is_over.set()
        pool.shutdown(cancel_futures=True)


def filled_in(
    results: list[Result | None], jobs: list[Job], settings: Settings, ending: int
) -> list[Result]:
    """With a result at its start for each job that was not begun."""
    now = time.perf_counter
    return [
        result or not_begun(*job.under(settings), ending, now())
        for result, job in zip(results, jobs, strict=True)
    ]
