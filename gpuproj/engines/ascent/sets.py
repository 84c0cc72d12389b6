"""The sweep with sets. Each counts as a further row for each of its coordinates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import _stopping
from ..._arrays import Array, place
from ...operators import Operator
from ...problem.sets import ConvexSet
from ..protocol import Backend
from .reference import Ascent
from .state import Terms

_WORK_OF_A_SET = 10**5  # in entries


class _Set(NamedTuple):
    convex: ConvexSet  # of its own coordinates,
    coordinates: Any  # which are these
    rows: slice  # that its correction takes among the multipliers


class SetAscent(Ascent):
    def __init__(
        self, backend: Backend, operator: Operator, terms: Terms, sets: Sequence[ConvexSet]
    ) -> None:
        xp, (m, n) = backend.xp, operator.shape
        self.sets: list[_Set] = []
        end, sharing = m, np.zeros(n)  # how many sets each coordinate is in
        for convex in sets:
            own, local = convex._localised()
            rows = slice(end, end + (n if own is None else len(own)))
            self.sets.append(_Set(local, slice(None) if own is None else place(xp, own), rows))
            sharing[slice(None) if own is None else own] += 1
            end = rows.stop
        # The rows and the sets each get half of the step that would be safe for them alone.
        share, ones = 0.5 if m else 1.0, xp.ones((len(terms.steps), end - m))
        steps = share * xp.hstack([terms.steps, ones / float(sharing.max())])
        terms = terms._replace(steps=steps, inverse_norms=xp.hstack([terms.inverse_norms, ones]))
        super().__init__(backend, operator, terms)

    def sweep_work(self, members: int) -> float:
        return super().sweep_work(members) + _WORK_OF_A_SET * len(self.sets)

    def _values(self, x: Array, members: np.ndarray) -> Array:
        of_sets = [x[:, each.coordinates] for each in self.sets]
        return self.backend.xp.hstack([super()._values(x, members), *of_sets])

    def _confined(self, values: Array, terms: Terms) -> Array:
        xp = self.backend.xp
        parts = [super()._confined(values[:, : self.operator.shape[0]], terms)]
        finite = xp.where(xp.isfinite(values), values, 0.0)  # for a user's function
        for each in self.sets:
            _stopping.check()
            parts.append(each.convex._project(finite[:, each.rows], None))
        return xp.hstack(parts)

    def _pull(self, y: Array, members: np.ndarray) -> Array:
        pull = super()._pull(y[:, : self.operator.shape[0]], members).copy()
        for each in self.sets:
            pull[:, each.coordinates] += y[:, each.rows]
        return pull
