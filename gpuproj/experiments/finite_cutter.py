"""Both tables of Bauschke, Wang, Wang and Xu: steps until ``c x^2 - 1 <= 1e-6``."""

from typing import Any

import numpy as np

import gpuproj as gp

TOL = 1e-6
SCHEDULES = {
    "1/(n+1)": gp.ByStep(lambda n: 1 / (n + 1)),
    "1/sqrt(n+1)": gp.ByStep(lambda n: (n + 1) ** -0.5),
}
METHODS = {
    f"r = {name}, eta = {eta}": gp.Method(step=gp.steps.Overshoot(schedule), relaxation=eta)
    for name, schedule in SCHEDULES.items()
    for eta in (1, 2)
} | {
    f"epsilon = {name}": gp.Method(step=gp.steps.Margin(schedule))
    for name, schedule in SCHEDULES.items()
}

# The paper's means and medians, for each c, in the order of the methods.
PAPER = {
    1: [(11.49, 13), (2, 2), (10.83, 12), (2, 2), (11.81, 13), (12.19, 13)],
    100: [(13.29, 14), (12, 12), (17.52, 19), (105, 105), (15.27, 16), (15.76, 17)],
}


def steps_needed(c: float, backend: str) -> dict[str, np.ndarray]:
    """By each method, from each of 100 starts."""
    below = gp.sets.Sublevel(lambda x: c * x[:, 0] ** 2 - 1, lambda x: 2 * c * x, vectorized=True)
    # Log-uniform on [1, 10^6], with one start in each hundredth of the range.
    starts = 1e6 ** ((np.arange(100) + np.random.default_rng(0).random(100)) / 100)
    comparison = gp.compare(
        gp.Problem.intersection([below], 1),
        METHODS,
        steps=1000,
        x0=starts[:, None],
        tol=TOL,
        backend=backend,
    )
    # A member ends once it is within tol, so it took a step for each time that it was not.
    return {name: (own["violation"] > TOL).sum(axis=0) for name, own in comparison.values.items()}


def plot(ax: Any, rows: list[dict[str, Any]]) -> None:
    at = np.arange(len(rows))
    for shift, column, label in ((-0.2, "mean", "gpuproj"), (0.2, "paper_mean", "paper")):
        ax.bar_label(ax.barh(at + shift, [row[column] for row in rows], 0.4, label=label))
    ax.set(yticks=at, yticklabels=[row["algorithm"] for row in rows], xlabel="mean steps")
    ax.invert_yaxis()
    ax.margins(x=0.15)


def run(figure: Any, backend: str, quick: bool) -> tuple[list[dict[str, Any]], list[str]]:
    figure.set_size_inches(11, 4)
    rows = []
    for ax, (c, published) in zip(figure.subplots(1, 2), PAPER.items(), strict=True):
        found = steps_needed(c, backend).items()
        table = [
            {"c": c, "algorithm": name, "mean": steps.mean(), "median": np.median(steps)}
            | {"paper_mean": mean, "paper_median": median}
            for (name, steps), (mean, median) in zip(found, published, strict=True)
        ]
        plot(ax, table)
        ax.set(title=f"{c} x^2 - 1")
        rows += table
    ax.legend(loc="lower right")
    line = (
        "{c:3} x^2 - 1  {algorithm:26} mean {mean:6.2f} (paper {paper_mean:6.2f})"
        "  median {median:5g} (paper {paper_median:g})"
    )
    return rows, [line.format(**row) for row in rows]
