"""For engines that follow the reference, but hand runs of ordinary blocks to a backend's own."""

from collections.abc import Iterator

import numpy as np

from .gathering import GatheringEngine
from .protocol import NEVER, Backend, Engine, Iterates, Plan, Report, Task


def resident_engine(backend: Backend, task: Task, iterates: Iterates) -> Engine:
    """For rows in memory: the backend's own, unless the method has a part that it cannot run."""
    if task.method._has_kernels:
        return backend.engine(task, iterates)
    return GatheringEngine(backend, task, iterates)


def runs(visits: np.ndarray, ordinary: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """The visits, cut wherever ``ordinary`` changes."""
    edges = np.flatnonzero(np.diff(ordinary)) + 1
    for run, first in zip(np.split(visits, edges), [0, *edges], strict=True):
        if len(run):
            yield run, bool(ordinary[first])


def one_by_one(plan: Plan, report: Report) -> Iterator[tuple[Plan, Report]]:
    """Each member's part of a plan that has orders of their own, and its view of the report."""
    for live in range(len(plan.members)):
        own = slice(live, live + 1)
        awake = None if plan.awake is None else plan.awake[own]
        proximities = None if report.proximities is None else report.proximities[own]
        yield (
            plan._replace(members=plan.members[own], order=plan.order[:, own], awake=awake),
            Report(report.missed[own], proximities, report.history[..., own]),
        )


def hand_over(
    engine: Engine,
    plan: Plan,
    blocks: np.ndarray,
    order: np.ndarray,
    visits: np.ndarray,
    report: Report,
) -> None:
    """Run some visits on an engine that has only ``blocks``, numbered as in ``order``."""
    awake = None if plan.awake is None else np.ascontiguousarray(plan.awake[:, blocks])
    order = order.astype(np.int32)[None, None]
    part = engine.sweep(plan._replace(order=order, awake=awake, strings=1, target=NEVER))
    np.maximum(report.largest, part.largest, out=report.largest)
    report.squares[:] += part.squares
    if report.proximities is not None:
        report.proximities[:, visits] = part.proximities
