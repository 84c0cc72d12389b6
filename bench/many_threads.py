"""python -m bench.many_threads: what 64 threads add to a sweep, counted where it cannot be timed.

Valgrind counts the instructions of all the threads in a solve's second sweep. The memory is the
peak of the whole solve, with the problem's own A and limits. It takes about 13 minutes.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpuproj as gp

from . import sirt
from .core import with_added_peak

THREAD_COUNTS = 1, 64
MOST = 1.3


class Work(NamedTuple):
    system: sirt.System
    method: Any
    members: int = 1
    planned_sweeps: int = 100  # enough for tiled copies


_SCAN, _RANDOM = cache(partial(sirt.scan, 256, 180)), cache(sirt.random_rows)

WORK = {
    "scan, SIRT": Work(_SCAN, "sirt"),
    "scan, SIRT, 32 members": Work(_SCAN, "sirt", 32),
    "scan, SIRT, no tiles": Work(_SCAN, "sirt", planned_sweeps=2),
    "scan, SART": Work(_SCAN, gp.methods.sart(256)),
    "random, SIRT": Work(_RANDOM, "sirt"),
    "random, SIRT, 32 members": Work(_RANDOM, "sirt", 32),
    "random, SIRT, no tiles": Work(_RANDOM, "sirt", planned_sweeps=2),
    "random, Kaczmarz, 32 members": Work(_RANDOM, "kaczmarz", 32),
}


def two_sweeps(work: Work, threads: int, after_sweep: Callable[[], Any]) -> int:
    """Returns the peak in bytes."""
    a, b = work.system()
    problem = gp.Problem.equalities(a, np.tile(b, (work.members, 1)))

    def is_done(progress: gp.Progress) -> bool:
        after_sweep()
        return bool(np.max(progress.sweeps) == 2)

    options = {"tol": 0, "max_sweeps": work.planned_sweeps, "backend": "cpu", "threads": threads}
    _, added = with_added_peak(lambda: gp.solve(problem, work.method, callback=is_done, **options))
    return added + a.data.nbytes + a.indices.nbytes + problem.upper.nbytes


def all_solves(after_sweep: Callable[[], Any]) -> np.ndarray:
    return np.array([[two_sweeps(w, t, after_sweep) for t in THREAD_COUNTS] for w in WORK.values()])


def instructions() -> np.ndarray:
    """Callgrind begins a new count at each call of getppid, which nothing else here makes."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["valgrind", "-q", "--tool=callgrind", "--dump-before=getppid"]
        command += [f"--callgrind-out-file={folder}/count"]
        command += [sys.executable, "-m", "bench.many_threads", "--marked"]
        subprocess.run(command, check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        parts = sorted(Path(folder).glob("count.*"), key=lambda path: int(path.suffix[1:]))
        counts = [int(re.findall(r"^totals: (\d+)", p.read_text(), re.M)[0]) for p in parts]
    return np.reshape(counts, (len(WORK), len(THREAD_COUNTS), 2))[..., 1]


def main() -> int:
    if sys.argv[1:] == ["--marked"]:
        all_solves(os.getppid)
        return 0
    worst = 0.0
    for title, counts in ("MB", all_solves(int)), ("million instructions", instructions()):
        print(f"{title:32}{'1 thread':>10}{'64':>10}{'ratio':>8}")
        for name, (one, many) in zip(WORK, counts / 1e6, strict=True):
            print(f"  {name:30}{one:10.0f}{many:10.0f}{many / one:8.2f}")
            worst = max(worst, many / one)
    return int(worst > MOST)


if __name__ == "__main__":
    sys.exit(main())
