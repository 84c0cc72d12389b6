"""Running each method of a comparison, with a clock, and measuring its members on the way."""

import time
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _blas, _checks, _memory
from .._arrays import Array, place, to_host
from .._display import counted
from .._doubts import doubt
from .._errors import InputError
from ..methods.method import Method
from ..problem import limits
from ..solver.outcomes import Outcome
from ..solver.phases.sweeps import OVERFLOW
from ..solver.state import Solve
from ..solver.system import System, checked_start
from .request import Request
from .result import Record
from .runs import RunByStep, RunBySweep


def record_all(
    request: Request, methods: dict[Any, Method]
) -> tuple[np.ndarray, dict[Any, Record]]:
    """The marks, and each method's record."""
    x0, batch_size = checked_start(request.problem, request.x0, request.settings.seed)
    size = 1 if batch_size is None else batch_size
    if not (size and request.problem.shape[1]):
        raise InputError("there is nothing to compare on a problem with no members or no unknowns")
    request = request._replace(x0=x0, reference=_checked_reference(request, size))
    _check_room(request, size, len(methods))
    records, threads = {}, request.settings.threads
    for name, method in methods.items():
        try:
            with _blas.limited(threads) if threads else nullcontext():
                records[name], lost = _record(request, _open(request, method, batch_size))
        except InputError as error:
            raise InputError(f"methods[{name!r}]: {error}") from error
        if lost:
            doubt(
                f"{name!r} diverged and overflowed on {lost} of {size} members, which count as inf "
                "from then on; lower the relaxation, turn off extrapolation, or use float64"
            )
    return request.marks, records


def _checked_reference(request: Request, size: int) -> Array | None:
    if request.reference is None:
        return None
    points = limits.finite_vector(
        "reference", request.reference, request.problem.shape[1], "columns"
    )
    if limits.members_of(points) not in (None, size):
        raise InputError(f"reference has {len(points)} points, for {counted(size, 'member')}")
    return points


def _check_room(request: Request, size: int, methods: int) -> None:
    need = 8 * request.mark_count * size * (len(request.quantities) * methods + 1)
    if need > _memory.SURELY_FREE and need > (free := _memory.free_memory()):
        raise InputError(
            f"the measurements would take {_memory.format_bytes(need)}, and "
            f"{_memory.format_bytes(free)} is free; measure less often, with every="
        )


def _open(request: Request, method: Method, batch_size: int | None) -> RunBySweep:
    sweeps, problem = request.last, request.problem
    if request.unit == "step":  # an estimate, by which a backend is chosen and prepares itself
        blocks, _ = method._block_sizes(problem.shape[0] + len(problem.sets))
        sweeps = -(-request.last // max(blocks, 1))
    settings = replace(request.settings, max_sweeps=sweeps)
    system = System.open(problem, method, request.x0, batch_size, settings)
    solve = Solve.at_start(system, settings, method)
    return RunByStep(solve, method) if request.unit == "step" else RunBySweep(solve, method)


def _record(request: Request, run: RunBySweep) -> tuple[Record, int]:
    """Also says how many members overflowed."""
    gauge, marks, system = _Gauge(request, run), request.marks, run.solve.system
    values = {name: np.empty((len(marks), system.size)) for name in request.quantities}
    seconds = np.zeros(len(marks))
    run.rehearse(request.last)
    for row, mark in enumerate(marks.tolist()):
        if row:
            started = time.perf_counter()
            run.advance_to(mark)
            seconds[row] = time.perf_counter() - started
        rows = slice(row, None if run.has_ended else row + 1)
        for name, measured in gauge.measure(mark).items():
            values[name][rows] = measured
        if run.has_ended:
            break
    return Record(values, seconds.cumsum(), system.backend.name), int(gauge.is_lost.sum())


class _Gauge:
    """Measures where the members of a run stand."""

    def __init__(self, request: Request, run: RunBySweep) -> None:
        self.request, self.run, self.system = request, run, run.solve.system
        self.reference = place(self.system.xp, request.reference)
        self.is_lost = np.zeros(self.system.size, bool)  # by overflowing

    def measure(self, mark: int) -> dict[str, np.ndarray]:
        violation = self.run.violations()
        self.is_lost |= ~(violation <= OVERFLOW)
        self.is_lost |= self.run.solve.members.outcome == Outcome.DIVERGED
        values = {"violation": np.maximum(violation, self.system.box_misses)}
        if self.reference is not None:
            values["distance"] = self._distances()
        for name in self.request.measures:
            values[name] = self._users(name, mark)
        values = {name: np.where(self.is_lost, np.inf, own) for name, own in values.items()}
        return values | {"rows_read": self.run.rows_read()}

    @np.errstate(over="ignore", invalid="ignore")
    def _distances(self) -> np.ndarray:
        """The gaps are scaled first, so that their squares neither overflow nor vanish."""
        xp, gaps = self.system.xp, abs(self.run.solve.iterates.x - self.reference)
        scales = xp.clip(gaps.max(axis=1), 1e-300, 1e300)
        gaps /= scales[:, None]
        gaps *= gaps
        return to_host(scales * xp.sqrt(gaps.sum(axis=1)))

    def _users(self, name: str, mark: int) -> np.ndarray:
        """In place of a member that has overflowed, the user's function is shown its start."""
        solve, system, label = self.run.solve, self.system, f"measures[{name!r}]"
        x = solve.iterates.x.copy()
        if len(lost := system.everyone[self.is_lost]):
            x[place(system.xp, lost)] = system.start(lost, solve.reflects)
        answer = self.request.measures[name](system.for_caller(x))
        values = to_host(_checks.real_array(label, answer))
        if values.shape != (system.size,) and (values.shape or system.size > 1):
            raise InputError(
                f"{label} gave the shape {values.shape}; it must give one number for each of the "
                f"{system.size} members"
            )
        if np.isnan(values).any():
            raise InputError(f"{label} gave NaN at {self.request.unit} {mark}")
        return values
