"""ARM against ART3, the intrepid projector and plain projections, on slabs round noisy data."""

from typing import Any

import numpy as np

from .. import methods
from ..problem.problem import Problem
from ..tomo import phantom
from .common import Findings, follow, half_turn, panels

_METHODS = {
    "projections": methods.kaczmarz(order="shuffled"),
    "ARM": methods.arm(order="shuffled"),
    "ART3": methods.art3(order="shuffled"),
    "intrepid": methods.intrepid(order="shuffled"),
}

# The slabs' half-width over the largest error. Below 1 they need not have a common point.
_WIDTHS = {"wide slabs": 1.2, "narrow slabs": 0.4}


def run(figure: Any, backend: str, quick: bool) -> Findings:
    size, sweeps = (16, 10) if quick else (48, 100)
    a, truth = half_turn(size, 2 * size).matrix(np.float64), phantom(size).ravel()
    bound = 0.02 * (a @ truth).max()
    b = a @ truth + np.random.default_rng(0).uniform(-bound, bound, (16, a.shape[0]))

    def measure(progress: Any) -> list[float]:
        error = np.linalg.norm(progress.x - truth, axis=1) / np.linalg.norm(truth)
        return [np.median(progress.violation) / bound, np.median(error)]

    findings, axes = Findings(), panels(figure, 2, 2).reshape(2, 2)
    for (left, right), (case, width) in zip(axes, _WIDTHS.items(), strict=True):
        problem = Problem.slabs(a, b, width * bound, bounds=(0, None))
        for label, method in _METHODS.items():
            violation, error = follow(problem, method, sweeps, measure, backend).T
            left.semilogy(np.arange(sweeps) + 1, np.maximum(violation, 1e-6), label=label)
            right.semilogy(np.arange(sweeps) + 1, error)
            findings.rows += [
                {"slabs": case, "method": label, "sweep": k + 1, "violation": v, "image_error": e}
                for k, (v, e) in enumerate(zip(violation, error, strict=True))
            ]
            findings.summary.append(
                f"{case:12} {label:11} violation {violation[-1]:.2g}, image error {error[-1]:.3f}"
            )
        left.set(xlabel="sweep", title=f"{case}: median violation / noise bound")
        right.set(xlabel="sweep", title=f"{case}: median image error")
        left.legend()
    return findings
