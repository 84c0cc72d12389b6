"""The update in plain array code: the reference for the compiled backends.

It sees a block only through its products, so it also serves where they come from elsewhere.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, namespace, place, reciprocal, rows_of, to_host
from ..methods import select, steps
from ..methods.method import Diagonal
from ..problem.matrix import Matrix
from ..problem.products import Products
from .protocol import Backend, Limits, Plan, Report, State, Task
from .weights import Weights, block_weights, oblique_weights


def move(step: steps.Step, r: Array, h: Array, norms: Array, parameter: Array) -> Array:
    """t for violated rows. With d the distance from the slab's middle, |d| = |r| + h."""
    xp = namespace(r)
    size, sign = abs(r), xp.sign(r)
    match step:
        case steps.Valiant():
            return r * (1 - 0.5 * size / (size + h))
        case steps.Art3():
            return xp.where(size >= h, r + sign * h, 2 * r)
        case steps.Intrepid():
            return xp.where(size >= h, r + sign * h, r * (1 + size / h))
        case steps.Overshoot():
            return r + sign * parameter * norms
        case steps.Margin():
            return r + sign * parameter
    return r


def selected(selection: select.Selection, p: Array) -> Array:
    """I, as a mask over the block."""
    match selection:
        case select.Active():
            return p > 0
        case select.Threshold(t):
            return p >= t * p.max(axis=1, keepdims=True)
        case select.Top(t) if t < p.shape[1]:
            host = to_host(p)
            level = np.partition(host, -t, axis=1)[:, [-t]]
            room = t - (host > level).sum(axis=1, keepdims=True)
            ties = (host == level) & (np.cumsum(host == level, axis=1) <= room)
            return place(namespace(p), (host > level) | ties)
    return p >= 0


def confine(x: Array, limits: Limits, members: Array, reflect: bool = False) -> Array:
    """Q."""
    if limits.low is None:
        return x
    xp, low, high = namespace(x), rows_of(limits.low, members), rows_of(limits.high, members)
    if reflect:
        x = xp.where(x < low, low + (low - x), xp.where(x > high, high - (x - high), x))
    return xp.minimum(xp.maximum(x, low), high)


def residuals(v: Array, lower: Array, upper: Array) -> Array:
    xp = namespace(v)
    return xp.minimum(xp.maximum(v, lower), upper) - v


def size_of(r: Array) -> Array:
    """|r|, with NaN counted as infinite."""
    xp = namespace(r)
    return xp.where(xp.isnan(r), np.inf, abs(r))


class Rows(NamedTuple):
    """A block as some members see it from their iterates."""

    v: Array  # a_i . x
    lower: Array
    upper: Array
    norms: Array
    weights: Weights
    combine: Callable[[Array], Array]  # c -> sum_i c_i a_i
    sizes: Array | None = None  # in place of |r|, for sets with a proximity of their own


class ReferenceEngine:
    def __init__(self, backend: Backend, task: Task, state: State) -> None:
        self.backend, self.task, self.state, self.xp = backend, task, state, backend.xp
        self.method = task.method

    def pace(self, members: int) -> int:
        return 1

    @np.errstate(all="ignore")
    def sweep(self, plan: Plan) -> Report:
        (_,) = plan.relaxations  # the pace is one sweep
        report = Report.blank(plan, self.task.lop >= 0)
        if self.method.momentum:
            self.lead(plan.members)
        visits = np.arange(plan.order.shape[2])
        if plan.strings == 1:
            self.walk(plan, visits, report)
        else:
            self.average_strings(plan, visits, report)
        report.missed[:] = ~self.within(plan.members, plan.target) if plan.target >= 0 else 1
        return report

    def walk(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        order = np.broadcast_to(plan.order[0], (len(plan.members), plan.order.shape[2]))
        for visit in visits:
            for block in np.unique(plan.order[0, :, visit]):
                awake = True if plan.awake is None else plan.awake[:, block]
                live = np.flatnonzero((order[:, visit] == block) & awake)
                if live.size:
                    peak, largest, squares = self.step(plan, int(block), plan.members[live])
                    report.largest[live, 0] = np.maximum(report.largest[live, 0], largest)
                    report.squares[live, 0] += squares
                    if report.proximities is not None:
                        report.proximities[live, visit] = peak

    def step(self, plan: Plan, block: int, members: np.ndarray) -> np.ndarray:
        """x <- Q(x + lambda D sum over I of M_i t_i a_i). Returns what the report needs."""
        xp, task, method = self.xp, self.task, self.method
        own = place(xp, members)
        x = self.state.x[own]
        rows = self.read(block, x, members)

        r = xp.where(rows.norms > 0, residuals(rows.v, rows.lower, rows.upper), 0.0)
        sizes = size_of(r) if rows.sizes is None else rows.sizes * (rows.norms > 0)
        p = size_of(r * reciprocal(rows.norms)) if method.proximity == "distance" else sizes
        parameter = plan.parameters[0] * (1 if task.scales is None else task.scales[own, None])
        h = 0.5 * rows.upper - 0.5 * rows.lower
        t = xp.where(r == 0, 0.0, move(method.step, r, h, rows.norms, parameter))

        shares = 1.0 * selected(method.select, p)
        if plan.shares is not None:
            shares *= place(xp, plan.shares[task.blocks.rows_in([block])])
        if method._normalises:
            shares *= reciprocal(shares.sum(axis=1, keepdims=True))
        c = rows.weights.rows * shares * t
        g = rows.combine(c)
        direction = g if rows.weights.columns is None else rows.weights.columns * g

        peak = p.max(axis=1)
        relaxation = plan.relaxations[0] * (peak > task.lop)
        if method.extrapolate:
            length = (direction * g).sum(axis=1)
            relaxation *= xp.where(length > 0, (c * t).sum(axis=1) / length, 1.0)
        x = (x + relaxation[:, None] * direction).astype(x.dtype)
        self.state.x[own] = confine(x, task.limits, members, method.box == "reflect")
        return to_host(xp.stack([peak, sizes.max(axis=1), (sizes * sizes).sum(axis=1)]))

    def average_strings(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        x, own = self.state.x, place(self.xp, plan.members)
        start, total = x[own], 0
        for string in np.array_split(visits, plan.strings):
            self.walk(plan, string, report)
            total, x[own] = total + x[own], start
        x[own] = confine(total / plan.strings, self.task.limits, plan.members)

    def lead(self, members: np.ndarray) -> None:
        """Carry x on along its last step, or restart if that step ran against the momentum."""
        state, own = self.state, place(self.xp, members)
        assert state.previous is not None and state.ahead is not None and state.ages is not None
        x, columns = state.x[own], self.weights().columns
        last = x - state.previous[own]
        metric = 1.0 if columns is None else reciprocal(rows_of(columns, members))
        opposed = ((state.ahead[own] - x) * last * metric).sum(axis=1) > 0
        ages = state.ages[own] = self.xp.where(opposed, 0.0, state.ages[own] + 1)
        state.previous[own] = x
        state.x[own] = state.ahead[own] = x + (ages / (ages + 3)).astype(x.dtype)[:, None] * last

    def read(self, block: int, x: Array, members: np.ndarray) -> Rows:
        return self.linear_rows(
            *self.prepared(block), self.task.blocks.rows_in([block]), x, members
        )

    def linear_rows(
        self, products: Products, weights: Weights, rows: np.ndarray, x: Array, members: np.ndarray
    ) -> Rows:
        limits, at = self.task.limits, place(self.xp, rows)
        columns = None if weights.columns is None else rows_of(weights.columns, members)
        return Rows(
            products.forward(x, members=members),
            rows_of(limits.lower[:, at], members),
            rows_of(limits.upper[:, at], members),
            rows_of(place(self.xp, products.norms()), members),
            Weights(rows_of(weights.rows, members), columns),
            lambda c: products.backward(c, members=members),
        )

    def weights(self) -> Weights:
        return self.prepared(0)[1]

    def prepared(self, block: int) -> tuple[Products, Weights]:
        blocks, method = self.task.blocks, self.method

        def prepare() -> tuple[Products, Weights]:
            rows = blocks.rows_in([block])
            products = self.products(None if blocks.is_whole else rows)
            if isinstance(method.weights, Diagonal):
                weights = Weights(self.oblique_weights(method.weights)[:, rows])
            else:
                weights = block_weights(method._kind, products)
            return products, Weights(*(place(self.xp, w) for w in weights))

        return self.task.system.cached((self.backend.key, self.task.weights_key, block), prepare)

    def oblique_weights(self, diagonal: Diagonal) -> np.ndarray:
        matrix = self.task.system
        assert isinstance(matrix, Matrix)
        return matrix.cached(self.task.weights_key, lambda: oblique_weights(matrix, diagonal._g))

    def products(self, rows: np.ndarray | None) -> Products:
        """Of some rows of every member's matrix, or of all."""
        system = self.task.system
        if isinstance(system, Products):
            return system if rows is None else system.part(rows)
        return self.backend.products(system if rows is None else system.part(rows))

    def within(self, members: np.ndarray, target: float) -> np.ndarray:
        return self.violations(members) <= target

    @np.errstate(all="ignore")
    def violations(self, members: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        if not self.task.system.shape[0]:
            return np.zeros(len(members))
        at = slice(None) if rows is None else place(self.xp, rows)
        lower, upper = (rows_of(limit[:, at], members) for limit in self.task.limits[:2])
        v = self.products(rows).forward(self.state.x[place(self.xp, members)], members=members)
        return to_host(size_of(residuals(v, lower, upper)).max(axis=1))
