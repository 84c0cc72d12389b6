"""The parts of the papers' theory that can be computed."""

from typing import Any

import numpy as np

from . import _checks
from ._arrays import to_host
from ._errors import InputError
from .engines.prepare.weights import oblique_weights, whole_weights
from .methods.method import Diagonal, Method, checked_shares
from .problem.problem import Problem
from .solver.system import System, checked_start

__all__ = ["error_bound", "linear_rate", "nu", "proximity_function"]


def linear_rate(
    blocks: int,
    least_weight: float,
    regularity: float,
    *,
    norm_ratio: float = 1.0,
    relaxation: float | tuple[float, float] = 1.0,
) -> float:
    """Kolobov, Reich and Zalas's q_r, equation (49): the error falls by this factor a step.

    Parameters
    ----------
    blocks
        s, the number of steps within which every row is offered.
    least_weight
        omega, the smallest weight of a selected row: 1 / t for `Top`, 1 / size for `All`.
    regularity
        kappa_r >= 1: the distance to the solutions is at most this times that to the farthest set.
    norm_ratio
        delta_r / Delta_r: the shortest row's norm over the longest's, or 1 for distances.
    relaxation
        A number, or the least and the largest of a schedule.

    Examples
    --------
    >>> round(linear_rate(1, 1.0, 1.25), 12)
    0.6
    """
    s = _checks.integer("blocks", blocks, 1)
    omega = _checks.number("least_weight", least_weight, 0, 1)
    ratio = _checks.number("norm_ratio", norm_ratio, 0, 1) / _checks.number(
        "regularity", regularity, 1
    )
    ends = relaxation if isinstance(relaxation, tuple | list) else (relaxation, relaxation)
    least, most = sorted(
        _checks.number("relaxation", _checks.positive("relaxation", a), 0, 2) for a in ends
    )
    return float(1 - omega * (2 - most) * least**2 / (s * most) * ratio**2) ** (1 / (2 * s))


def error_bound(steps: Any, rate: float, blocks: int, distance: float) -> Any:
    """Their bound ``c_r q_r^k`` on the distance of step k's iterate from the limit.

    ``distance`` is that of the start from the solutions, and ``c_r = 2 distance / q_r^(s - 1)``.
    The largest proximity is at most Delta_r times this (their equation (50)).

    >>> error_bound([0, 2], 0.5, 1, 3.0).tolist()
    [6.0, 1.5]
    """
    exponent = _checks.finite_array("steps", steps) - _checks.integer("blocks", blocks, 1) + 1
    return 2 * _checks.number("distance", distance) * _checks.number("rate", rate, 0, 1) ** exponent


def nu(beta: Any) -> np.ndarray:
    """Szwarc's ``nu_i = 2 beta_i (2 - sum beta) / (beta_i + 2 - sum beta)``.

    A step with the coefficients beta takes at least ``nu_i d(x, C_i)^2`` off the squared
    distance to every solution, for each i.

    >>> nu([1.0, 0.0]).tolist()
    [1.0, 0.0]
    """
    beta = checked_shares("beta", beta)
    if beta.sum() > 2 + 1e-12:
        raise InputError(f"beta sums to {beta.sum():g}; it must be at most 2")
    spare = max(2 - beta.sum(), 0)
    return 2 * beta * spare / np.where(beta + spare > 0, beta + spare, 1)


def proximity_function(problem: Problem, x: Any, weights: str | Diagonal = "cav") -> Any:
    """Censor and Elfving's ``F(x) = sum_i M_i r_i^2``, with M as one block of these weights has it.

    With a relaxation of up to 1, the simultaneous method with those weights lowers F, and on an
    inconsistent system tends to its minimiser. For a batch the answer is an array.

    >>> proximity_function(Problem.equalities([[1], [1]], [0, 2]), [1])
    1.0
    """
    method = Method(weights=weights)
    if not isinstance(weights, str | Diagonal) or not isinstance(problem, Problem) or problem.sets:
        raise InputError("F needs a Problem with no general sets, and named or Diagonal weights")
    if method._has_varying_diagonal:
        raise InputError("F needs weights that stay the same; give Diagonal one sweep's g")
    x, batch_size = checked_start(problem, x)
    system = System.for_products(problem.replace(bounds=None), batch_size, x)
    operator, backend = system.operator, system.backend
    if isinstance(weights, Diagonal) and operator.matrix is not None:
        m = oblique_weights(operator.matrix, weights, backend=backend)
    elif isinstance(weights, str) and operator.has_entries:
        m = to_host(whole_weights(operator, backend, weights).rows)
    else:
        raise InputError("these weights need the matrix's entries in memory")
    m = m / max(problem.shape[0], 1) if method._normalises else m
    r = system.residuals(system.start(system.everyone, reflect=False), system.everyone)
    values = (m * to_host(r) ** 2).sum(axis=1)
    return float(values[0]) if batch_size is None else values
