"""ARM against ART3, the intrepid projector and plain projections, on slabs round noisy data."""

from typing import Any

import numpy as np

import gpuproj as gp

RUNS = 16  # each with noise and orders of its own
METHODS = {
    "projections": gp.methods.kaczmarz(order="shuffled"),
    "ARM": gp.methods.arm(order="shuffled"),
    "ART3": gp.methods.art3(order="shuffled"),
    "intrepid": gp.methods.intrepid(order="shuffled"),
}
# The slabs' half-width over the noise's bound. Below 1 they need not have a common point.
WIDTHS = {"wide slabs": 1.2, "narrow slabs": 0.4}


def compare(size: int, width: float, sweeps: int, backend: str) -> gp.Comparison:
    geometry = gp.tomo.ParallelBeam(np.linspace(0, np.pi, 2 * size, endpoint=False), size)
    a, truth = geometry.matrix(np.float64), gp.tomo.phantom(size).ravel()
    # In units of the noise's bound, which is 2% of the largest measurement.
    truth = truth / (0.02 * (a @ truth).max())
    b = a @ truth + np.random.default_rng(0).uniform(-1, 1, (RUNS, a.shape[0]))

    def image_error(x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(x - truth, axis=1) / np.linalg.norm(truth)

    return gp.compare(
        gp.Problem.slabs(a, b, width, bounds=(0, None)),
        METHODS,
        sweeps=sweeps,
        seed=range(RUNS),
        measures={"image_error": image_error},
        backend=backend,
    )


def run(figure: Any, backend: str, quick: bool) -> tuple[list[dict[str, Any]], list[str]]:
    figure.set_size_inches(11, 8)
    size, sweeps = (16, 10) if quick else (48, 100)
    rows = []
    for (left, right), (case, width) in zip(figure.subplots(2, 2), WIDTHS.items(), strict=True):
        comparison = compare(size, width, sweeps, backend)
        comparison.plot(left)
        comparison.plot(right, quantity="image_error")
        left.set(title=f"{case}: violation / noise bound")
        left.set_ylim(max(left.get_ylim()[0], 1e-6), 100)
        right.set(title=f"{case}: relative image error", yscale="linear", ylim=(0, 0.3))

        table = comparison.table
        rows += [
            {"slabs": case, "method": table["method"][at], "sweep": table["sweep"][at]}
            | {name: table[f"{name}_median"][at] for name in ("violation", "image_error")}
            for at in np.flatnonzero(table["sweep"] > 0)
        ]
    line = "{slabs:12} {method:11} violation {violation:.2g}, image error {image_error:.3f}"
    return rows, [line.format(**row) for row in rows if row["sweep"] == sweeps]
