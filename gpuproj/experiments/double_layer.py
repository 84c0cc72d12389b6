"""Figures 1 to 4 of Kolobov, Reich and Zalas: 100 systems of 100 x 20 inequalities."""

from typing import Any

import numpy as np

from .._api import solve
from ..methods.method import Method
from ..methods.select import All, Farthest, Selection, Threshold, Top
from ..problem import generators
from ..problem.problem import Problem
from .common import Findings, follow, panels

_ROWS, _STRIDE = 100, 20  # the proximity is measured every so many steps

_FIGURES: dict[str, list[tuple[int, Selection]]] = {
    "1: the farthest row of a block": [(b, Farthest()) for b in (1, 2, 3, 5, 10, 25, 100)],
    "2: the top t of 25": [(25, s) for s in (Farthest(), Top(5), Top(10), Top(15), All())],
    "3: a threshold within 25": [(25, Threshold(t)) for t in (1, 0.75, 0.5, 0.25, 0.1, 0)],
    "4: equal ratios t / b": [(b, Top(t * b // 10)) for t in (3, 5, 7) for b in (10, 20, 50)],
}


def reductions(problem: Problem, size: int, selection: Selection, steps: int, backend: str) -> Any:
    """log10 of the largest proximity over the start's, (measurements, systems)."""
    blocks = -(-_ROWS // size)

    def order(sweep: int) -> np.ndarray:
        return (sweep * _STRIDE + np.arange(_STRIDE)) % blocks

    method = Method(blocks=size, select=selection, order=order)
    start = solve(problem, method, max_sweeps=0, backend=backend).violation
    seen = follow(problem, method, steps // _STRIDE, lambda p: p.violation, backend, tol=1e-6)
    return np.log10(np.maximum(np.vstack([start, seen]), 1e-6) / start)


def run(figure: Any, backend: str, quick: bool) -> Findings:
    problem, _ = generators.dense(_ROWS, 20, batch=100)
    findings, curves = Findings(), {}
    steps = np.arange(0, (100 if quick else 5000) + 1, _STRIDE)
    for panel, (title, cases) in zip(panels(figure, 2, 2), _FIGURES.items(), strict=True):
        for case in cases:
            label = f"b = {case[0]}, {case[1]}"
            if case not in curves:
                curves[case] = reductions(problem, *case, steps[-1], backend)
                after = np.median(curves[case][100 // _STRIDE])
                findings.summary.append(
                    f"{label:30} median log10 reduction after 100 steps {after:.2f}"
                )
            bands = np.percentile(curves[case], np.arange(25, 76, 5), axis=1)
            (line,) = panel.plot(steps, bands[5], label=label)
            for k in range(5):  # the middle 50, 40, ..., 10 percent
                panel.fill_between(
                    steps, bands[k], bands[-1 - k], color=line.get_color(), alpha=0.07, lw=0
                )
            findings.rows += [
                {"figure": title[0], "block": case[0], "select": case[1], "step": step}
                | {"median": median, "lower_quartile": low, "upper_quartile": high}
                for step, low, median, high in zip(steps, *bands[::5].round(4), strict=True)
            ]
        panel.set(
            title=f"Figure {title}", xlabel="step", ylabel="log10 of the proximity's reduction"
        )
        panel.legend(fontsize="small", loc="upper right")
    return findings
