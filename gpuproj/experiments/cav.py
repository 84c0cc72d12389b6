"""CAV and BICAV against Cimmino on a scan; and CAV's limit on inconsistent data."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import lsqr

import gpuproj as gp

ERROR = "relative error on a sparse scan"
EXCESS = "F / min F - 1 on inconsistent data"


def on_a_scan(size: int, backend: str) -> gp.Comparison:
    geometry = gp.tomo.ParallelBeam(np.linspace(0, np.pi, size // 2, endpoint=False), size)
    truth, sinogram = gp.tomo.phantom(size).ravel(), gp.tomo.project_phantom(geometry)
    return gp.compare(
        gp.Problem.equalities(geometry, sinogram.ravel(), bounds=(0, None)),
        {"Cimmino": "cimmino", "CAV": "cav", "BICAV": gp.methods.bicav(8 * size, order="spread")},
        sweeps=50,
        measures={ERROR: lambda x: np.linalg.norm(x - truth) / np.linalg.norm(truth)},
        backend=backend,
    )


def on_inconsistent_data(backend: str) -> gp.Comparison:
    a = gp.generators.sparse(400, 100, 5)[0].A
    b = np.random.default_rng(1).standard_normal(400)
    problem = gp.Problem.equalities(a, b)

    # F is a weighted sum of squares, so LSQR finds its minimiser, with no help from CAV.
    roots_of_weights = (a.power(2) @ (a != 0).sum(axis=0)) ** -0.5
    weighted = a.multiply(roots_of_weights[:, None])
    minimiser = lsqr(weighted, roots_of_weights * b, atol=0, btol=0)[0]
    least = gp.theory.proximity_function(problem, minimiser)

    def excess(x: np.ndarray) -> float:
        return max(gp.theory.proximity_function(problem, x) / least - 1, 1e-16)

    methods = {"Cimmino": "cimmino", "CAV": "cav"}
    return gp.compare(problem, methods, sweeps=600, measures={EXCESS: excess}, backend=backend)


def run(figure: Any, backend: str, quick: bool) -> tuple[list[dict[str, Any]], list[str]]:
    figure.set_size_inches(11, 4)
    comparisons = {
        ERROR: on_a_scan(32 if quick else 128, backend),
        EXCESS: on_inconsistent_data(backend),
    }
    rows, summary, axes = [], [], figure.subplots(1, 2)
    for ax, (quantity, comparison) in zip(axes, comparisons.items(), strict=True):
        comparison.plot(ax, quantity=quantity)
        ax.set(title=quantity, ylabel=None)
        for name, measured in comparison.values.items():
            values = measured[quantity][1:, 0]  # after each sweep, of the only member
            rows += [
                {"quantity": quantity, "method": name, "sweep": sweep, "value": value}
                for sweep, value in enumerate(values, 1)
            ]
            summary.append(f"{name:8} {quantity}, after {len(values)} sweeps: {values[-1]:.3g}")
    axes[0].set(yscale="linear", ylim=(0, 1))
    axes[0].legend(loc="center right")
    return rows, summary
