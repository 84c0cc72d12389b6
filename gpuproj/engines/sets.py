"""Sweeps over general sets, which count as the rows after A's."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _stopping
from .._arrays import Array, namespace, place, reciprocal, to_host
from .._errors import InputError
from ..methods.method import Diagonal
from ..operators.base import norms, squared_norms
from ..problem.sets import ConvexSet, Row
from .piecewise import hand_over, resident_engine, runs
from .prepare.blocks import Blocks
from .prepare.weights import Weights
from .protocol import NEVER, Backend, Engine, Iterates, Plan, Report, Task
from .reference import Block, Reading, ReferenceEngine, residuals, size_of


def row_of_set(convex: ConvexSet, x: Array) -> Row:
    """The set as a row, whose normal covers only the coordinates that the set was put on."""
    _stopping.check()
    coordinates, local = convex._localised()
    return local._row(x if coordinates is None else x[:, place(namespace(x), coordinates)], None)


class _Set(NamedTuple):
    """A set within a block."""

    convex: ConvexSet  # of its own coordinates,
    places: Any  # which lie here among the block's columns
    metric: Array | None  # the diagonal of its G, on those coordinates
    sits_out: bool  # since its G is 0


class _Mixed(NamedTuple):
    """A block that holds sets."""

    linear: Block | None
    sets: list[_Set]
    columns: Array | None  # that its sets are on; None for all


class SetEngine(ReferenceEngine):
    def __init__(self, backend: Backend, task: Task, iterates: Iterates) -> None:
        super().__init__(backend, task, iterates)
        self._mixed: dict[int, _Mixed] = {}
        is_set = np.arange(task.operator.shape[0] + len(task.sets)) >= task.operator.shape[0]
        self._is_linear = task.blocks.sums(is_set.astype(np.int64)) == 0  # for each block

    @cached_property
    def _linear_engine(self) -> Engine:
        blocks = self.task.blocks
        rows = blocks.rows_in(self._is_linear).astype(np.int32)
        linear = Blocks.of_sizes(blocks.sizes[self._is_linear], rows, (blocks._cache_key, "linear"))
        return resident_engine(
            self.backend, self.task._replace(sets=(), blocks=linear), self.iterates
        )

    def run_visits(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        if plan.has_own_orders and plan.visits < self.task.blocks.count:  # a part of a sweep
            return super().run_visits(plan, visits, report)
        if plan.has_own_orders:
            return self._run_own_orders(plan, visits, report)
        order, numbers = plan.order[0, 0], np.cumsum(self._is_linear) - 1
        for run, is_linear in runs(visits, self._is_linear[order[visits]]):
            if is_linear:
                hand_over(
                    self._linear_engine, plan, self._is_linear, numbers[order[run]], run, report
                )
            else:
                super().run_visits(plan, run, report)

    def _run_own_orders(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        """Each order is a permutation, so all the members meet equally many sets. They go together
        to their first set, whichever it is, then to their second, and so on."""
        order, count = plan.order[0], len(plan.members)
        is_due, is_linear = np.isin(np.arange(plan.visits), visits), self._is_linear[order]
        at_rows, at_sets = (np.nonzero(k)[1].reshape(count, -1) for k in (is_linear, ~is_linear))
        sets_before = at_rows - np.arange(at_rows.shape[1])
        for met in range(at_sets.shape[1] + 1):
            _stopping.check()
            if (is_next := is_due[at_rows] & (sets_before == met)).any():
                self._run_own_rows(plan, at_rows, is_next, report)
            if met < at_sets.shape[1]:
                visit = at_sets[:, met]
                blocks = order[np.arange(count), visit]
                for block in np.unique(blocks).tolist():
                    self.run_visit(plan, visit, block, (blocks == block) & is_due[visit], report)

    def _run_own_rows(
        self, plan: Plan, visits: np.ndarray, is_next: np.ndarray, report: Report
    ) -> None:
        """Of each member's visits to blocks with no set, the next. The other blocks rest."""
        each, numbers = np.arange(len(visits))[:, None], np.cumsum(self._is_linear) - 1
        order = numbers[plan.order[0][each, visits]].astype(np.int32)
        awake = np.zeros(order.shape, bool)
        awake[each, order] = is_next
        if plan.awake is not None:
            awake &= plan.awake[:, self._is_linear]
        own = plan._replace(order=order[None], awake=awake, strings=1, target=NEVER)
        part = self._linear_engine.sweep(own)
        np.maximum(report.largest, part.largest, out=report.largest)
        report.squares[:] += part.squares
        if report.proximities is not None and part.proximities is not None:
            report.proximities[np.nonzero(is_next)[0], visits[is_next]] = part.proximities[is_next]

    def column_weights(self) -> None:
        return None

    def columns_of(self, block: int) -> Array | None:
        return self._mixed_block(block).columns

    def read(self, block: int, x: Array, members: np.ndarray) -> Reading:
        xp, mixed = self.xp, self._mixed_block(block)
        x, is_finite = _safe_for_users(x)
        linear = None if mixed.linear is None else self.read_rows(mixed.linear, x, members)
        parts, normals = [] if linear is None else [linear], []
        for convex, places, metric, sits_out in mixed.sets:
            _stopping.check()
            row = convex._row(x[:, places], None if sits_out else metric)
            parts.append(_as_reading(row, metric))
            normals.append(row.normal)

        def combine(c: Array) -> Array:
            first = c.shape[1] - len(normals)
            g = xp.zeros(x.shape) if linear is None else linear.combine(c[:, :first]).copy()
            for i, (convex, normal) in enumerate(zip(mixed.sets, normals, strict=True), first):
                g[:, convex.places] += c[:, i : i + 1] * normal
            return g

        return _side_by_side(parts, is_finite)._replace(combine=combine)

    def _mixed_block(self, number: int) -> _Mixed:
        if number not in self._mixed:
            self._mixed[number] = self._prepare_mixed(number)
        return self._mixed[number]

    def _prepare_mixed(self, number: int) -> _Mixed:
        xp, (m, n), backend = self.xp, self.task.operator.shape, self.backend
        rows = self.task.blocks.rows_of(number)
        linear, others = rows[rows < m], rows[rows >= m]
        part = self.task.operator.part(linear) if len(linear) else None
        localised = [self.task.sets[i - m]._localised() for i in others]
        convexes = [convex for _, convex in localised]
        owns: list[Any] = [slice(None) if own is None else own for own, _ in localised]

        columns: Array | None = None
        places = owns
        if part is None and not any(isinstance(own, slice) for own in owns):
            columns = np.unique(np.concatenate(owns))
            places = [np.searchsorted(columns, own) for own in owns]
        width = n if columns is None else len(columns)

        metrics: list[Array] = [None] * len(others)
        sit_out = [False] * len(others)
        if isinstance(diagonal := self.method.weights, Diagonal):
            sit_out = diagonal._sits_out(others).tolist()
            metrics = [
                _given_metric(diagonal, *each) for each in zip(others, owns, convexes, strict=True)
            ]
            row_weights = self.oblique_weights(diagonal, linear)
        elif self.method._kind == "cav":
            counts = (
                np.zeros(width)
                if part is None
                else to_host(part.column_sums(backend, "Nonzero"))[0]
            )
            supports = [c._support(len(counts[at])) for c, at in zip(convexes, places, strict=True)]
            for support, at in zip(supports, places, strict=True):
                counts[at] += support
            metrics = [s * reciprocal(counts[at]) for s, at in zip(supports, places, strict=True)]
            row_weights = part and reciprocal(
                part.forward(backend, place(xp, counts[None]), "Squared")
            )
        else:
            row_weights = part and reciprocal(squared_norms(part, backend))

        sets = [
            _Set(convex, at if isinstance(at, slice) else place(xp, at), place(xp, metric), is_out)
            for convex, at, metric, is_out in zip(convexes, places, metrics, sit_out, strict=True)
        ]
        block = None
        if part is not None:
            block = Block(part, place(xp, linear), norms(part, backend), Weights(row_weights))
        return _Mixed(block, sets, place(xp, columns))

    def violations(self, members: np.ndarray) -> np.ndarray:
        of_sets = violations_of_sets(self.task.sets, self.iterates.of(members))
        return np.maximum(super().violations(members), of_sets)


@np.errstate(all="ignore")
def violations_of_sets(sets: Sequence[ConvexSet], x: Array) -> np.ndarray:
    """The most by which each point misses any of them."""
    x, is_finite = _safe_for_users(x)
    worst = np.where(to_host(is_finite), 0.0, np.inf)
    for convex in sets:
        worst = np.maximum(worst, to_host(size_of(row_of_set(convex, x).proximity)))
    return worst


def _given_metric(diagonal: Diagonal, row: int, coordinates: Any, convex: ConvexSet) -> np.ndarray:
    g = diagonal._g
    if isinstance(coordinates, slice):
        metric = g[[row]].toarray()[0]
    else:
        metric = np.ravel(g[np.full(len(coordinates), row), coordinates])
    if not (metric[convex._support(len(metric))].all() or diagonal._sits_out(row)):
        raise InputError(f"row {row} of g must be positive wherever its set depends on x")
    return metric


def _safe_for_users(x: Array) -> tuple[Array, Array]:
    """x in float64, and which members are finite. The others must not reach a user's function."""
    xp = namespace(x)
    is_finite = xp.isfinite(x).all(axis=1)
    return xp.where(is_finite[:, None], x.astype(np.float64), 0.0), is_finite


def _as_reading(row: Row, metric: Array | None) -> Reading:
    xp, squares = namespace(row.value), row.normal * row.normal
    scaled = squares if metric is None else squares * reciprocal(metric)
    return Reading(
        row.value[:, None],
        xp.full((1, 1), row.lower),
        xp.full((1, 1), row.upper),
        xp.sqrt(squares.sum(axis=1, keepdims=True)),
        Weights(reciprocal(scaled.sum(axis=1, keepdims=True))),
        lambda c: c * row.normal,
        row.proximity[:, None],
    )


def _side_by_side(parts: list[Reading], is_finite: Array) -> Reading:
    """One reading of several, but for ``combine``. Members that are not finite read NaN."""
    xp = namespace(is_finite)
    zeros = xp.zeros((len(is_finite), 1))
    nans = xp.where(is_finite[:, None], 0.0, np.nan)

    def joined(arrays: list[Array], shift: Array = zeros) -> Array:
        return xp.hstack([array + shift for array in arrays])

    sizes = [abs(residuals(p.v, p.lower, p.upper)) if p.sizes is None else p.sizes for p in parts]
    return parts[0]._replace(
        v=joined([part.v for part in parts], nans),
        lower=joined([part.lower for part in parts]),
        upper=joined([part.upper for part in parts]),
        norms=joined([part.norms for part in parts]),
        weights=Weights(joined([part.weights.rows for part in parts])),
        sizes=size_of(joined(sizes, nans)),
    )
