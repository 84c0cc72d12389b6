"""The scheduler of one method: it plans sweeps, and reads their reports."""

from functools import cached_property

import numpy as np

from .._arrays import Array, place, reciprocal, rows_of, to_host
from .._errors import InputError
from ..backends.blocks import Blocks
from ..backends.engines import make_engine
from ..backends.protocol import Engine, Plan, Report, Task
from ..methods import select
from ..methods.method import Method, checked_shares
from .flags import Flags
from .orders import Orders
from .outcomes import Outcome
from .result import Log
from .run import Run

_HISTORY_PER_PLAN = 2**20
_OVERFLOW = 1e308


class Stage:
    """Members are reviewed after ``first_review`` sweeps, and whenever that number has doubled."""

    first_review = 32

    def __init__(self, run: Run, method: Method) -> None:
        self.run, self.method = run, method
        self.rows = run.problem.shape[0] + len(run.problem.sets)

    @cached_property
    def engine(self) -> Engine:
        """Also sets up the rest of the stage, which costs nothing until a member reaches it."""
        run, method, rows = self.run, self.method, self.rows
        key = (method._key["blocks"], rows)
        self.blocks = run.system.cached(key, lambda: Blocks.cut(method.blocks, rows, key))
        self._per_sweep = np.array([[1], [1], [self.blocks.count], [self.blocks.slots]])
        self.orders = Orders(run, method, self.blocks)
        self.flags, lop = None, -1.0
        if flagging := method.flagging:
            lop = run.settings.tol if flagging.threshold is None else flagging.threshold
            self.flags = Flags(run, self.blocks.count, lop, flagging.rest)
        if isinstance(method.weights, np.ndarray):
            self._check_length("weights", method.weights)
        if method.strings and rows and method.strings > self.blocks.count:
            raise InputError(f"strings is {method.strings}, with only {self.blocks.count} blocks")
        state = run.state
        if method.momentum and state.previous is None:
            state.previous, state.ahead = run.iterates(state.x), run.iterates(state.x)
            state.ages = run.xp.zeros(run.size)
        scales = run.xp.zeros(run.size) if method.step._schedule is None else None
        sets, waves = run.problem.sets, self.orders.waves
        task = Task(run.system, run.limits, sets, method, self.blocks, lop, scales, waves)
        engine = make_engine(run.backend, task, state)
        if scales is not None and run.size:
            scales[:] = self._scales()
        return engine

    def advance(self, members: np.ndarray, most: int) -> int:
        """Run members of one age for up to ``most`` sweeps; returns how many were planned."""
        run, engine, count = self.run, self.engine, len(members)
        age = int(run.age[members[0]])
        review = max(self.first_review, 1 << age.bit_length())
        sweeps = 1
        if not (self.flags or callable(self.method.weights)):
            paces = engine.pace(count), self.orders.pace(count), _HISTORY_PER_PLAN // count + 1
            sweeps = min(most, review - age, *paces)
        plan = self._plan(members, age, sweeps)
        running = self._absorb(plan, engine.sweep(plan), age)
        if age + sweeps == review and len(running):
            window = run.book("windows", (2, 2))
            before, now = window[running, 0], window[running, 1] / (review - review // 2)
            if review == self.first_review:
                before = np.full_like(now, np.inf)
            window[running, 0], window[running, 1] = now, 0
            self.review(running, review, before, now)
        return sweeps

    def review(self, members: np.ndarray, age: int, before: np.ndarray, now: np.ndarray) -> None:
        """``now`` has each member's mean largest residual and mean sum of squares since the
        last review, and ``before`` the same for the stretch before that."""
        settings = self.run.settings
        if settings.tol > 0 or settings.max_sweeps is None:
            self.run.outcome[members[self.stalled(members, age, before, now)]] = Outcome.NO_PROGRESS

    def without_columns(self, members: np.ndarray) -> None:
        """End members that miss a row of a system with no unknowns."""
        self.run.outcome[members] = Outcome.NO_PROGRESS

    def stalled(
        self, members: np.ndarray, age: int, before: np.ndarray, now: np.ndarray
    ) -> np.ndarray:
        """Whether the residuals have stopped falling and x has stopped travelling.

        Each stretch is twice as long as the last, so an x on its way somewhere goes twice as far,
        while one that only jitters does not. A member must fail two reviews in a row.
        """
        run = self.run
        # At a slower pace than this, one digit would take more than 10^8 sweeps.
        least_gain = 1e-8 * age
        if age >= 2048 and (run.dtype == np.float32 or self.orders.is_erratic):
            least_gain += 4 / age**0.5  # the means are then only samples
        level = (now >= before * (1 - least_gain)).all(axis=1) & (run.settings.perturbation is None)
        if not (level.any() or "anchors" in run.books):
            return level
        anchors, travels = (
            run.book("anchors", run.problem.shape[1:], run.dtype),
            run.book("travels", (2,)),
        )
        watched, last_travel = travels[members].T
        x = to_host(run.x_of(members))
        with np.errstate(over="ignore", invalid="ignore"):
            travel = abs(x - anchors[members]).max(axis=1)
            at_rest = travel <= 16 * np.finfo(run.dtype).eps * abs(x).max(axis=1)
        anchors[members], travels[members] = x, np.transpose([(watched + 1) * level, travel])
        return level & (watched >= 1) & (at_rest | ((watched >= 2) & (travel <= 1.5 * last_travel)))

    def _plan(self, members: np.ndarray, age: int, sweeps: int) -> Plan:
        method, step = self.method, self.method.step
        ages = range(age, age + sweeps)
        if callable(method.relaxation):
            relaxations = np.array([method._relaxation(k) for k in ages])
        else:
            relaxations = np.array([float(method.relaxation)]).repeat(sweeps)
        if step._schedule is None or callable(step._schedule):
            parameters = np.array([step._parameter(k) for k in ages])
        else:
            parameters = np.array([float(step._schedule)]).repeat(sweeps)
        shares = method.weights if isinstance(method.weights, np.ndarray) else None
        if callable(method.weights):
            shares = self._coefficients(age, relaxations[0])
        order = self.orders.plan(age, sweeps, members)
        return Plan(
            members,
            order,
            relaxations,
            parameters,
            max(min(method.strings or 1, order.shape[2]), 1),
            shares,
            self.flags.awake(members) if self.flags else None,
            -1.0 if self.flags else self.run.settings.tol,
        )

    def _absorb(self, plan: Plan, report: Report, age: int) -> np.ndarray:
        """Do the books; returns the members that go on."""
        run, members, sweeps = self.run, plan.members, len(plan.relaxations)
        at = members if len(members) < run.size else slice(None)
        done = np.minimum(report.missed + 1, sweeps).astype(np.int64)
        outcome = (report.missed < sweeps) * Outcome.FEASIBLE
        made = np.arange(sweeps) < done[:, None]
        largest = report.largest[made]
        run.logs.append(Log(members.repeat(done), largest, report.squares[made]))

        if report.proximities is None and self.orders.offers_each_once:
            run.counts[:, at] += done * self._per_sweep
        else:
            read = np.ones(plan.order.shape[1:], bool)
            read = read if report.proximities is None else report.proximities >= 0
            run.counts[:2, at] += done
            run.steps[at] += read.sum(axis=1)
            run.rows_read[at] += (read * self.blocks.sizes[plan.order[0]]).sum(axis=1)
        if self.flags and report.proximities is not None:
            lopped = self.flags.absorb(members, plan.order[0], report.proximities, plan.strings)
            outcome[lopped] = Outcome.ALL_LOPPED
        if np.count_nonzero(largest > _OVERFLOW):
            outcome[((report.largest > _OVERFLOW) & made).any(axis=1)] = Outcome.DIVERGED
        run.outcome[at] = outcome

        going = outcome == Outcome.RUNNING
        skip = max(self.first_review // 2 - age, 0)
        if skip < sweeps and np.count_nonzero(going):
            with np.errstate(over="ignore"):
                sums = [history[going, skip:].sum(axis=1) for history in report[1:3]]
                run.book("windows", (2, 2))[members[going], 1] += np.array(sums).T
        return members[going]

    def _check_length(self, name: str, shares: np.ndarray) -> None:
        if len(shares) != self.rows:
            raise InputError(f"{name} has {len(shares)} entries; it needs {self.rows}, one a row")

    def _coefficients(self, sweep: int, relaxation: float) -> np.ndarray:
        """Szwarc's beta, checked against the most that any selection could add up to."""
        name, blocks = f"weights({sweep})", self.blocks
        beta = checked_shares(name, self.method.weights(sweep))
        self._check_length(name, beta)
        sums = blocks.sums(beta)
        if isinstance(top := self.method.select, select.Top):
            values = beta[blocks.rows_in()]
            block = np.repeat(np.arange(blocks.count), blocks.sizes)
            among_top = np.arange(blocks.slots) - blocks.starts[block] < top.t
            sums = np.bincount(block, values[np.lexsort((-values, block))] * among_top)
        if relaxation * sums.max() > 2 + 1e-12:
            raise InputError(
                f"{name} times the relaxation sums to {relaxation * sums.max():g} in block "
                f"{sums.argmax()}; it must be at most 2"
            )
        return beta

    def _scales(self) -> Array:
        """Each member's largest residual, or distance to a row, at its start."""
        run, xp, in_distance = self.run, self.run.xp, self.method.step._in_distance
        x = run.start(run.everyone).astype(np.float64)
        pairs = [
            (row.proximity[:, None], xp.sqrt((row.normal**2).sum(axis=1))[:, None])
            for row in (convex._row(x, None) for convex in run.problem.sets)
        ]
        norms = rows_of(place(xp, run.products.norms()), run.everyone)
        pairs.append((abs(run.residuals(run.everyone, x)), norms))
        sizes = [size * (reciprocal(norm) if in_distance else norm > 0) for size, norm in pairs]
        return xp.hstack([xp.zeros((run.size, 1)), *sizes]).max(axis=1)
