"""The solves whose files are kept in stored/, as a release of gpuproj left them half done.

``python -m tests.io.stored_solves OUT.zip`` writes such an archive with the gpuproj that is
installed. It has each solve's checkpoint, and the result of the same solve run without a break.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gpuproj as gp
from gpuproj import Flagging, Method, methods, select, sets, steps

from ..helpers import awkward_system, half_turn, start


class Solve(NamedTuple):
    problem: Any  # makes the problem
    method: Any
    pause: int  # sweeps after which the checkpoint was left
    options: dict


class Rows(gp.RowSource):
    def __init__(self, a):
        self.a, self.shape = a, a.shape

    def row_sizes(self):
        return np.diff(self.a.indptr)

    def read(self, rows):
        return self.a[rows]


def from_source():
    problem = gp.generators.sparse(1500, 12, 3, kind="slabs")[0]
    return gp.Problem(Rows(problem.A), problem.lower, problem.upper)


def from_geometry():
    geometry = half_turn(6, 8)
    return gp.Problem.equalities(geometry, gp.tomo.project_phantom(geometry).ravel())


def from_products():
    return gp.Problem.equalities(aslinearoperator(abs(awkward_system().A)), start(23))


def with_sets():
    disc = sets.Sublevel(lambda x: x @ x - 4, lambda x: 2 * x)
    cylinder = sets.OnCoordinates(sets.Ball([0, 0], 1), [1, 2])
    near = sets.Enlargement(sets.Ball([2, 0, 0], 0), 1)
    return gp.Problem([[1, 1, 1]], lower=3.2, sets=[disc, cylinder, near])


def random_system(kind, consistent=False, batch=None):
    return lambda: gp.generators.dense(30, 8, kind=kind, consistent=consistent, batch=batch)[0]


def second_differences():
    a = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(300, 300))
    return gp.Problem.equalities(a, np.full(300, 1e-3))


def beyond_polishing():
    """Polishing fails in float32, and the sweeps go on after it."""
    a = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(100, 100), dtype="f4")
    return gp.Problem.equalities(a, np.full(100, 0.37))


NINE = {"tol": 0, "max_sweeps": 9, "x0": start(2, 11), "seed": 3}
SHARES = np.linspace(0.1, 2, 23)
METHODS = {
    **{name: name for name in methods.__all__},
    "flagging": Method(3, "shuffled", flagging=Flagging(0.2, 2)),
    "random": Method(2, "random", select.Active(), steps.Margin()),
    "strings": Method(4, "symmetric", select.Top(2), strings=2, box="reflect"),
    "disjoint": Method(1, "disjoint", relaxation=lambda k: 1 / (k + 1)),
    "listed": Method([range(15), range(10, 23)], "spread", weights=SHARES, extrapolate=True),
    "szwarc": Method(6, lambda k: [k % 4, 3], weights=lambda k: SHARES / (7 + k)),
    "diagonal": Method(weights=gp.Diagonal(np.full((23, 11), 1 / 23)), proximity="distance"),
}
STEERED = gp.Perturbation(lambda x: -np.sign(x), 0.5, 0.9)

SOLVES = {
    **{name: Solve(awkward_system, method, 4, NINE) for name, method in METHODS.items()},
    "perturbed": Solve(awkward_system, "cav", 4, NINE | {"perturbation": STEERED}),
    "float32": Solve(awkward_system, "accelerated", 4, NINE | {"dtype": "float32"}),
    "about-to-stall": Solve(random_system("equalities"), "kaczmarz", 100, {}),
    "own-matrices": Solve(random_system("slabs", batch=3), "arm", 4, {"max_sweeps": 9}),
    "geometry": Solve(from_geometry, methods.sart(8), 2, {"max_sweeps": 5}),
    "source": Solve(from_source, "bicav", 2, {"max_sweeps": 5}),
    "products": Solve(from_products, "sirt", 2, {"max_sweeps": 5}),
    "sets": Solve(with_sets, "cav", 2, {"max_sweeps": 9}),
    "auto-sets": Solve(with_sets, "auto", 2, {"max_sweeps": 9}),
    "auto-source": Solve(from_source, "auto", 2, {}),
    "auto-one-sided-rows": Solve(random_system("inequalities"), "auto", 40, {}),
    "auto-equality-rows": Solve(random_system("equalities"), "auto", 70, {}),
    "auto-mixed-rows": Solve(random_system("slabs"), "auto", 10, {}),
    "auto-batch": Solve(random_system("slabs", batch=4), "auto", 300, {}),
    "auto-accelerated": Solve(second_differences, "auto", 200, {}),
    "auto-after-polishing": Solve(beyond_polishing, "auto", 3000, {}),
    "auto-proved": Solve(random_system("slabs"), "auto", 10**5, {}),
}


def reconstruction(folder, fails_at=None):
    """Five slices in groups of two. The relaxation can be made to fail in one of its calls."""
    calls = []

    def relaxation(sweep):
        calls.append(sweep)
        if len(calls) == fails_at:
            raise KeyboardInterrupt
        return 1 / (1 + sweep)

    sinograms, method = abs(start(5, 12, 16)), methods.sart(16, relaxation=relaxation)
    options = {"sweeps": 4, "tv": 1, "max_memory": 150_000, "checkpoint": folder}
    return gp.tomo.reconstruct(sinograms, half_turn(12, 16), method, **options), len(calls)


def write_archive(path):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for name, (problem, method, pause, options) in SOLVES.items():
            paused = options | {"max_sweeps": pause, "checkpoint": folder / f"{name}.checkpoint"}
            gp.solve(problem(), method, **paused)
            gp.io.write_result(folder / f"{name}.result", gp.solve(problem(), method, **options))
        try:
            reconstruction(folder / "volume", fails_at=7)
        except KeyboardInterrupt:
            np.save(folder / "volume.npy", reconstruction(None)[0])
        shutil.make_archive(path.removesuffix(".zip"), "zip", folder)


if __name__ == "__main__":
    write_archive(sys.argv[1])
