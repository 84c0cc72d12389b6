"""Sweeps under `Diagonal` weights that change with the sweep."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._memory import Allowance
from .prepare.weights import oblique_weights
from .protocol import Backend, Engine, Iterates, Plan, Report, Task


class VaryingEngine:
    """An engine prepares its weights once, so each new g gets a new engine."""

    def __init__(
        self,
        backend: Backend,
        task: Task,
        iterates: Iterates,
        make_engine: Callable[[Backend, Task, Iterates], Engine],
    ) -> None:
        self.backend, self.task, self.iterates = backend, task, iterates
        self._make_engine = make_engine
        self._allowance: Allowance | None = None
        self._sweep, self._weights = 0, None
        self.engine: Engine
        self._turn_to(0)

    def sweeps_in_a_plan(self, members: int, first: int) -> int:
        return 1

    @property
    def takes_long_plans(self) -> bool:
        return self.engine.takes_long_plans

    def sweep(self, plan: Plan) -> Report:
        if plan.first != self._sweep:
            self._turn_to(plan.first)
        return self.engine.sweep(plan)

    def violations(self, members: np.ndarray) -> np.ndarray:
        return self.engine.violations(members)

    def _turn_to(self, sweep: int) -> None:
        backend, task = self.backend, self.task
        try:
            weights = task.method.weights._of_sweep(sweep)
            if self._weights is None or weights._cache_key != self._weights._cache_key:
                self._release_memory()
                method = replace(task.method, weights=weights, name=None)
                self.engine = self._make_engine(
                    backend, task._replace(method=method), self.iterates
                )
                oblique_weights(task.operator, weights, backend=backend)  # which checks g against A
        except InputError as error:
            raise InputError(f"in sweep {sweep}, {error}") from error
        self._sweep, self._weights = sweep, weights

    def _release_memory(self) -> None:
        """What the first engine kept stays counted, since some of it may be the backend's."""
        if self._weights is not None:
            self._allowance = self._allowance or self.backend.allowance
            self.backend.allowance = copy.copy(self._allowance)
