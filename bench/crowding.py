"""The cpu backend's threads, on an idle machine and on one where every core is taken."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

import gpuproj as gp

from .core import Case, Timing, agree, timed
from .scans import half_turn

# It ends by itself if this process dies first.
_SPIN = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: pass"


@contextmanager
def other_processes(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", _SPIN]))
            stack.callback(process.kill)
        yield


def sart(threads: int | None, others_per_core: int) -> Timing:
    """The mean of several solves, since a user does not get the best."""
    geometry = half_turn(256, 180)
    problem = gp.Problem.equalities(geometry.matrix(), gp.tomo.project_phantom(geometry).ravel())
    method = gp.methods.sart(geometry.detectors)

    def run() -> np.ndarray:
        return gp.solve(problem, method, tol=0, max_sweeps=10, backend="cpu", threads=threads).x

    answer = run()
    with other_processes(others_per_core * len(os.sched_getaffinity(0))):
        seconds = [timed(run).seconds for _ in range(5)]
    return Timing(float(np.mean(seconds)), answer)


def case(machine: str, others_per_core: int, target: float) -> Case:
    return Case(
        f"10 SART sweeps, 256 x 256, 180 views, {machine}",
        {
            "default threads": partial(sart, None, others_per_core),
            "one thread": partial(sart, 1, others_per_core),
        },
        agree(1e-4),
        {"one thread": target},
    )


CASES = {
    "idle": case("on an idle machine", 0, 1),
    "busy": case("with another process for each core", 1, 0.77),
    "crowded": case("with three other processes for each core", 3, 0.77),
}
