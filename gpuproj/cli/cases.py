"""Work of full size, of each shape that the cuda backend must fill a GPU with."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from .. import generators, methods, select
from ..engines.costs import Workload
from ..methods.method import Method
from ..problem.problem import Problem
from ..solver.run import run_solve
from ..solver.settings import Settings
from ..solver.system import workload_of
from ..tomo.cone.geometry import ConeBeam
from ..tomo.cone.job import Job
from ..tomo.cone.volume import Volume
from ..tomo.geometry import Geometry, ParallelBeam
from ..tomo.phantoms import add_noise, project_phantom
from ..tomo.recipe import Recipe, Tick
from ..tomo.solving import solve_group


@dataclass(frozen=True)
class Solving:
    """With no method it is ``auto``, to the default tolerance."""

    make: Callable[[], Problem]
    method: Method | None = None
    sweeps: int | None = None
    max_memory: str | None = None

    def _settings(self, backend: str) -> Settings:
        settings = Settings(max_sweeps=self.sweeps, backend=backend, max_memory=self.max_memory)
        return settings if self.method is None else replace(settings, tol=0)

    def workload(self) -> Workload:
        problem = self.make()
        return workload_of(problem, self.method, problem.batch_size or 1, self._settings("auto"))

    def run(self, backend: str, tick: Tick = None) -> int:
        """With all its set-up. ``tick`` is called after each sweep. Returns how many it made."""
        problem, settings = self.make(), self._settings(backend)
        problem._operator.store.trim(0)
        settings.callback = tick and (lambda _: tick())
        return int(np.max(run_solve(problem, self.method, None, settings).sweeps))


@dataclass(frozen=True)
class Reconstructing:
    """By the default recipe, from a half turn."""

    slices: int
    sweeps: int
    tv: float | str = 0.0
    shape: tuple[int, int] = (360, 512)  # views, and detectors

    def _posed(self, backend: str) -> tuple[Problem, Recipe]:
        geometry = _half_turn(*self.shape)
        problem, settings = Problem(geometry), Settings(0.0, backend=backend)
        recipe = Recipe.of(geometry, problem, self.shape, settings, sweeps=self.sweeps, tv=self.tv)
        return problem, recipe

    def workload(self) -> Workload:
        problem, recipe = self._posed("auto")
        return recipe.workload(problem, self.slices)

    def run(self, backend: str, tick: Tick = None) -> int:
        sinograms = np.tile(_sinogram(*self.shape), (self.slices, 1, 1))
        solve_group(self._posed(backend), sinograms, None, tick)
        return self.sweeps


@dataclass(frozen=True)
class ReconstructingACone:
    """By the default recipe, from a whole turn. The object is taller than the detector."""

    shape: tuple[int, int, int]  # detector rows, views, and columns
    sweeps: int
    tv: float | str = 0.0

    def _job(self, backend: str) -> Job:
        settings = Settings(0.0, backend=backend)
        return Job.of(_cone(*self.shape), self.shape, settings, sweeps=self.sweeps, tv=self.tv)

    def workload(self) -> Workload:
        job = self._job("auto")
        return job.workload(job.tallest(job.geometry._cone))

    def run(self, backend: str, tick: Tick = None) -> int:
        fan = _cone(*self.shape)._fan
        sinograms = np.broadcast_to(_noisy_phantom(fan), self.shape)
        list(Volume(sinograms, range(self.shape[0]), self._job(backend), tick=tick))
        return self.sweeps


Case = Solving | Reconstructing | ReconstructingACone


def _half_turn(views: int, size: int) -> ParallelBeam:
    return ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), size)


def _cone(rows: int, views: int, columns: int) -> ConeBeam:
    angles = np.linspace(0, 2 * np.pi, views, endpoint=False)
    return ConeBeam(angles, (rows, columns), source_distance=4 * columns, detector_distance=0)


def _noisy_phantom(geometry: Geometry) -> np.ndarray:
    return add_noise(0.01 * project_phantom(geometry), 1e4).astype(np.float32)


@cache
def _sinogram(views: int, size: int) -> np.ndarray:
    return _noisy_phantom(_half_turn(views, size))


@cache
def _random_rows(m: int) -> Problem:
    return generators.sparse(m, m // 5, 20, interior=0.1)[0]


@cache
def _float32_rows() -> Problem:
    return generators.sparse(200_000, 40_000, 20, kind="equalities", dtype="float32")[0]


@cache
def _with_dense_column() -> Problem:
    problem = _random_rows(200_000)
    column = np.random.default_rng(0).normal(size=(problem.shape[0], 1))
    return Problem.inequalities(sparse.hstack([problem.A, column], format="csr"), problem.upper)


@cache
def _dense(m: int, n: int, batch: int | None = None) -> Problem:
    return generators.dense(m, n, batch=batch, interior=0.1)[0]


@cache
def _scan_as_csr() -> Problem:
    geometry = _half_turn(180, 256)
    return Problem.equalities(
        geometry.matrix(), np.tile(project_phantom(geometry).ravel(), (32, 1))
    )


CASES: dict[str, Case] = {
    "auto, 140,000 x 28,000": Solving(partial(_random_rows, 140_000)),
    "auto, 200,000 x 40,000": Solving(partial(_random_rows, 200_000)),
    "auto, with a dense column": Solving(_with_dense_column),
    "auto, dense 5,000 x 1,000": Solving(partial(_dense, 5000, 1000)),
    "auto, 5,000 of 100 x 20": Solving(partial(_dense, 100, 20, 5000)),
    "CAV, float32": Solving(_float32_rows, methods.cav(), 100),
    "momentum, float32": Solving(_float32_rows, methods.accelerated(), 100),
    "Top, float32": Solving(_float32_rows, methods.cav(select=select.Top(20_000)), 100),
    "SART on CSR, 32 members": Solving(_scan_as_csr, methods.sart(256), 8),
    "SART on CSR, streamed": Solving(_scan_as_csr, methods.sart(256), 4, "240MB"),
    "default, 1 slice": Reconstructing(1, 8),
    "default, 32 slices": Reconstructing(32, 4),
    "tv 1, 1 slice": Reconstructing(1, 10, tv=1),
    "tv auto, 1 slice": Reconstructing(1, 12, tv="auto"),
    "default, cone of 256": ReconstructingACone((256, 180, 256), 4),
    "tv 1, cone of 128": ReconstructingACone((128, 180, 128), 4, tv=1),
    "tv auto, cone of 128": ReconstructingACone((128, 180, 128), 4, tv="auto"),
}
