"""Both tables of Bauschke, Wang, Wang and Xu: steps until ``c x^2 - 1 <= 1e-6``."""

from typing import Any

import numpy as np

from .._api import solve
from ..methods.method import Method
from ..methods.steps import Margin, Overshoot
from ..problem.problem import Problem
from ..problem.sets import Sublevel
from .common import Findings, panels

_SCHEDULES = {"1/(n+1)": lambda n: 1 / (n + 1), "1/sqrt(n+1)": lambda n: (n + 1) ** -0.5}
_METHODS = {
    f"r = {name}, eta = {eta}": Method(step=Overshoot(schedule), relaxation=eta)
    for name, schedule in _SCHEDULES.items()
    for eta in (1, 2)
} | {f"epsilon = {name}": Method(step=Margin(schedule)) for name, schedule in _SCHEDULES.items()}

# The paper's means and medians, for each c, in the order of the methods.
_PAPER = {
    1: [(11.49, 13), (2, 2), (10.83, 12), (2, 2), (11.81, 13), (12.19, 13)],
    100: [(13.29, 14), (12, 12), (17.52, 19), (105, 105), (15.27, 16), (15.76, 17)],
}


def _parabola(c: float) -> Problem:
    below = Sublevel(lambda x: c * x[:, 0] ** 2 - 1, lambda x: 2 * c * x, vectorized=True)
    return Problem.intersection([below], 1)


def run(figure: Any, backend: str, quick: bool) -> Findings:
    # Log-uniform on [1, 10^6], with one start in each hundredth of the range.
    starts = 1e6 ** ((np.arange(100) + np.random.default_rng(0).random(100)) / 100)[:, None]
    findings = Findings()
    for panel, (c, published) in zip(panels(figure, 1, 2), _PAPER.items(), strict=True):
        rows = []
        for (label, method), (mean, median) in zip(_METHODS.items(), published, strict=True):
            steps = solve(_parabola(c), method, x0=starts, max_sweeps=1000, backend=backend).sweeps
            ours = {"mean": float(steps.mean()), "median": float(np.median(steps))}
            rows.append(
                {"c": c, "algorithm": label, **ours, "paper_mean": mean, "paper_median": median}
            )
            findings.summary.append(
                f"{c:3} x^2 - 1  {label:26} mean {ours['mean']:6.2f} (paper {mean:6.2f})"
                f"  median {ours['median']:5g} (paper {median:g})"
            )
        at = np.arange(len(rows))
        for shift, column, label in ((-0.2, "mean", "gpuproj"), (0.2, "paper_mean", "paper")):
            panel.bar_label(panel.barh(at + shift, [row[column] for row in rows], 0.4, label=label))
        panel.set(yticks=at, yticklabels=list(_METHODS), xlabel="mean steps", title=f"{c} x^2 - 1")
        panel.invert_yaxis()
        panel.margins(x=0.15)
        panel.legend(loc="center right" if c == 1 else "lower right")
        findings.rows += rows
    return findings
