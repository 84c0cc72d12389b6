"""When a point counts as the nearest."""

from ..._arrays import Array, namespace

# A row that is off by some distance moves the answer by that times the condition of the rows that
# meet there. The sweeps do not get this far if that is much above 10,000.
_SHARE_OF_TOL = 1e-4
_ROUNDING = 16 * 2.0**-52


def rounding(points: Array, x: Array) -> Array:
    """For each member, the distance below which float64 cannot place a row."""
    return _ROUNDING * namespace(x).maximum(abs(points), abs(x)).max(axis=-1)


def target(tol: float, points: Array, x: Array) -> Array:
    """How far each row may have to be moved for x to be the exact answer."""
    return namespace(x).maximum(_SHARE_OF_TOL * tol, rounding(points, x))


def largest_allowed(tol: float) -> float:
    """Of the residuals in the caller's units. The last measurement adds up in another order."""
    return tol / 2
