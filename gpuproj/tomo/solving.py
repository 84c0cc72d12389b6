"""One group of slices, by whichever kind of recipe."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, to_host
from .._errors import InputError, Interrupted
from ..engines.memory import shortage, vector_bytes
from ..methods.method import Method
from ..problem.problem import Problem
from ..solver.system import System
from .filtering import FILTERS, filtered_back
from .penalised import Penalised
from .recipe import Group, Recipe
from .stacks import backend_for
from .sweeping import sweep_slices


class _Reached(NamedTuple):
    """The part of a `Result` that a reconstruction reads."""

    x: Array
    residuals: Sequence[np.ndarray]
    backend: str


def solve_group(
    shared: tuple[Problem, Recipe],
    sinograms: np.ndarray,
    checkpoint: Any = None,
    tick: Callable[[], Any] | None = None,
) -> Group:
    """``tick`` is called after every sweep."""
    problem, recipe = shared
    if recipe.kind == "fbp":
        reached: Any = _filter_back(problem, recipe, sinograms)
    elif recipe.kind == "tv auto":
        reached = _penalise(problem, recipe, sinograms, tick)
    else:
        reached = sweep_slices(problem, recipe, sinograms, checkpoint, tick)
    images = to_host(reached.x).reshape(-1, *recipe.size)
    if not np.isfinite(images).all():
        raise InputError(f"the sinograms are so large that the images overflow {images.dtype}")
    residuals = np.full((len(sinograms), recipe.sweeps), np.nan)
    for row, values, sinogram in zip(residuals, reached.residuals, sinograms, strict=True):
        known = sinogram[np.isfinite(sinogram)].astype(np.float64)
        row[: len(values)] = values / (np.sqrt((known * known).sum()) or 1)
    return Group(images, residuals, reached.backend)


def _filter_back(problem: Problem, recipe: Recipe, sinograms: np.ndarray) -> _Reached:
    settings, geometry = recipe.settings, problem.A
    values = sinograms.astype(settings.dtype or np.float32, copy=False)
    backend = backend_for(settings, len(values) * geometry._work)
    need = vector_bytes(problem.shape, len(values), values.dtype)
    if settings.max_memory is not None and need > settings.max_memory:
        raise shortage(backend, need, settings.max_memory, is_limit=True)
    x = to_host(filtered_back(backend, geometry._beam, values, FILTERS[recipe.filter]))
    if recipe.bounds is not None:
        x = x.clip(*recipe.bounds).astype(x.dtype)
    return _Reached(x, [np.zeros(0)] * len(x), backend.name)


def _penalise(
    problem: Problem, recipe: Recipe, sinograms: np.ndarray, tick: Callable[[], Any] | None
) -> _Reached:
    boxed = problem.replace(bounds=recipe.bounds)
    system = System.open(boxed, Method(), None, len(sinograms), recipe.settings)
    deviation = recipe.noise if isinstance(recipe.noise, float) else None
    solver, residuals = Penalised(system, problem.A, sinograms, deviation), []
    try:
        for of_sweep in solver.sweeps(recipe.sweeps):
            residuals.append(of_sweep)
            if tick:
                tick()
    except KeyboardInterrupt:
        raise Interrupted(_Reached(to_host(solver.x), [], system.backend.name)) from None
    return _Reached(solver.x, list(np.transpose(residuals)), system.backend.name)
