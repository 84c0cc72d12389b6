"""When a point counts as the nearest.

The *miss* is how far some row or set must be moved for x to be the exact answer. x passes if the
miss is within its *target*; or is down to the rounding error, and falls no more; or stays because
the rows are seen to *disagree*, which makes x a compromise between them.
"""

from ..._arrays import Array, namespace
from ..certificate import EPS

# A row that is off by some distance moves the answer by that times the condition of the rows that
# meet there. This share of tol allows for a condition of 100,000.
_SHARE = 1e-5
_SPACING = 2.0**-52


def rounding(points: Array, x: Array, pull: Array) -> Array:
    """For each member, the distance below which float64 cannot place the rows that pull."""
    sizes = namespace(x).maximum(abs(points), abs(x))
    return 16 * _SPACING * (sizes * (pull != 0)).max(axis=-1)


def is_too_coarse(rounding: Array, tol: float) -> Array:
    """Whether rounding alone may leave x further than ``tol`` from the answer."""
    return rounding > 4 * tol


def target(tol: float, first_miss: Array, rounding: Array) -> Array:
    """A point that all but meets the rows may yet be far from them all, as in a thin wedge. Only a
    miss that can be brought down shows that it is not."""
    xp = namespace(first_miss)
    return xp.minimum(_SHARE * tol, xp.maximum(_SHARE * first_miss, rounding))


def tightened(target: Array, tol: float, sweeps: int) -> Array:
    """The sweeps that it takes are a bound on the condition of the rows, and may yet double."""
    return namespace(target).minimum(target, tol / (2 * sweeps))


def largest_allowed(tol: float) -> float:
    """Of the residuals in the caller's units. The last measurement adds up in another order."""
    return tol / 2


def rows_disagree(growth: Array, move: Array) -> Array:
    """From how far the multipliers of unit rows have grown, and how far that has moved x. It takes
    rows that are as nearly parallel as a certificate allows."""
    return (growth > 0) & (move <= EPS * growth)


def has_settled(move: float, rounding: float, tol: float) -> bool:
    """For steps that converge quickly, so that the last bounds the error."""
    return move <= max(tol / 10, 16 * rounding)
