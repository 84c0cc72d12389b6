"""Running a case: a process for each contender, the rounds, and the checks."""

import multiprocessing
import os
import pickle
import platform
import re
import resource
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gpuproj.engines import choose

from .core import THREADS, Case, Timing

MOST_SECONDS = 600  # for a process; one that hangs must not hold up the others

PACKAGES = (
    *("gpuproj", "numpy", "scipy", "mkl", "astra-toolbox", "svmbir"),
    *("itk-rtk", "suppy", "ortools", "highspy", "osqp"),
)

Contender = Callable[[], Timing]


def _work_and_save(work: Callable[[], Any], path: Path) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some peers print their progress
    os.environ.update(OMP_NUM_THREADS=str(THREADS), OPENBLAS_NUM_THREADS=str(THREADS))
    threadpool_limits(THREADS)  # for the libraries that are already loaded
    path.write_bytes(pickle.dumps(work()))


def in_a_process(work: Callable[[], Any]) -> Any:
    """Its answer, or None if it fails. The process is forked, which saves a second of imports.

    So this process must itself start no solver's threads and no GPU, and load no peer.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "answer")
        fork = multiprocessing.get_context("fork")
        process = fork.Process(target=_work_and_save, args=(work, path))
        process.start()
        try:
            process.join(MOST_SECONDS)
        finally:
            process.kill()
            process.join()
        if process.exitcode:
            print(f"A process ended with code {process.exitcode}.", file=sys.stderr)
            return None
        return pickle.loads(path.read_bytes())


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def machine() -> dict[str, Any]:
    about = Path("/proc/cpuinfo").read_text()
    models = re.findall(r"^model name\s*: (.*)", about, re.M) or [platform.machine()]
    vectors = [name for flag, name in (("avx512f", "AVX-512"), ("avx2", "AVX2")) if flag in about]
    return {
        "cpu": " with ".join(models[:1] + vectors[:1]),
        "cores": len(os.sched_getaffinity(0)),
        "threads": THREADS,
        "gpu": bool(in_a_process(lambda: not choose.obstacle("cuda"))),
        "platform": platform.platform(),
        "versions": {"Python": platform.python_version()} | {p: _version(p) for p in PACKAGES},
    }


def _is_right(case: Case, timing: Timing, ours: Timing) -> bool:
    try:
        return bool(case.check(timing.answer, ours.answer))
    except Exception:
        traceback.print_exc()
        return False


def _cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


class Runner:
    """A contender that several cases hold, as the same object, is measured for the first alone."""

    def __init__(self, has_gpu: bool) -> None:
        self._has_gpu = has_gpu
        self._best: dict[Contender, Timing | None] = {}
        self._cpu_seconds: dict[Contender, float] = {}

    def run(self, case: Case) -> dict[str, Any]:
        """The case's record in bench.json."""
        started = time.perf_counter()
        chosen = {k: v for k, v in case.contenders.items() if self._has_gpu or "GPU" not in k}
        self._measure([each for each in chosen.values() if each not in self._best], case.rounds)
        ours = self._best[next(iter(chosen.values()))]
        rows = {}
        for name, contender in chosen.items():
            timing = self._best[contender]
            rows[name] = {
                "seconds": timing and timing.seconds,
                "ratio": timing and ours and timing.seconds / ours.seconds,
                "target": case.targets.get(name),
                "right": bool(timing and ours and _is_right(case, timing, ours)),
                "facts": {k: float(v) for k, v in ((timing and timing.facts) or {}).items()},
                "cpu seconds": self._cpu_seconds.pop(contender, 0),
            }
        wall = time.perf_counter() - started
        return {"title": case.title, "wall seconds": wall, "contenders": rows}

    def _measure(self, contenders: list[Contender], rounds: int) -> None:
        """They take turns, so that a busy moment hits them alike. One that fails is out."""
        timings: dict[Contender, list[Timing]] = {contender: [] for contender in contenders}
        for _ in range(rounds):
            for contender in list(timings):
                before = _cpu_seconds() - self._cpu_seconds.get(contender, 0)
                timing = in_a_process(contender)
                self._cpu_seconds[contender] = _cpu_seconds() - before
                if timing is None:
                    del timings[contender]
                elif timing.seconds > 0:
                    timings[contender].append(timing)
                else:
                    print("Noise spoilt a difference of two times.", file=sys.stderr)
        for contender in contenders:
            found = timings.get(contender, [])
            self._best[contender] = min(found, key=lambda timing: timing.seconds, default=None)
