"""Szwarc's three example schedules, on random hyperplanes through a point."""

from collections.abc import Callable
from typing import Any

import numpy as np

import gpuproj as gp


def first(k: int) -> list[float]:
    n = k + 1
    return [1 / n, 2 - 2 / n]


def second(k: int) -> list[float]:
    n = k // 2 + 1
    return [1 / n, 1 / n**2, 2 - 2 / n] if k % 2 else [1 / n**2, 1 / n, 2 - 2 / n]


def third(k: int) -> list[float]:
    n = k // 3 + 2  # from 2, since at n = 1 the coefficients would sum to 3
    return [[1, 1 / n, 1 / n**2], [1 / n, 1, 1 / n**2], [1 / n**2, 1 / n, 1]][k % 3]


# Each gives the coefficients of step k, one for each hyperplane. With one block, a step is a sweep.
SCHEDULES: dict[str, Callable[[int], list[float]]] = {
    "1: (1/n, 2 - 2/n)": first,
    "2: 1/n and 1/n^2 swap, beside 2 - 2/n": second,
    "3: 1, 1/n and 1/n^2 take turns": third,
}


def run(figure: Any, backend: str, quick: bool) -> tuple[list[dict[str, Any]], list[str]]:
    figure.set_size_inches(11, 4)
    left, right = figure.subplots(1, 2)
    sweeps, rows, summary = 100 if quick else 3000, [], []
    for name, schedule in SCHEDULES.items():
        # The schedules are for different numbers of hyperplanes, so each has a batch of its own.
        problem, _ = gp.generators.dense(len(schedule(0)), 5, kind="equalities", batch=100)
        method = gp.Method(weights=schedule)
        comparison = gp.compare(problem, {name: method}, sweeps=sweeps, backend=backend)
        comparison.plot(left)

        numbers, medians = comparison.table["sweep"][1:], comparison.table["violation_median"][1:]
        nus = [gp.theory.nu(schedule(k)) for k in range(sweeps)]
        least_sums = np.cumsum(nus, axis=0).min(axis=1)
        right.loglog(numbers, least_sums, label=name)
        rows += [
            {"example": name[0], "sweep": k, "median_violation": median, "least_sum_of_nu": total}
            for k, median, total in zip(numbers, medians, least_sums, strict=True)
        ]
        summary.append(f"{name:40} median violation {medians[0]:.2g} -> {medians[-1]:.2g}")
    left.set(xscale="log", xlim=(1, sweeps), ylim=(1e-16, 10), title="100 systems")
    right.set(xlabel="sweep", title="the least sum of nu that any set has had")
    left.get_legend().remove()  # which would hide a curve
    right.legend()
    return rows, summary
