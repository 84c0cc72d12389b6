"""How long a step all the multipliers can take at once."""

from ..._arrays import Array, reciprocal
from ...operators import BackendLike, Operator
from ...operators.base import norms
from ...operators.prepared import prepared
from ..prepare.spectral import largest_eigenvalues

_LANCZOS_STEPS = 24
_MARGIN = 1.05  # on their estimate, which is low. The sweeps stand a shortfall of a quarter


@prepared
def row_steps(operator: Operator, backend: BackendLike) -> tuple[Array, Array]:
    """The steps, and the inverse of each row's norm. Both are 0 for an empty row.

    Without entries, each row is taken to have the norm of the whole."""
    xp, n = backend.xp, operator.shape[1]
    inverse_norms = reciprocal(norms(operator, backend))
    if not all(operator.shape):
        return inverse_norms, inverse_norms
    weights = inverse_norms**2

    def normal_map(v: Array) -> Array:
        return operator.backward(backend, weights * operator.forward(backend, v))

    largest = largest_eigenvalues(normal_map, (operator.count, n), xp, _LANCZOS_STEPS)
    if not operator.has_entries:
        inverse_norms = inverse_norms * xp.sqrt(reciprocal(largest))
    steps = weights * reciprocal(_MARGIN * largest)
    return xp.ascontiguousarray(steps), xp.ascontiguousarray(inverse_norms)
