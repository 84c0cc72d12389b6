"""The methods that do not run on slabs, by the general solver. It holds all of the problem."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import Interrupted
from ...engines.memory import vector_bytes
from ...problem.problem import Problem
from ..recipe import Tick
from ..sweeping import sweep_slices
from . import feldkamp
from .job import Job
from .layout import Cone
from .memory import Memory
from .projector import rows_in_views
from .slabs import Bounds, Slabs
from .views import Views

ON_SLABS = "'sart', 'sirt', 'fbp' and tv='auto'"

_BYTES_A_VOXEL = 32  # for the copies that are laid out for the products, some of them in float64


def check_memory(job: Job, cone: Cone, memory: Memory) -> None:
    work = cone.workload(1, job.dtype)
    need = vector_bytes((work.rows, work.columns), 1, job.dtype)
    need += _BYTES_A_VOXEL * work.columns
    if not memory.allows(need):
        advice = f"use one of {ON_SLABS}, which run in slabs, without flagging"
        raise memory.shortage(f"{job.recipe.label} holds the whole volume, so it", need, advice)


def solve(
    job: Job,
    slabs: Slabs,
    views: Views,
    bounds: Bounds | None,
    checkpoint: Path | None,
    tick: Tick,
) -> np.ndarray:
    """Into "x". Gives each sweep's `Squares.on_host`, shared out as the data's squares are."""
    cone, recipe, start = slabs.cone, job.recipe, None
    geometry, method = job.geometry._as(cone), recipe.method
    if method and job.blocks and len(job.blocks) > 1:
        blocks = [rows_in_views(cone, len(geometry.angles), own) for own in job.blocks]
        method = replace(method, blocks=blocks)
    elif method and job.blocks:
        method = replace(method, blocks=None)
    if recipe.starts_from_fbp:
        feldkamp.quiet_start(slabs, views, views.deviation(recipe.noise) ** 2)
        start = np.concatenate(list(slabs.slices_of("x"))).reshape(1, -1)
    noise = None if recipe.noise is None else views.deviation(recipe.noise)
    own = {"size": geometry.size, "bounds": _flat(bounds, geometry.size), "noise": noise}
    recipe = replace(recipe, method=method, starts_from_fbp=False, **own)

    def keep(x: Any) -> None:
        volume = x.reshape(geometry.size)
        slabs.fill("x", lambda slices: volume[slices.start : slices.stop])

    lines = views.whole().reshape(1, -1, cone.beam.detectors)
    try:
        result = sweep_slices(Problem(geometry), recipe, lines, checkpoint, tick, start)
    except Interrupted as stop:
        keep(stop.result.x)
        raise
    keep(result.x)
    slabs.backend_name = result.backend
    shares = np.append(views.squares[views.sampled] / (views.squares.sum() or 1), 1)
    return np.outer(np.square(result.residuals[0]), shares)


def _flat(bounds: Bounds | None, size: tuple[int, int, int]) -> Any:
    if bounds is None or bounds.inside is None:
        return bounds and bounds[:2]
    inside = np.broadcast_to(bounds.inside, size).ravel()
    return np.where(inside, bounds.low, 0.0), np.where(inside, bounds.high, 0.0)
