"""What a member of a batch costs, beside the same system solved alone."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import gpuproj as gp

from .core import Case, Timing, agree, per_solved_sweep
from .systems import METHODS, medium


def member_sweep(kind: str, method: Any, dtype: str, members: int) -> Timing:
    """Each member has limits of its own, and the last has those of the lone system."""
    alone = medium(kind)
    shifts = np.random.default_rng(0).normal(size=(members, alone.A.shape[0]))
    shifts[-1] = 0
    a = sparse.csr_array(alone.A, dtype=dtype)
    problem = gp.Problem(a, alone.lower + shifts, alone.upper + shifts)
    return per_solved_sweep(problem, method, 200 if members == 1 else 40, repeats=5)


def case(kind: str, name: str, dtype: str) -> Case:
    sweep = partial(member_sweep, kind, METHODS[name], dtype)
    return Case(
        f"{name} sweep, 20,000 x 4,000 {kind}, {dtype}, per member",
        {"a batch of 32": partial(sweep, 32), "alone": partial(sweep, 1)},
        agree(1e-4),
        {"alone": 3},
    )


_KINDS = {
    "SIRT": "equalities",
    "CAV": "equalities",
    "Threshold": "slabs",
    "Kaczmarz": "equalities",
    "ARM": "slabs",
}

CASES = {
    f"member-{name.lower()}-{dtype}": case(kind, name, dtype)
    for name, kind in _KINDS.items()
    for dtype in ("float32", "float64")
}
