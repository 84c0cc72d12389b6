"""Sweeps over general sets, which count as the rows after A's."""

from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, place, reciprocal, to_host
from .._errors import InputError
from ..methods.method import Diagonal
from .blocks import Blocks
from .piecewise import hand_over, runs
from .protocol import Backend, Engine, Plan, Report, State, Task
from .reference import ReferenceEngine, Rows, residuals, size_of
from .weights import Weights


class SetEngine(ReferenceEngine):
    def __init__(self, backend: Backend, task: Task, state: State) -> None:
        super().__init__(backend, task, state)
        self._prepared: dict[int, tuple] = {}

    @cached_property
    def _linear(self) -> np.ndarray:
        """Which blocks hold no set."""
        is_set = np.arange(self.task.system.shape[0] + len(self.task.sets))
        return self.task.blocks.sums(1 * (is_set >= self.task.system.shape[0])) == 0

    @cached_property
    def _linear_engine(self) -> Engine:
        blocks = self.task.blocks
        rows = blocks.rows_in(self._linear).astype(np.int32)
        key = (blocks.key, "linear", len(self.task.sets))
        linear = Blocks.of_sizes(blocks.sizes[self._linear], rows, key)
        return self.backend.engine(self.task._replace(sets=(), blocks=linear), self.state)

    def walk(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        order, numbers = plan.order[0, 0], np.cumsum(self._linear) - 1
        for run, linear in runs(visits, self._linear[order[visits]] & (plan.order.shape[1] == 1)):
            if linear:
                hand_over(self._linear_engine, plan, self._linear, numbers[order[run]], run, report)
            else:
                super().walk(plan, run, report)

    def read(self, block: int, x: Array, members: np.ndarray) -> Rows:
        xp, (m, _) = self.xp, self.task.system.shape
        rows = self.task.blocks.rows_in([block])
        linear, sets = rows[rows < m], [self.task.sets[i - m] for i in rows[rows >= m]]
        products, weights, metrics = self._blocks(block)
        x = x.astype(np.float64)
        # A diverged member must not reach the user's functions.
        finite = xp.isfinite(x).all(axis=1)
        x = xp.where(finite[:, None], x, 0.0)

        parts = [self.linear_rows(products, weights, linear, x, members)] if len(linear) else []
        for convex, metric in zip(sets, metrics, strict=True):
            row = convex._row(x, metric)
            squares = row.normal * row.normal
            scaled = squares if metric is None else squares * reciprocal(metric)
            parts.append(
                Rows(
                    row.value[:, None],
                    xp.full((1, 1), row.lower),
                    xp.full((1, 1), row.upper),
                    xp.sqrt(squares.sum(axis=1, keepdims=True)),
                    Weights(reciprocal(scaled.sum(axis=1, keepdims=True))),
                    lambda c, normal=row.normal: c * normal,  # type: ignore[misc]
                    row.proximity[:, None],
                )
            )
        return _joined(parts, xp.where(finite, 0.0, np.nan)[:, None], xp)

    def _blocks(self, block: int) -> tuple:
        """The products and weights of a block's linear rows, and the diagonals G of its sets."""
        if block not in self._prepared:
            self._prepared[block] = self._prepare(block)
        return self._prepared[block]

    def _prepare(self, block: int) -> tuple:
        xp, (m, n), weights = self.xp, self.task.system.shape, self.method.weights
        rows = self.task.blocks.rows_in([block])
        linear, others = rows[rows < m], rows[rows >= m]
        products = self.products(linear) if len(linear) else None
        supports = [self.task.sets[i - m]._support(n) for i in others]
        metrics: list[Array] = [None] * len(others)
        row_weights = products and reciprocal(products.squared_norms())
        if isinstance(weights, Diagonal):
            metrics = [weights._g[[i]].toarray()[0] for i in others]
            for i, metric, support in zip(others, metrics, supports, strict=True):
                if not metric[support].all():
                    raise InputError(f"row {i} of g must be positive wherever its set depends on x")
            row_weights = place(xp, self.oblique_weights(weights)[:, linear])
        elif self.method._kind == "cav":
            counts = sum(supports, np.zeros((1, n)))
            if products:
                counts = counts + to_host(products.backward(None, "Nonzero"))
                row_weights = reciprocal(products.forward(place(xp, counts), "Squared"))
            metrics = [support * reciprocal(counts[0]) for support in supports]
        return products, Weights(row_weights), [place(xp, metric) for metric in metrics]

    def prepared(self, block: int) -> tuple:
        return self._blocks(block)[:2]

    @np.errstate(all="ignore")
    def violations(self, members: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        x = self.state.x[place(self.xp, members)].astype(np.float64)
        finite = self.xp.isfinite(x).all(axis=1)
        x = self.xp.where(finite[:, None], x, 0.0)
        misses = [to_host(size_of(convex._row(x, None).proximity)) for convex in self.task.sets]
        worst = np.max([super().violations(members), *misses], axis=0)
        return np.where(to_host(finite), worst, np.inf)


def _joined(parts: list[Rows], poison: Array, xp: Any) -> Rows:
    """One block of several. ``poison`` is NaN for the members that have diverged."""
    edges = np.cumsum([0] + [part.v.shape[1] for part in parts])

    def side_by_side(arrays: list[Array]) -> Array:
        return xp.hstack([a + xp.zeros(poison.shape) for a in arrays])

    def combine(c: Array) -> Array:
        return sum(p.combine(c[:, a:b]) for p, a, b in zip(parts, edges, edges[1:], strict=False))

    sizes = [abs(residuals(p.v, p.lower, p.upper)) if p.sizes is None else p.sizes for p in parts]
    v, lower, upper, norms = (side_by_side([part[i] for part in parts]) for i in range(4))
    weights = Weights(side_by_side([part.weights.rows for part in parts]))
    return Rows(
        v + poison, lower, upper, norms, weights, combine, size_of(side_by_side(sizes) + poison)
    )
