"""Figures 1 to 4 of Kolobov, Reich and Zalas: 100 systems of 100 x 20 inequalities."""

from typing import Any

import numpy as np

import gpuproj as gp

TOL = 1e-6
RIBBONS = np.arange(25, 76, 5) / 100  # the ends of the middle 50, 40, ..., 10 percent

# For each figure, the sizes of its blocks and the selections within them.
FIGURES: dict[str, list[tuple[int, gp.select.Selection]]] = {
    "1: the farthest row of a block": [
        (b, gp.select.Farthest()) for b in (1, 2, 3, 5, 10, 25, 100)
    ],
    "2: the top t of 25": [
        (25, gp.select.Farthest()),
        *((25, gp.select.Top(t)) for t in (5, 10, 15)),
        (25, gp.select.All()),
    ],
    "3: a threshold within 25": [
        (25, gp.select.Threshold(t)) for t in (1, 0.75, 0.5, 0.25, 0.1, 0)
    ],
    "4: equal ratios t / b": [
        (b, gp.select.Top(t * b // 10)) for t in (3, 5, 7) for b in (10, 20, 50)
    ],
}


def compare(methods: dict[str, gp.Method], steps: int, backend: str) -> gp.Comparison:
    problem, _ = gp.generators.dense(100, 20, batch=100)

    def proximity(x: np.ndarray) -> np.ndarray:
        misses = np.einsum("bij,bj->bi", problem.A, x) - problem.upper
        return np.maximum(misses.max(axis=1), TOL)

    at_start = proximity(np.zeros((100, 20)))
    return gp.compare(
        problem,
        methods,
        steps=steps,
        every=20,
        tol=TOL,
        measures={"reduction": lambda x: np.log10(proximity(x) / at_start)},
        quantiles=RIBBONS.tolist(),
        backend=backend,
    )


def run(figure: Any, backend: str, quick: bool) -> tuple[list[dict[str, Any]], list[str]]:
    figure.set_size_inches(11, 8)
    rows, after_100 = [], {}
    for ax, (title, cases) in zip(figure.subplots(2, 2).flat, FIGURES.items(), strict=True):
        methods = {f"b = {b}, {inner}": gp.Method(blocks=b, select=inner) for b, inner in cases}
        comparison = compare(methods, 100 if quick else 5000, backend)
        comparison.plot(ax, quantity="reduction")
        ax.set(title=f"Figure {title}", ylabel="log10 of the proximity's reduction")
        ax.legend(fontsize="small", loc="upper right")

        table = comparison.table
        for at, (name, step) in enumerate(zip(table["method"], table["step"], strict=True)):
            rows.append(
                {
                    "figure": title[0],
                    "block": methods[name].blocks,
                    "select": methods[name].select,
                    "step": step,
                    "median": table["reduction_median"][at].round(4),
                    "lower_quartile": table["reduction_q25"][at].round(4),
                    "upper_quartile": table["reduction_q75"][at].round(4),
                }
            )
            if step == 100:
                after_100[name] = table["reduction_median"][at]
    return rows, [
        f"{name:30} median log10 reduction after 100 steps {median:.2f}"
        for name, median in after_100.items()
    ]
