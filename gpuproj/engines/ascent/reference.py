"""The sweep in array code, which needs only the two products."""

from functools import partial

import numpy as np

from ..._arrays import Array, namespace, reciprocal
from ...operators import Operator
from ..protocol import Backend
from ..sweeping import WORK_OF_A_CALL, Sweeping, sweep_until_halted
from .state import STRIDES, Duals, Terms

_WORK_OF_A_ROW = 20  # in entries: its temporaries


class Ascent:
    def __init__(self, backend: Backend, operator: Operator, terms: Terms) -> None:
        self.backend, self.operator, self.terms = backend, operator, terms

    def sweep_work(self, members: int) -> float:
        """Roughly what a sweep costs, in entries of the compiled loop."""
        lines = self.terms.steps.shape[1] + self.operator.shape[1]
        return 2 * members * (self.operator.entries + _WORK_OF_A_ROW * lines) + WORK_OF_A_CALL

    @np.errstate(all="ignore")
    def sweep(
        self, duals: Duals, members: np.ndarray, sweeps: int, largest_allowed: float
    ) -> Sweeping:
        """Each member makes so many. It halts sooner on a NaN, or if its miss is within its target
        and no row's residual is above ``largest_allowed``."""
        advance = partial(self._advance, largest_allowed=largest_allowed)
        return sweep_until_halted(duals, self.terms, members, sweeps, advance)

    @np.errstate(all="ignore")
    def drift(self, duals: Duals, members: np.ndarray, earlier: Array) -> tuple[Array, Array]:
        """The most that a multiplier of a unit row has grown since it had its ``earlier`` value,
        and how far such growth moves x. A change that could not go on for ever is left out."""
        xp, own, terms = self.backend.xp, duals.of(members), self.terms.of(members)
        change, m = own.multipliers - earlier, self.operator.shape[0]
        is_endless = change * own.multipliers > 0
        is_endless[:, :m] |= terms.limits.lower == terms.limits.upper
        y = terms.steps * change * is_endless
        moved = self.terms.limits.confine(own.x - self._pull(y, members), members)
        growth = abs(y) * reciprocal(terms.inverse_norms)
        return growth.max(axis=1), xp.abs(moved - own.x).max(axis=1)

    def _advance(
        self, own: Duals, members: np.ndarray, terms: Terms, largest_allowed: float
    ) -> Array:
        xp, pull_ahead = self.backend.xp, carried_on(own.pull, own.earlier_pull, own.momentum)
        own.x = terms.points - pull_ahead
        if terms.limits.low is not None:
            own.x = xp.minimum(xp.maximum(own.x, terms.limits.low), terms.limits.high)
        stepped, residuals = self._step(own, self._values(own.x, members), terms)
        pull, weighted = self._pull(terms.steps * stepped, members), terms.steps * residuals
        length = (weighted * residuals).sum(axis=1)
        _adapt_stride(own, ((pull - pull_ahead) ** 2).sum(axis=1) / (own.stride * length))
        own.momentum = xp.where((weighted * (own.multipliers - stepped)).sum(axis=1) > 0, 0.0, 1.0)
        own.earlier_multipliers, own.multipliers = own.multipliers, stepped
        own.earlier_pull, own.pull = own.pull, pull
        sizes = abs(residuals)
        own.miss = (sizes * terms.inverse_norms).max(axis=1)
        largest, squares = sizes.max(axis=1), (sizes * sizes).sum(axis=1)
        has_arrived = (own.miss <= own.target) & (largest <= largest_allowed)
        return xp.stack([largest, squares, 1.0 * ~(has_arrived | xp.isnan(squares))])

    def _step(self, own: Duals, values: Array, terms: Terms) -> tuple[Array, Array]:
        """The new multipliers, and the residuals: how far each row is from its limit if it has a
        multiplier, and else its violation."""
        stride = own.stride[:, None]
        start = carried_on(own.multipliers, own.earlier_multipliers, own.momentum) / stride
        pushed = values + start
        excess = pushed - self._confined(pushed, terms)
        return stride * excess, excess - start

    def _values(self, x: Array, members: np.ndarray) -> Array:
        return self.operator.forward(self.backend, x, "Plain", members)

    def _confined(self, values: Array, terms: Terms) -> Array:
        xp = self.backend.xp
        return xp.minimum(xp.maximum(values, terms.limits.lower), terms.limits.upper)

    def _pull(self, y: Array, members: np.ndarray) -> Array:
        return self.operator.backward(self.backend, y, "Plain", members)


def _adapt_stride(own: Duals, curvature: Array) -> None:
    xp, cut = namespace(curvature), STRIDES.curvature_after_a_cut / curvature
    factor = xp.where(curvature > STRIDES.most_curvature, cut, STRIDES.growth)
    own.stride = xp.minimum(xp.maximum(own.stride * factor, 1.0), own.longest_stride)


def carried_on(now: Array, earlier: Array, momentum: Array) -> Array:
    return now + momentum[:, None] * (now - earlier)
