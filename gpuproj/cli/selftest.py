"""Small solves that, between them, launch every kernel of a backend."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .. import generators, methods, select, steps
from .._api import nearest, solve
from .._arrays import to_host
from ..engines import choose
from ..engines.primal_dual import Side, sweeper_for
from ..methods.method import Method
from ..problem.problem import Problem
from ..tomo.cone.geometry import ConeBeam
from ..tomo.geometry import ParallelBeam
from ..tomo.reconstruction import reconstruct

_TOLERANCES = {"float64": 1e-10, "float32": 2e-4}

# For each check: the system's (m, n, entries a row), the method, and options of the solve.
_CASES: dict[str, tuple[tuple[int, int, int], Method, dict[str, Any]]] = {
    "single rows": ((24, 12, 4), methods.arm(), {}),
    "small blocks": ((24, 12, 4), methods.bicav(6, select=select.Top(2)), {}),
    "one large block": ((420, 400, 20), methods.accelerated(), {}),
    "large blocks": (
        (840, 400, 20),
        methods.sart(420, select=select.Threshold(0.2), strings=2),
        {},
    ),
    "top rows": ((1260, 400, 20), methods.cav(select=select.Top(40)), {}),
    "transposed gather": (
        (420, 400, 20),
        methods.cav(step=steps.Valiant()),
        {"deterministic": True},
    ),
}
_RECONSTRUCTIONS: dict[str, dict[str, Any]] = {
    "projectors": {"sweeps": 1},
    "steps of total variation": {"method": "sirt", "sweeps": 2, "tv": 0.01},
    "tv auto": {"sweeps": 2, "tv": "auto"},
}


def self_test(backend: str) -> dict[str, str | None]:
    """For each check, what went wrong, or None."""
    checks: dict[str, Callable[[], float]] = {"hand-worked, float64": partial(_by_hand, backend)}
    for dtype in _TOLERANCES if backend != "numpy" else ():
        for name in _CASES:
            checks[f"{name}, {dtype}"] = partial(_against_reference, name, dtype, backend)
        checks[f"disjoint rows, {dtype}"] = partial(_disjoint_rows, dtype, backend)
        for name in _RECONSTRUCTIONS:
            checks[f"{name}, {dtype}"] = partial(_scan, name, dtype, backend)
            checks[f"cone: {name}, {dtype}"] = partial(_cone, name, dtype, backend)
    checks["primal-dual, float64"] = partial(_primal_dual, backend)
    checks["nearest point, float64"] = partial(_nearest_point, backend)
    checks["ray tracing, float32"] = partial(_tracing, backend)
    errors: dict[str, str | None] = {}
    for name, check in checks.items():
        try:
            error = check()
            errors[name] = None if error <= _TOLERANCES[name[-7:]] else f"off by {error:.2e}"
        except Exception as error:  # whatever a broken driver raises belongs in the report
            errors[name] = f"{type(error).__name__}: {error}"
    return errors


def _difference(x: np.ndarray, expected: Any) -> float:
    return float(abs(x - expected).max() / abs(np.asarray(expected)).max())


def _by_hand(backend: str) -> float:
    problem = Problem.equalities([[1, 0], [1, 1]], [1, 3])
    return _difference(solve(problem, "kaczmarz", max_sweeps=1, backend=backend).x, [2, 1])


@cache
def _reference(name: str) -> tuple[Problem, np.ndarray]:
    shape, method, _ = _CASES[name]
    problem = generators.sparse(*shape, kind="slabs")[0].replace(bounds=(-1, 1))
    return problem, solve(problem, method, tol=0, max_sweeps=2, backend="numpy").x


def _against_reference(name: str, dtype: str, backend: str) -> float:
    (problem, expected), (_, method, options) = _reference(name), _CASES[name]
    result = solve(problem, method, tol=0, max_sweeps=2, backend=backend, dtype=dtype, **options)
    return _difference(result.x, expected)


def _disjoint_rows(dtype: str, backend: str) -> float:
    """Rows with no common column are solved in one sweep."""
    from scipy import sparse

    a = sparse.kron(sparse.eye_array(420), np.ones((1, 20)), format="csr")
    b = np.arange(420.0)
    method = methods.kaczmarz(order="disjoint")
    x = solve(Problem.equalities(a, b), method, max_sweeps=1, backend=backend, dtype=dtype).x
    return _difference(x, np.repeat(b / 20, 20))


def _primal_dual(backend: str) -> float:
    """Two sweeps towards x = 1, from x = y = 0 with steps of 1/2, worked by hand."""
    chosen = choose.backend_class(backend)(1)
    one = chosen.xp.ones((1, 1))
    columns, rows = Side.blank(chosen.xp, 1, 1), Side.blank(chosen.xp, 1, 1)
    only = np.zeros(1, np.int32)
    columns.put(only, Side.at(0 * one, one / 2, -9 * one, 9 * one))
    rows.put(only, Side.at(0 * one, one / 2, one, one))
    operator = Problem.equalities([[1.0]], [1])._operator
    sweeper_for(chosen, operator).sweep(columns, rows, only, np.ones(1), only, 2)
    found = [to_host(side.stepped).item() for side in (columns, rows)]
    return _difference(np.array(found), [0.25, -0.75])


def _nearest_point(backend: str) -> float:
    """Of a triangle: on its long side, and at a corner."""
    triangle = Problem([[1, 1]], upper=1, bounds=(0, None))
    x = nearest(triangle, [[1, 1], [3, 1]], tol=1e-8, backend=backend).x
    return _difference(x, [[0.5, 0.5], [1, 0]])


def _scan(name: str, dtype: str, backend: str) -> float:
    geometry = ParallelBeam(np.arange(4) * 0.8, 11, 6, center=5.1, spacing=0.6)
    return _reconstruction(geometry, (4, 11), name, dtype, backend)


def _cone(name: str, dtype: str, backend: str) -> float:
    distances: dict[str, Any] = {"source_distance": 20, "detector_distance": 4}
    geometry = ConeBeam(np.arange(4) * 1.6, (5, 8), (3, 5, 4), center=3.6, **distances)
    return _reconstruction(geometry, (5, 4, 8), name, dtype, backend)


def _reconstruction(
    geometry: Any, shape: tuple[int, ...], name: str, dtype: str, backend: str
) -> float:
    sinograms = 6 + np.sin(np.arange(np.prod(shape))).reshape(shape)
    found, expected = (
        reconstruct(sinograms, geometry, backend=b, dtype=dtype, **_RECONSTRUCTIONS[name])
        for b in (backend, "numpy")
    )
    return _difference(found, expected)


def _tracing(backend: str) -> float:
    """A diagonal ray at offset s crosses a square of side 8 for 8 sqrt(2) - 2 |s|."""
    xp = choose.backend_class(backend).xp
    rows = ParallelBeam([np.pi / 4], 8)._load(np.arange(8), xp, 1)
    lengths = np.add.reduceat(to_host(rows.values), to_host(rows.offsets)[:-1])
    return _difference(lengths, 8 * 2**0.5 - 2 * abs(np.arange(8) - 3.5))
