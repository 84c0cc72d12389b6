"""What a benchmark is made of."""

import ctypes
import os
import pickle
import re
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpuproj as gp
from gpuproj.engines.cpu.tiles import sweeps_to_repay

THREADS = 2


class Timing(NamedTuple):
    seconds: float
    answer: Any = None  # what the case's check looks at
    facts: dict[str, Any] | None = None


@dataclass
class Case:
    """The first contender is gpuproj's cpu backend, and ratios are to it. Those whose names
    contain "GPU" run only where there is one."""

    title: str
    contenders: dict[str, Callable[[], Timing]]
    check: Callable[[Any, Any], bool]  # from an answer and gpuproj's, whether it is right
    targets: dict[str, float] = field(default_factory=dict)
    rounds: int = 2
    needs_data: bool = False
    only_by_name: bool = False  # too long to be part of a complete run


def data() -> Path:
    return Path(os.environ["GPUPROJ_DATA"])


def timed(work: Callable[[], Any], repeats: int = 1) -> Timing:
    """The quickest of some runs."""
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        timings.append(time.perf_counter() - started)
    return Timing(min(timings), answer)


def made_once(make: Callable[[], Any]) -> Callable[[], Any]:
    """An input that the first contender to need it makes, and those in later processes read."""
    file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it stays open, for the processes to inherit)

    def get() -> Any:
        file.seek(0)
        if not (stored := file.read()):
            file.write(stored := pickle.dumps(make()))
        return pickle.loads(stored)

    return get


def with_added_peak(work: Callable[[], Any]) -> tuple[Any, int]:
    """Its answer, and the most bytes that it added to the process's resident memory."""

    def resident(field: str) -> int:
        status = Path("/proc/self/status").read_text()
        return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS")
    return work(), resident("VmHWM") - before


def per_sweep(run: Callable[[int], Any], sweeps: int, repeats: int = 2, fewest: int = 1) -> Timing:
    """What one more sweep costs, so that no contender pays for set-up. The answer is of one."""
    answer = run(1)
    short, long = (timed(lambda k=k: run(k), repeats).seconds for k in (fewest, fewest + sweeps))
    return Timing((long - short) / sweeps, answer)


def per_solved_sweep(
    problem: gp.Problem, method: Any, sweeps: int, repeats: int = 3, backend: str = "cpu"
) -> Timing:
    """`per_sweep` for each member of gpuproj's solve. The answer is the last member's.

    The shorter solve is long enough for tiled copies too, or the difference would flatter them.
    """

    def run(count: int) -> np.ndarray:
        x = gp.solve(problem, method, tol=0, max_sweeps=count, backend=backend).x
        return np.atleast_2d(x)[-1]

    members = problem.batch_size or 1
    fewest = sweeps_to_repay(members) if backend == "cpu" else 1
    timing = per_sweep(run, sweeps, repeats, fewest)
    return timing._replace(seconds=timing.seconds / members)


def per(member: str, members: int) -> str:
    """For a title."""
    return f"one {member}" if members == 1 else f"per {member} of {members}"


def agree(relative: float) -> Callable[[Any, Any], bool]:
    return lambda a, b: bool(
        np.linalg.norm(np.ravel(a) - np.ravel(b)) <= relative * np.linalg.norm(b)
    )


def at_most(limit: float) -> Callable[[Any, Any], bool]:
    return lambda answer, _: bool(np.max(answer) <= limit)


def violation(a: Any, lower: Any, upper: Any, x: np.ndarray) -> float:
    v = a @ x
    return float(np.maximum(lower - v, v - upper).max())
