"""Rows read and time, with and without flagging, where most rows are slack."""

from typing import Any

import numpy as np

import gpuproj as gp

TOL, BLOCK = 1e-6, 100
FLAGGINGS = {"no flagging": None} | {f"rest {k}": gp.Flagging(rest=k) for k in (1, 4, 16, 64)}
METHODS = {
    name: gp.methods.bicav(BLOCK, select=gp.select.Active(), extrapolate=True, flagging=flagging)
    for name, flagging in FLAGGINGS.items()
}


def compare(m: int, backend: str) -> gp.Comparison:
    problem, _ = gp.generators.sparse(m, m // 100, 20)
    slack = 20.0 * (np.arange(m) // BLOCK % 20 > 0)  # one block in twenty keeps its tight limits
    problem = problem.replace(upper=problem.upper + slack)
    return gp.compare(problem, METHODS, sweeps=2000, tol=TOL, backend=backend)


def run(figure: Any, backend: str, quick: bool) -> tuple[list[dict[str, Any]], list[str]]:
    figure.set_size_inches(11, 4)
    comparison = compare(4000 if quick else 200_000, backend)
    for ax, cost in zip(figure.subplots(1, 2), ("rows_read", "seconds"), strict=True):
        comparison.plot(ax, against=cost)
        ax.set(ylim=(TOL / 3, None))

    rows = []
    for name, measured in comparison.values.items():
        rows_read, violation = measured["rows_read"][:, 0], measured["violation"][:, 0]
        rows.append(
            {
                "flagging": name,
                "status": "feasible" if violation[-1] <= TOL else "limit",
                "sweeps": rows_read.argmax(),  # after which no more were read
                "rows_read": int(rows_read[-1]),
                "seconds": comparison.table["seconds"][comparison.table["method"] == name][-1],
            }
        )
    line = "{flagging:12} {status} after {sweeps} sweeps, {rows_read:,} rows read, {seconds:.2f} s"
    return rows, [line.format(**row) for row in rows]
