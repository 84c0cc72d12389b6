"""One group of slices, by whichever kind of recipe."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, to_host
from .._errors import Interrupted
from ..engines.memory import Demand, shortage, vector_bytes
from ..methods.method import Method
from ..operators.base import ROW_WORK
from ..problem.problem import Problem
from ..solver.system import System
from .filtering import with_filter
from .gaps import by_known_views, in_precision, refuse_overflow
from .geometry import Geometry
from .overhang import margins, reach_of, shows_outside
from .penalised import Penalised
from .recipe import Group, Recipe, Tick
from .stacks import backend_for
from .sweeping import sweep_slices


class _Reached(NamedTuple):
    """The part of a `Result` that a reconstruction reads."""

    x: Array
    residuals: Sequence[np.ndarray]
    backend: str


class _Part(NamedTuple):
    """Some slices of a group, which are solved together."""

    slices: np.ndarray
    problem: Problem
    recipe: Recipe
    crop: tuple[slice, slice]  # from its images to those that were asked for

    def images_in(self, x: Array) -> np.ndarray:
        return to_host(x).reshape(-1, *self.recipe.size)[:, *self.crop]


def solve_group(
    shared: tuple[Problem, Recipe],
    sinograms: np.ndarray,
    checkpoint: Any = None,
    tick: Tick = None,
) -> Group:
    problem, recipe = shared
    dtype = recipe.dtype_on(problem)
    residuals = np.full((len(sinograms), recipe.sweeps), np.nan)
    images, backend = np.zeros((len(sinograms), *recipe.size), dtype), "no backend"
    for part in _parts(problem, recipe, sinograms):
        is_whole = part.problem is problem and len(part.slices) == len(sinograms)
        own = sinograms if is_whole else sinograms[part.slices]
        try:
            reached = _solve(part.problem, part.recipe, own, checkpoint if is_whole else None, tick)
        except Interrupted as stop:
            images[part.slices] = part.images_in(stop.result.x)
            raise Interrupted(_Reached(images, [], backend)) from None
        images[part.slices], backend = part.images_in(reached.x), reached.backend
        is_batch = reached.x.ndim == 2  # one slice of one ray is not taken for one
        by_slice = reached.residuals if is_batch else [reached.residuals]
        for number, norms in zip(part.slices, by_slice, strict=True):
            residuals[number, : len(norms)] = norms / (_norm(sinograms[number]) or 1)
    refuse_overflow(images)
    return Group(images, residuals, backend)


def _norm(sinogram: np.ndarray) -> float:
    known = sinogram[np.isfinite(sinogram)].astype(np.float64)
    return float(np.sqrt((known * known).sum()))


def misfit_of(problem: Problem, recipe: Recipe, sinogram: np.ndarray, image: np.ndarray) -> Array:
    """The sinogram less the projections of its image, and of all that was cut from around it."""
    (part,) = _parts(problem, recipe, sinogram[None])
    if part.problem is not problem:
        image = to_host(_solve(part.problem, part.recipe, sinogram[None], None, None).x)
    a = part.problem.A
    if isinstance(a, Geometry):
        return sinogram - a.project(image.reshape(a.size), threads=recipe.settings.threads)
    return sinogram - (a @ image.ravel()).reshape(sinogram.shape)


def _parts(problem: Problem, recipe: Recipe, sinograms: np.ndarray) -> Iterator[_Part]:
    """Slices whose object reaches beyond the image get a larger one, a few at a time."""
    added = margins_for(problem, sinograms) if recipe.may_widen else [(0, 0)] * len(sinograms)
    for top, left in sorted(set(added)):
        slices = np.flatnonzero([own == (top, left) for own in added])
        rows, columns = recipe.size
        crop = slice(top, top + rows), slice(left, left + columns)
        if not top and not left:
            yield _Part(slices, problem, recipe, crop)
            continue
        geometry = problem.A._with_size((rows + 2 * top, columns + 2 * left))
        wide = Problem(geometry), replace(recipe, size=geometry.size)
        at_once = max(len(sinograms) * sum(problem.shape) // sum(geometry.shape), 1)
        for first in range(0, len(slices), at_once):
            yield _Part(slices[first : first + at_once], *wide, crop)


def margins_for(problem: Problem, sinograms: np.ndarray) -> list[tuple[int, int]]:
    beam = problem.A._beam
    misses_image = (problem._operator.row_work() == ROW_WORK).reshape(sinograms.shape[1:])
    some_miss = misses_image.any()

    def needed(sinogram: np.ndarray) -> tuple[int, int]:
        reach = reach_of(beam, sinogram)
        is_outside = reach > 1 or (some_miss and shows_outside(sinogram, misses_image))
        return margins(beam, reach) if is_outside else (0, 0)

    return [needed(sinogram) for sinogram in sinograms]


def _solve(
    problem: Problem, recipe: Recipe, sinograms: np.ndarray, checkpoint: Any, tick: Tick
) -> Any:
    """A `Result`, or a `_Reached`."""
    if recipe.kind == "sweeps":
        return sweep_slices(problem, recipe, sinograms, checkpoint, tick)
    values = in_precision(sinograms, recipe.dtype_on(problem))
    if recipe.kind == "fbp":
        return _filter_back(problem, recipe, values)
    return _penalise(problem, recipe, values, tick)


def _filter_back(problem: Problem, recipe: Recipe, sinograms: np.ndarray) -> _Reached:
    settings, geometry = recipe.settings, problem.A
    backend = backend_for(settings, recipe.workload(problem, len(sinograms)))
    need = vector_bytes(problem.shape, len(sinograms), sinograms.dtype)
    if settings.max_memory is not None and need > settings.max_memory:
        demand = Demand(len(sinograms), sinograms.dtype, None)
        raise shortage(backend, demand, need, settings.max_memory, is_limit=True)
    x = to_host(with_filter(backend, geometry._beam, sinograms, recipe.filter))
    if recipe.bounds is not None:
        x = x.clip(*recipe.bounds)
    return _Reached(x, [np.zeros(0)] * len(x), backend.name)


def _penalise(problem: Problem, recipe: Recipe, sinograms: np.ndarray, tick: Tick) -> _Reached:
    boxed = problem.replace(bounds=recipe.bounds)
    settings = replace(recipe.settings, max_sweeps=recipe.sweeps)
    deviation = recipe.noise if isinstance(recipe.noise, float) else None
    x = np.zeros((len(sinograms), problem.shape[1]), sinograms.dtype)
    residuals, backend = np.zeros((len(sinograms), recipe.sweeps)), "no backend"
    for known in by_known_views(sinograms):
        system = System.open(boxed, Method(), None, len(known.slices), settings)
        solver = Penalised(system, known, sinograms[np.ix_(known.slices, known.views)], deviation)
        try:
            for sweep, norms in enumerate(solver.sweeps(recipe.sweeps)):
                residuals[known.slices, sweep] = norms
                if tick:
                    tick()
        except KeyboardInterrupt:
            x[known.slices] = to_host(solver.x)
            raise Interrupted(_Reached(x, [], backend)) from None
        x[known.slices], backend = to_host(solver.x), system.backend.name
    return _Reached(x, list(residuals), backend)
