"""What the experiments share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._api import solve
from ..methods.method import Method
from ..problem.problem import Problem
from ..solver.progress import Progress
from ..tomo import ParallelBeam


@dataclass
class Findings:
    rows: list[dict[str, Any]] = field(default_factory=list)
    summary: list[str] = field(default_factory=list)


def follow(
    problem: Problem,
    method: Method,
    sweeps: int,
    measure: Callable[[Progress], Any],
    backend: str,
    x0: Any = None,
    tol: float = 0.0,
) -> np.ndarray:
    """A measurement after each sweep. Once the solve has ended, the last one is repeated."""
    seen: list[Any] = []
    solve(
        problem,
        method,
        x0=x0,
        tol=tol,
        max_sweeps=sweeps,
        backend=backend,
        callback=lambda progress: seen.append(measure(progress)),
    )
    return np.array(seen + seen[-1:] * (sweeps - len(seen)))


def panels(figure: Any, rows: int, columns: int) -> Any:
    figure.set_size_inches(5.5 * columns, 4 * rows)
    return figure.subplots(rows, columns, squeeze=False).ravel()


def half_turn(size: int, views: int) -> ParallelBeam:
    return ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), size)
