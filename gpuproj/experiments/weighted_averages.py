"""Szwarc's three example schedules, on random hyperplanes through a point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..methods.method import Method
from ..problem import generators
from ..theory import nu
from .common import Findings, follow, panels


def _first(k: int) -> list[float]:
    n = k + 1
    return [1 / n, 2 - 2 / n]


def _second(k: int) -> list[float]:
    n = k // 2 + 1
    return [1 / n, 1 / n**2, 2 - 2 / n] if k % 2 else [1 / n**2, 1 / n, 2 - 2 / n]


def _third(k: int) -> list[float]:
    n = k // 3 + 2  # from 2, since at n = 1 the coefficients would sum to 3
    return [[1, 1 / n, 1 / n**2], [1 / n, 1, 1 / n**2], [1 / n**2, 1 / n, 1]][k % 3]


SCHEDULES: dict[str, Callable[[int], list[float]]] = {
    "1: (1/n, 2 - 2/n)": _first,
    "2: 1/n and 1/n^2 swap, beside 2 - 2/n": _second,
    "3: 1, 1/n and 1/n^2 take turns": _third,
}


def run(figure: Any, backend: str, quick: bool) -> Findings:
    findings, sweeps = Findings(), np.arange(1, 101 if quick else 3001)
    left, right = panels(figure, 1, 2)
    for label, schedule in SCHEDULES.items():
        problem, _ = generators.dense(len(schedule(0)), 5, kind="equalities", batch=100)
        seen = follow(
            problem, Method(weights=schedule), len(sweeps), lambda p: p.violation, backend
        )
        median = np.maximum(np.median(seen, axis=1), 1e-16)
        sums = np.cumsum([nu(schedule(k - 1)) for k in sweeps.tolist()], axis=0).min(axis=1)
        left.loglog(sweeps, median, label=label)
        right.loglog(sweeps, sums)
        findings.rows += [
            {"example": label[0], "sweep": k, "median_violation": v, "least_sum_of_nu": total}
            for k, v, total in zip(sweeps, median, sums, strict=True)
        ]
        findings.summary.append(f"{label:40} median violation {median[0]:.2g} -> {median[-1]:.2g}")
    left.set(xlabel="sweep", title="median violation of 100 systems")
    right.set(xlabel="sweep", title="the least sum of nu that any set has had")
    left.legend()
    return findings
