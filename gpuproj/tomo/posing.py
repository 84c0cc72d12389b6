"""A reconstruction that is ready to run: slice by slice, or as a cone's one volume."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..problem.problem import Problem
from ..solver.settings import Settings
from .cone.geometry import ConeBeam
from .cone.job import Job
from .cone.volume import Volume
from .groups import Groups
from .recipe import Recipe


class Posed(NamedTuple):
    recipe: Recipe
    size: tuple[int, int, int]
    dtype: np.dtype
    groups: Callable[..., Groups | Volume]  # from the slices, and how to run


def pose(sinograms: Any, a: Any, settings: Settings, options: dict[str, Any]) -> Posed:
    """``a`` is a geometry or a matrix, and the options are those of `Recipe.of`."""
    shape = tuple(sinograms.shape)
    if isinstance(a, ConeBeam):
        job = Job.of(a, shape, settings, **options)
        return Posed(job.recipe, a.size, job.dtype, partial(Volume, sinograms, job=job))
    problem = Problem(a)
    recipe = Recipe.of(a, problem, shape[1:], settings, **options)
    groups = partial(Groups, sinograms, problem=problem, recipe=recipe)
    return Posed(recipe, (shape[0], *recipe.size), recipe.dtype_on(problem), groups)
