"""CAV and BICAV against Cimmino on a scan; and CAV's limit on inconsistent data."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import lsqr

from .. import methods
from ..problem import generators
from ..problem.problem import Problem
from ..theory import proximity_function
from ..tomo import phantom, project_phantom
from .common import Findings, follow, half_turn, panels


def run(figure: Any, backend: str, quick: bool) -> Findings:
    findings, (left, right) = Findings(), panels(figure, 1, 2)

    def add(panel: Any, label: str, quantity: str, values: np.ndarray) -> None:
        sweeps = np.arange(1, len(values) + 1)
        panel.semilogy(sweeps, values, label=label)
        panel.set(xlabel="sweep", title=quantity)
        panel.legend()
        findings.rows += [
            {"quantity": quantity, "method": label, "sweep": k, "value": value}
            for k, value in zip(sweeps, values, strict=True)
        ]
        findings.summary.append(
            f"{label:8} {quantity}, after {len(values)} sweeps: {values[-1]:.3g}"
        )

    size = 32 if quick else 128
    geometry, truth = half_turn(size, size // 2), phantom(size).ravel()
    scan = Problem.equalities(geometry, project_phantom(geometry).ravel(), bounds=(0, None))
    for label, method in {
        "Cimmino": methods.cimmino(),
        "CAV": methods.cav(),
        "BICAV": methods.bicav(8 * size, order="spread"),
    }.items():
        errors = follow(scan, method, 50, lambda p: np.linalg.norm(p.x - truth), backend)
        add(left, label, "relative error on a sparse scan", errors / np.linalg.norm(truth))

    a = generators.sparse(400, 100, 5)[0].A
    b = np.random.default_rng(1).standard_normal(400)
    problem, root = Problem.equalities(a, b), (a.power(2) @ (a != 0).sum(axis=0)) ** -0.5
    least = proximity_function(
        problem, lsqr(a.multiply(root[:, None]), root * b, atol=0, btol=0)[0]
    )
    for label, method in {"Cimmino": methods.cimmino(), "CAV": methods.cav()}.items():
        values = follow(problem, method, 600, lambda p: proximity_function(problem, p.x), backend)
        add(
            right,
            label,
            "F / min F - 1 on inconsistent data",
            np.maximum(values / least - 1, 1e-16),
        )
    return findings
