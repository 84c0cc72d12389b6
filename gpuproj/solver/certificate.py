"""Proofs that a system has no solution."""

from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array, namespace, place, rows_of, to_host
from .._errors import InputError
from ..engines.protocol import Limits
from ..operators import BackendLike, Operator
from ..problem import limits as checks
from ..problem.problem import Problem
from .system import System

EPS = 1e-8

# What the solver asks of its own proofs. Two rows that are parallel to within EPS pass the public
# test although they meet far away; this leaves only those that float64 can hardly tell apart.
STRICT_EPS = 1e-12


def check_certificate(problem: Problem, y: Any) -> Any:
    """Whether y proves that no x satisfies the problem's rows and box.

    With ``g = A^T y`` and eps = 1e-8, all of this must hold:

    1. y is not zero, positive only where ``upper`` is finite and negative only where ``lower``
       is. Call that limit the row's side.
    2. A column's corner is ``low`` where g is positive and ``high`` elsewhere. Where the corner
       is infinite, ``|g| <= eps |A|^T |y|``, and the column is left out of 3.
    3. The terms ``g * corner`` and ``-y * side`` sum to more than eps times the sum of their
       absolute values.

    For a batch, or a y of shape (B, m), the answer is an array.

    Examples
    --------
    >>> problem = Problem([[1], [1]], lower=[2, -np.inf], upper=[np.inf, 1])
    >>> check_certificate(problem, [-1, 1]), check_certificate(problem, [1, 1])
    (True, False)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}, not a Problem")
    if y is None:
        return False
    y = checks.vector("y", _checks.real_array("y", y), problem.shape[0], "rows")
    size = checks.batch_size({"the problem": problem.batch_size, "y": checks.members_of(y)})
    system = System.for_products(problem, size)
    if not system.operator.has_entries:
        raise InputError("the test needs |A|, which a LinearOperator cannot give")
    y = system.xp.broadcast_to(place(system.xp, y), (system.size, problem.shape[0]))
    passed = proves(system.operator, system.backend, system.limits, y, system.everyone, EPS)
    return bool(passed[0]) if size is None else passed


@np.errstate(all="ignore")
def proves(
    operator: Operator,
    backend: BackendLike,
    limits: Limits,
    y: Array,
    members: np.ndarray,
    eps: float = STRICT_EPS,
) -> np.ndarray:
    """The test for each of some members, with ``eps`` in its second part."""
    xp = namespace(y)
    if not y.shape[1]:
        return np.zeros(len(y), bool)
    y = y / abs(y).max(axis=1, keepdims=True)  # NaN if y is zero, which fails every comparison
    side = xp.where(y > 0, rows_of(limits.upper, members), rows_of(limits.lower, members))
    row_terms = xp.where(y == 0, 0.0, -y * side)

    g = operator.backward(backend, y, "Plain", members)
    corner = xp.full(g.shape, np.inf)
    if limits.low is not None:
        corner = xp.where(g > 0, rows_of(limits.low, members), rows_of(limits.high, members))
    is_open = ~xp.isfinite(corner)
    terms = xp.hstack([row_terms, xp.where(is_open, 0.0, g * corner)])
    has_gap = terms.sum(axis=1) > EPS * abs(terms).sum(axis=1)
    if not has_gap.any():
        return to_host(has_gap)
    cancels = abs(g) <= eps * operator.backward(backend, abs(y), "Absolute", members)
    return to_host(has_gap & (cancels | ~is_open).all(axis=1))
