"""A group of slices as one solve."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem.problem import Problem
from ..solver.progress import Progress
from ..solver.result import Result
from ..solver.run import run_solve
from . import round_edges
from .corrections import estimate_noise
from .gaps import in_precision
from .noise import Noise
from .recipe import Recipe, Tick
from .stacks import backend_for
from .start import quiet_start
from .variation import total_variation

# Of the residual's norm. What falls more slowly than this is noise, or what the model cannot fit.
_LEAST_GAIN = 0.05

_StopRule = Callable[[Progress], Any]


def sweep_slices(
    problem: Problem,
    recipe: Recipe,
    sinograms: np.ndarray,
    checkpoint: Any,
    tick: Tick,
    x0: np.ndarray | None = None,
) -> Result:
    b = sinograms.reshape(len(sinograms), -1).astype(np.float64)
    known, lower, upper = np.isfinite(b), b, b
    deviations, stop = _deviations(recipe, sinograms), None
    if recipe.noise is not None:
        half_widths = recipe.slab * deviations[:, None]
        lower, upper = b - half_widths, b + half_widths
    elif recipe.stops_by_data:
        leeway = round_edges.leeway(sinograms, deviations)[:, None]
        lower, upper = ((sinograms + side * leeway).reshape(b.shape) for side in (-1, 1))
    if (enough := enough_for(recipe, deviations, known.sum(axis=1))) is not None:
        stop = _stop_rule(enough, recipe.stops_by_data)
    if not known.all():
        lower, upper = np.where(known, lower, -np.inf), np.where(known, upper, np.inf)

    def after_sweep(progress: Progress) -> Any:
        if tick:
            tick()
        return stop and stop(progress)

    settings = replace(
        recipe.settings,
        max_sweeps=recipe.sweeps,
        checkpoint=checkpoint,
        measures=False,
        resumes_as_saved=True,
        callback=after_sweep if tick or stop else None,
        perturbation=total_variation(recipe.size, recipe.tv, recipe.sweeps) if recipe.tv else None,
    )
    posed = problem.replace(lower=lower, upper=upper, bounds=recipe.bounds)
    del b, known, lower, upper  # the problem has copies
    if recipe.starts_from_fbp:
        values = in_precision(sinograms, recipe.dtype_on(problem))
        backend = backend_for(settings, recipe.workload(problem, len(values)))
        settings.backend = backend.name  # the start and the sweeps stay together
        x0 = quiet_start(backend, problem.A._beam, values, deviations**2)
    return run_solve(posed, recipe.method, x0, settings)


def _deviations(recipe: Recipe, sinograms: np.ndarray) -> np.ndarray:
    """Of each slice's noise; 0 if the recipe has no use for it."""
    if recipe.noise == "auto":
        return estimate_noise(sinograms)
    if recipe.noise is None and recipe.starts_from_fbp:
        return np.sqrt([Noise.of(sinogram).mean_variance(sinogram) for sinogram in sinograms])
    return np.full(len(sinograms), recipe.noise or 0.0)


def enough_for(recipe: Recipe, deviations: np.ndarray, rays: np.ndarray) -> np.ndarray | None:
    """The residual at which so many rays are fitted; None if the recipe makes all its sweeps."""
    if recipe.discrepancy is None or (recipe.noise is None and not recipe.stops_by_data):
        return None
    left_outside = 1.0 if recipe.noise is None else _tail(recipe.slab)
    return recipe.discrepancy * deviations * np.sqrt(rays * left_outside)


def has_ended(residual: Any, before: Any, enough: np.ndarray, or_level: bool) -> np.ndarray:
    return (residual <= enough) | (or_level and residual > (1 - _LEAST_GAIN) * before)


def _stop_rule(enough: np.ndarray, or_level: bool) -> _StopRule:
    def stop(progress: Progress) -> np.ndarray:
        before = progress._residual_before if or_level else np.inf
        return has_ended(progress.residual, before, enough, or_level)

    return stop


def _tail(k: float) -> float:
    """The mean of (|e| - k)^2 over |e| > k, for standard Gaussian e: what noise leaves outside
    a slab of k deviations."""
    return (1 + k * k) * math.erfc(k / 2**0.5) - k * (2 / math.pi) ** 0.5 * math.exp(-k * k / 2)
