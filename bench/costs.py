"""gpuproj against itself: fixed costs, growth with size, and workers."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import gpuproj as gp

from .core import Case, Timing, agree, at_most, timed, with_added_peak


def overhead() -> Timing:
    problem = gp.generators.sparse(10, 5, 2)[0]
    timing = timed(lambda: gp.solve(problem, "kaczmarz", max_sweeps=1), 5000)
    return Timing(timing.seconds, abs(timing.answer.sweeps - 1))


def importing() -> Timing:
    code = (
        "import time, scipy.sparse; t = time.perf_counter(); import gpuproj;"
        "print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as folder:  # with bytecode cached, as after an install
        settings = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        runs = [
            subprocess.check_output([sys.executable, "-c", code], env=settings) for _ in range(6)
        ]
    return Timing(min(map(float, runs)), 0)


def growth(m: int) -> Timing:
    """Ten Kaczmarz and ten CAV sweeps. The peak counts the caller's own CSR arrays."""
    source = gp.generators.sparse(m, m // 5, 20, kind="equalities")[0]
    a, b = source.A, source.upper.copy()
    a.indices, a.indptr = a.indices.astype(np.int32), a.indptr.astype(np.int32)
    csr = a.data.nbytes + a.indices.nbytes + a.indptr.nbytes
    del source

    def run() -> int:
        problem = gp.Problem.equalities(a, b)
        return sum(
            gp.solve(problem, k, tol=0, max_sweeps=10, backend="cpu").sweeps
            for k in ("kaczmarz", "cav")
        )

    (seconds, sweeps, _), added = with_added_peak(partial(timed, run, 3 if m < 10**6 else 1))
    peak = added + csr
    return Timing(seconds, abs(sweeps - 20), {"peak MB": peak / 1e6, "peak over CSR": peak / csr})


def on_workers(count: int) -> Timing:
    from gpuproj.distributed.tasks import connect

    problem = gp.generators.sparse(4000, 800, 20, kind="equalities")[0]
    b = np.random.default_rng(0).normal(size=(256, 4000))
    with connect(None, count) as client:

        def run(sweeps: int) -> np.ndarray:
            batch = problem.replace(lower=b, upper=b)
            return gp.solve(
                batch, "kaczmarz", tol=0, max_sweeps=sweeps, client=client, backend="cpu"
            ).x

        run(1)
        return timed(partial(run, 200))


CASES = {
    "overhead": Case(
        "one sweep of a 10 x 5 system: the fixed cost", {"gpuproj": overhead}, at_most(0)
    ),
    "import": Case(
        "import gpuproj, after scipy.sparse", {"gpuproj": importing}, at_most(0), rounds=1
    ),
    "growth": Case(
        "set-up, 10 Kaczmarz and 10 CAV sweeps, as the nonzeros grow",
        {f"{20 * m:,} nonzeros": partial(growth, m) for m in (20_000, 200_000, 2_000_000)},
        at_most(0),
        rounds=1,
    ),
    "workers": Case(
        "200 Kaczmarz sweeps of a batch of 256, on one-thread Dask workers",
        {"two workers": partial(on_workers, 2), "one worker": partial(on_workers, 1)},
        agree(1e-9),
        {"one worker": 1.6},
        rounds=2,
    ),
}
