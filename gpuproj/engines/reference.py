"""The update in plain array code: the reference for the compiled backends.

It sees a block only through its products. So it also runs every operator that has no compiled
sweep, and every step rule or selection of a user's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _checks, _stopping
from .._arrays import Array, namespace, place, reciprocal, rows_of, to_host
from .._errors import InputError
from .._memory import bytes_in
from ..methods.method import Diagonal
from ..methods.select import Selection
from ..methods.steps import Step
from ..operators import Operator
from ..operators.base import norms
from .prepare.weights import Weights, oblique_weights, weights_of_one_block, whole_weights
from .protocol import NEVER, Backend, Iterates, Plan, Report, Task

_BYTES_OF_A_BLOCK = 8192  # its Python objects


def residuals(v: Array, lower: Array, upper: Array) -> Array:
    xp = namespace(v)
    return xp.minimum(xp.maximum(v, lower), upper) - v


def size_of(r: Array) -> Array:
    """|r|, with NaN counted as infinite."""
    xp = namespace(r)
    return xp.where(xp.isnan(r), np.inf, abs(r))


class Block(NamedTuple):
    """Some of A's rows, ready for a step."""

    operator: Operator
    rows: Array  # or a slice
    norms: Array
    weights: Weights


class Reading(NamedTuple):
    """A block as some members see it from their iterates."""

    v: Array  # a_i . x
    lower: Array
    upper: Array
    norms: Array
    weights: Weights
    combine: Callable[[Array], Array]  # c -> sum_i c_i a_i
    sizes: Array | None = None  # in place of |r|, for sets with a proximity of their own


class ReferenceEngine:
    takes_long_plans = False

    def __init__(self, backend: Backend, task: Task, iterates: Iterates) -> None:
        self.backend, self.task, self.iterates, self.xp = backend, task, iterates, backend.xp
        self.method = task.method
        self._blocks: dict[int, Block] = {}

    def sweeps_in_a_plan(self, members: int, first: int) -> int:
        return 1

    @np.errstate(all="ignore")
    def sweep(self, plan: Plan) -> Report:
        assert plan.sweeps == 1
        report = Report.within(Report.blank(plan), plan)
        self.move(plan, report)
        report.missed[:] = 1
        if plan.target != NEVER:
            report.missed[:] = ~(to_host(self.sampled_violations(plan.members)) <= plan.target)
        return self.with_all_rows_tested(plan, report)

    def move(self, plan: Plan, report: Report) -> None:
        if self.method.momentum:
            self.add_momentum(plan.members)
        if plan.strings == 1:
            self.run_visits(plan, np.arange(plan.visits), report)
        else:
            self.average_strings(plan, np.arange(plan.visits), report)

    def run_visits(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        order = np.broadcast_to(plan.order[0], (len(plan.members), plan.visits))
        for visit in visits:
            _stopping.check()
            for block in np.unique(plan.order[0, :, visit]):
                self.run_visit(plan, visit, int(block), order[:, visit] == block, report)

    def run_visit(
        self, plan: Plan, visit: Array, block: int, is_there: np.ndarray, report: Report
    ) -> None:
        """For the members that are at the block. ``visit`` may be an array, with each one's own."""
        live = np.flatnonzero(is_there if plan.awake is None else is_there & plan.awake[:, block])
        if live.size:
            self.step_and_report(plan, visit, block, live, report)

    def step_and_report(
        self, plan: Plan, visit: Array, block: Array, live: np.ndarray, report: Report
    ) -> None:
        """``live`` are places among the plan's members."""
        peak, largest, squares = self.step(plan, block, plan.members[live])
        report.largest[live, 0] = np.maximum(report.largest[live, 0], largest)
        report.squares[live, 0] += squares
        if report.proximities is not None:
            report.proximities[live, visit[live] if np.ndim(visit) else visit] = peak

    def step(self, plan: Plan, block: int, members: np.ndarray) -> np.ndarray:
        """x <- Q(x + lambda D sum over I of M_i t_i a_i). Returns what the report needs."""
        xp, task, method = self.xp, self.task, self.method
        own, columns = place(xp, members), self.columns_of(block)
        cells = own if columns is None else (own[:, None], columns)
        x = self.iterates.x[cells]
        rows = self.read(block, x, members)

        r = xp.where(rows.norms > 0, residuals(rows.v, rows.lower, rows.upper), 0.0)
        sizes = size_of(r) if rows.sizes is None else rows.sizes * (rows.norms > 0)
        p = size_of(r * reciprocal(rows.norms)) if method.proximity == "distance" else sizes
        scales = 1 if task.scales is None else task.scales[own, None]
        rule = method.step._with_parameter(plan.parameters[0] * scales)
        row_norms = rows.norms if task.operator.has_entries else np.nan
        t = _moves(rule, r, 0.5 * rows.upper - 0.5 * rows.lower, row_norms, plan.first)

        shares = 1.0 * _selected(method.select, p)
        if plan.shares is not None:
            shares *= place(xp, plan.shares[self.rows_in(block)])
        if method._normalises:
            shares *= reciprocal(shares.sum(axis=1, keepdims=True))
        c = rows.weights.rows * shares * t
        g = rows.combine(c)
        change = g if rows.weights.columns is None else rows.weights.columns * g

        peak = (sizes if task.lops_by_residual else p).max(axis=1)
        relaxation = plan.relaxations[0] * (peak > plan.lop)
        if method.extrapolate:
            length = (change * g).sum(axis=1)
            relaxation *= xp.where(length > 0, (c * t).sum(axis=1) / length, 1.0)
        x += relaxation[:, None] * change
        within = slice(None) if columns is None else columns
        self.iterates.x[cells] = task.limits.confine(x, members, method.box == "reflect", within)
        return to_host(xp.stack([peak, sizes.max(axis=1), (sizes * sizes).sum(axis=1)]))

    def average_strings(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        x, own = self.iterates.x, place(self.xp, plan.members)
        start, total = x[own], 0
        for string in np.array_split(visits, plan.strings):
            self.run_visits(plan, string, report)
            total = total + x[own]
            x[own] = start
        x[own] = self.task.limits.confine(total / plan.strings, plan.members)

    def add_momentum(self, members: np.ndarray) -> None:
        """Carry x on along its last step, or restart if that step ran against the momentum."""
        momentum, own = self.iterates.start_momentum(), place(self.xp, members)
        x, columns = self.iterates.x[own], self.column_weights()
        last_step = x - momentum.previous[own]
        metric = 1.0 if columns is None else reciprocal(rows_of(columns, members))
        opposed = ((momentum.ahead[own] - x) * last_step * metric).sum(axis=1) > 0
        sweeps = self.xp.where(opposed, 0.0, momentum.since_restart[own] + 1)
        ahead = x + (sweeps / (sweeps + 3)).astype(x.dtype)[:, None] * last_step
        momentum.previous[own], momentum.ahead[own], momentum.since_restart[own] = x, ahead, sweeps
        self.iterates.x[own] = ahead

    def column_weights(self) -> Array | None:
        """D, of a method that has one block."""
        return self.block(0).weights.columns

    def rows_in(self, block: int) -> np.ndarray:
        return self.task.blocks.rows_of(block)

    def columns_of(self, block: int) -> Array | None:
        """The only columns that a step on the block reads and moves; None for all."""
        return None

    def read(self, block: int, x: Array, members: np.ndarray) -> Reading:
        return self.read_rows(self.block(block), x, members)

    def read_rows(self, block: Block, x: Array, members: np.ndarray) -> Reading:
        limits, (rows, columns) = self.task.limits, block.weights
        return Reading(
            block.operator.forward(self.backend, x, "Plain", members),
            rows_of(limits.lower[:, block.rows], members),
            rows_of(limits.upper[:, block.rows], members),
            rows_of(block.norms, members),
            Weights(rows_of(rows, members), None if columns is None else rows_of(columns, members)),
            lambda c: block.operator.backward(self.backend, c, "Plain", members),
        )

    def block(self, number: int) -> Block:
        """Kept for later sweeps, while there is memory to spare."""
        if number in self._blocks:
            return self._blocks[number]
        block = self.prepare(number)
        is_only = self.task.blocks.count == 1
        if is_only or self.backend.allowance.keep(bytes_in(block) + _BYTES_OF_A_BLOCK):
            self._blocks[number] = block
        return block

    def prepare(self, number: int) -> Block:
        backend, task, method = self.backend, self.task, self.method
        rows = slice(None) if task.blocks.is_whole else task.blocks.rows_of(number)
        part = task.operator if isinstance(rows, slice) else task.operator.part(rows)
        if isinstance(method.weights, Diagonal):
            weights = Weights(self.oblique_weights(method.weights, rows))
        elif task.blocks.is_whole:
            weights = whole_weights(part, backend, method._kind)
        else:
            weights = weights_of_one_block(part, backend, method._kind)
        placed = rows if isinstance(rows, slice) else place(self.xp, rows)
        return Block(part, placed, norms(part, backend), weights)

    def oblique_weights(self, diagonal: Diagonal, rows: np.ndarray | slice) -> Array:
        weights = oblique_weights(self.task.operator, diagonal, backend=self.backend)
        return place(self.xp, weights[:, rows])

    def with_all_rows_tested(self, plan: Plan, report: Report) -> Report:
        """For the members whose sample did not miss the target."""
        if (may_be_within := report.missed == 0).any():
            violations = self.violations(plan.members[may_be_within])
            report.missed[may_be_within] = ~(violations <= plan.target)
        return report

    def sampled_violations(self, members: np.ndarray) -> Array:
        """Of a few rows, where all are dear. They usually show that a target is missed."""
        return np.zeros(len(members))

    def violations(self, members: np.ndarray) -> np.ndarray:
        return self.violations_of(self.task.operator, slice(None), members)

    @np.errstate(all="ignore")
    def violations_of(self, part: Operator, rows: Array, members: np.ndarray) -> np.ndarray:
        if not part.shape[0]:
            return np.zeros(len(members))
        limits = self.task.limits
        lower, upper = (
            rows_of(limits.lower[:, rows], members),
            rows_of(limits.upper[:, rows], members),
        )
        v = part.forward(self.backend, self.iterates.of(members), "Plain", members)
        return to_host(size_of(residuals(v, lower, upper)).max(axis=1))


def _moves(rule: Step, r: Array, half_width: Array, norm: Array, sweep: int) -> Array:
    """t. A user's rule gets copies, and its answer is checked."""
    xp = namespace(r)
    if rule._kernel is not None:
        return xp.where(r == 0, 0.0, rule.move(r, half_width, norm, sweep))
    name = f"the move of {type(rule).__name__}"
    half_width, norm = half_width + xp.zeros(r.shape), norm + xp.zeros(r.shape)
    t = _answer(name, rule.move(r.copy(), half_width, norm, sweep), r)
    # Residuals this large belong to a member that has diverged, which is reported as such.
    is_wrong = ~xp.isfinite(t) & (r != 0) & (abs(r) < 1e100)
    hint = "half_width is inf on one-sided rows, and norm is NaN if A gives only products"
    _checks.refuse(name, t, is_wrong, f"it must be finite ({hint})")
    return xp.where(r == 0, 0.0, t)


def _selected(selection: Selection, proximity: Array) -> Array:
    """I, as a mask over the block."""
    if selection._kernel is not None:
        return selection.keep(proximity)
    name = f"the mask of {type(selection).__name__}"
    mask = _answer(name, selection.keep(proximity.copy()), proximity)
    _checks.refuse(name, mask, (mask != 0) & (mask != 1), "it must hold only True and False")
    return mask


def _answer(name: str, value: object, like: Array) -> Array:
    """Shaped like the argument. One row may stand for all the members."""
    xp, array = namespace(like), _checks.real_array(name, value)
    if array.shape not in (like.shape, like.shape[1:], (1, like.shape[1])):
        raise InputError(f"{name} has shape {array.shape}; it must be {like.shape}")
    return xp.broadcast_to(place(xp, array), like.shape)
