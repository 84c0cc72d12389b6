"""Seeded checks of the papers' theorems, and agreement with SupPy."""

import sys

import numpy as np
import pytest
from scipy import sparse

import gpuproj as gp
from gpuproj import Method, methods, select, steps, theory

from ..helpers import assert_close, start, sweeps, violation

seeds = pytest.mark.parametrize("seed", range(4))


def path(problem, method, count, x0):
    points = [np.array(x0, float)]
    sweeps(problem, method, count, x0=x0, callback=lambda p: points.append(p.x))
    return np.array(points)


@seeds
@pytest.mark.parametrize(
    "method",
    [
        methods.kaczmarz(relaxation=1.9, order="random"),
        methods.cav(relaxation=1.9),
        methods.landweber(relaxation=1.9),
        methods.arm(relaxation=1.9),
        methods.double_layer(7, extrapolate=True),
        Method(5, select=select.Top(2), strings=3, box="reflect"),
    ],
    ids=str,
)
def test_fejer_monotonicity(method, seed):
    problem, solution = gp.generators.sparse(40, 10, 4, kind="slabs", seed=seed)
    points = path(
        problem.replace(bounds=(solution - 1, None)), method, 30, solution + abs(start(10))
    )
    distances = np.linalg.norm(points - solution, axis=1)
    assert (np.diff(distances) <= 1e-12).all() and distances[-1] < distances[0]


@seeds
def test_szwarcs_inequality(seed):
    rng = np.random.default_rng(seed)
    problem, solution = gp.generators.dense(4, 3, seed=seed)
    beta, x = rng.dirichlet(np.ones(5))[:4] * 2, 3 * start(200, 3, seed=seed)
    after = sweeps(problem, Method(weights=lambda k: beta), 1, x0=x).x
    distances = (x @ problem.A.T - problem.upper).clip(0) / np.linalg.norm(problem.A, axis=1)
    gain = ((x - solution) ** 2 - (after - solution) ** 2).sum(axis=1)
    assert (gain >= (theory.nu(beta) * distances**2).max(axis=1) - 1e-10).all()


@seeds
@pytest.mark.parametrize("general", [False, True])
def test_f_falls_to_its_minimum_on_inconsistent_data(general, seed):
    a, b = gp.generators.sparse(30, 6, 3, seed=seed)[0].A.toarray(), start(30, seed=seed)
    g = (a != 0) * (np.random.default_rng(seed).uniform(0.5, 1, a.shape) if general else 1.0)
    g /= g.sum(axis=0)
    problem, weights = gp.Problem.equalities(a, b), gp.Diagonal(g) if general else "cav"
    points = path(problem, Method(weights=weights), 600, np.zeros(6))
    values = theory.proximity_function(problem, points, weights)
    root = (a**2 / np.where(g > 0, g, 1)).sum(axis=1) ** -0.5
    best, (least,), *_ = np.linalg.lstsq(a * root[:, None], b * root, rcond=None)
    assert (np.diff(values) <= 1e-13).all() and values[-1] == pytest.approx(least)
    assert_close(points[-1], best, 1e-6)


@seeds
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    "method",
    [methods.finite(), methods.finite(relaxation=2), Method(1, step=steps.Margin())],
    ids=str,
)
def test_exact_feasibility_in_finitely_many_steps(method, scale, seed):
    problem = gp.generators.dense(60, 10, seed=seed)[0]
    problem = problem.replace(upper=scale * problem.upper)
    result = gp.solve(problem, method, tol=0)
    assert result.success and result.sweeps < 500 and violation(problem, result.x) == 0


@pytest.mark.parametrize("angle", [0.2, 0.8])
def test_the_error_bound_holds_for_two_lines(angle):
    """Two lines through 0 are regular with kappa = 1 / sin of half their angle."""
    problem = gp.Problem.equalities([[0, 1], [np.sin(angle), -np.cos(angle)]], 0)
    errors = np.linalg.norm(path(problem, "kaczmarz", 40, [3, 4]), axis=1)
    rate = theory.linear_rate(2, 1, 1 / np.sin(angle / 2))
    assert rate == pytest.approx((1 - np.sin(angle / 2) ** 2 / 2) ** 0.25)
    assert (errors <= theory.error_bound(2 * np.arange(41), rate, 2, 5)).all()


@pytest.mark.parametrize(
    ("kind", "name", "method"),
    [
        ("equalities", "KaczmarzMethod", methods.kaczmarz()),
        ("equalities", "SimultaneousKaczmarzMethod", methods.cimmino()),
        ("equalities", "DROPHyperplane", methods.drop()),
        ("inequalities", "SequentialAMSHalfspace", methods.kaczmarz()),
        ("inequalities", "SimultaneousAMSHalfspace", methods.cimmino()),
        ("inequalities", "ExtrapolatedLandweberHalfspace", methods.cimmino(extrapolate=True)),
        ("slabs", "SequentialAMSHyperslab", methods.kaczmarz()),
        ("slabs", "SequentialARM", methods.arm()),
    ],
    ids=lambda v: v if isinstance(v, str) else "",
)
def test_agreement_with_suppy(kind, name, method, monkeypatch):
    feasibility = pytest.importorskip("suppy.feasibility")
    # Where CuPy imports, SupPy asks it for a module that version 14 no longer has.
    home = sys.modules[getattr(feasibility, name).__module__]
    monkeypatch.setattr(home, "NO_GPU", True, raising=False)
    problem = gp.generators.sparse(40, 15, 4, kind=kind)[0]
    limits = (problem.lower, problem.upper) if kind == "slabs" else (problem.upper,)
    peer, x = (
        getattr(feasibility, name)(sparse.csr_matrix(problem.A), *map(np.array, limits)),
        start(15),
    )
    for _ in range(3):
        x = peer.project(x)
    # SupPy keeps DROP's column weights in float32.
    assert_close(sweeps(problem, method, 3, x0=start(15)).x, x, 1e-6 if "DROP" in name else 1e-10)
