"""Rows read and time, with and without flagging, where most rows are slack."""

from typing import Any

import numpy as np

from .. import methods
from .._api import solve
from ..methods.method import Flagging
from ..methods.select import Active
from ..problem import generators
from .common import Findings, panels

_BLOCK = 100


def run(figure: Any, backend: str, quick: bool) -> Findings:
    m = 4000 if quick else 200_000
    problem, _ = generators.sparse(m, m // 100, 20)
    # One block in twenty keeps its tight limits.
    slack = 20.0 * (np.arange(m) // _BLOCK % 20 > 0)
    problem, findings = problem.replace(upper=problem.upper + slack), Findings()
    for rest in (None, 1, 4, 16, 64):
        flagging = None if rest is None else Flagging(rest=rest)
        method = methods.bicav(_BLOCK, select=Active(), extrapolate=True, flagging=flagging)
        solve(problem, method, max_sweeps=1, backend=backend)  # so that no run pays for the weights
        result = solve(problem, method, backend=backend)
        label = "no flagging" if rest is None else f"rest {rest}"
        row = {name: getattr(result, name) for name in ("status", "sweeps", "rows_read", "seconds")}
        findings.rows.append({"flagging": label, **row})
        findings.summary.append(
            f"{label:12} {result.status} after {result.sweeps} sweeps, "
            f"{result.rows_read:,} rows read, {result.seconds:.2f} s"
        )
    for panel, column in zip(panels(figure, 1, 2), ("rows_read", "seconds"), strict=True):
        panel.bar(*zip(*((row["flagging"], row[column]) for row in findings.rows), strict=True))
        panel.set(title=f"{column.replace('_', ' ')} to reach 1e-6")
    return findings
