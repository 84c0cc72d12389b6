"""General convex sets."""

import numpy as np
import pytest
from scipy.optimize import minimize

import gpuproj as gp
from gpuproj import Method, select, sets, steps

from ..helpers import assert_close, awkward_system, start, sweeps

DISC = sets.Sublevel(lambda x: (x * x).sum() - 1, lambda x: 2 * x)
POINT = sets.Ball([0, 0], 0)


def after_one(convex, x0, method="kaczmarz", **options):
    return sweeps(gp.Problem.intersection([convex], 2), method, 1, x0=x0, **options).x


@pytest.mark.parametrize(
    ("convex", "expected", "proximity"),
    [
        (sets.Ball([0, 0], 1), [0.6, 0.8], 4),
        (sets.Box(0, [1, 5]), [1, 4], 2),
        (sets.HalfSpace([0, 2], 2), [3, 1], 6),
        (DISC, [3 - 1.44, 4 - 1.92], 24),
        (sets.Projector(lambda x: x.clip(None, 0)), [0, 0], 5),
        (sets.Cutter(lambda x: x / 2, lambda x: abs(x).sum()), [1.5, 2], 7),
        (sets.Enlargement(sets.Box(high=0), 1), [0.6, 0.8], 4),
        (sets.OnCoordinates(sets.Ball([0], 1), [1]), [3, 1], 3),
    ],
)
def test_projections_by_hand(convex, expected, proximity):
    assert np.allclose(convex.project([3, 4]), expected)
    assert np.allclose(after_one(convex, [3, 4]), expected)
    assert convex.proximity([3, 4]) == pytest.approx(proximity)
    assert convex.project([0, 0]).tolist() == [0, 0]


@pytest.mark.parametrize("distance", [0.5, 1.3, 1.9, 2.0, 5.0])
def test_enlargements_follow_censor_and_mansours_formulas(distance):
    x, tau = distance * np.array([0.6, 0.8]), 1.5
    expected = {
        Method(step=steps.Art3()): 0 * x if distance >= 2 else x + 2 * (1 / distance - 1) * x,
        Method(step=steps.Intrepid()): 0 * x if distance >= 2 else x + (1 - distance) * x,
        Method(step=steps.Valiant(), relaxation=tau): x - tau / 2 * (1 - 1 / distance**2) * x,
    }
    for method, moved in expected.items():
        assert np.allclose(
            after_one(sets.Enlargement(POINT, 1), x, method), moved if distance > 1 else x
        )


@pytest.mark.parametrize("tau", [0.3, 1.0, 1.9])
def test_the_valiant_projector_is_nonexpansive_and_fixes_just_its_set(tau):
    convex, x = sets.Enlargement(sets.Box(-1, [0, 1]), 0.7), start(400, 2)
    moved = after_one(convex, x, Method(step=steps.Valiant(), relaxation=tau))
    before, after = (np.linalg.norm(v[:, None] - v, axis=2) for v in (x, moved))
    assert (after <= before + 1e-12).all()
    assert np.array_equal((moved == x).all(axis=1), convex.proximity(x) == 0)


def test_the_oblique_projection_onto_a_ball_is_the_minimiser():
    x, metric, ball = np.array([3.0, -2, 1]), np.array([0.1, 1, 5]), sets.Ball([1, 0, 0], 0.5)
    inside = {"type": "ineq", "fun": lambda z: 0.25 - ((z - [1, 0, 0]) ** 2).sum()}
    best = minimize(lambda z: metric @ (z - x) ** 2, [1, 0, 0], constraints=inside, tol=1e-12).x
    assert np.allclose(ball.project(x, metric), best, atol=1e-6)


def test_cav_on_sets_is_censor_and_elfvings_algorithm():
    family = [
        sets.OnCoordinates(sets.Ball([0, 0], 1), [0, 1]),
        sets.OnCoordinates(sets.Ball([1, 0], 1), [1, 2]),
    ]
    g, x = np.array([[1, 0.5, 0], [0, 0.5, 1]]), np.array([3.0, 4, 5])
    expected = sum(row * convex.project(x, row) for convex, row in zip(family, g, strict=True))
    for weights in ("cav", gp.Diagonal(g)):
        assert_close(
            sweeps(gp.Problem.intersection(family, 3), Method(weights=weights), 1, x0=x).x, expected
        )


@pytest.mark.parametrize(
    "method",
    [
        Method(1, "shuffled", step=steps.Overshoot()),
        Method(4, weights="cav", select=select.Top(2), strings=2),
        Method(3, flagging=gp.Flagging(0.1, 1), extrapolate=True, proximity="distance"),
        Method(weights="cav", momentum=True),
    ],
    ids=str,
)
def test_half_spaces_as_sets_equal_rows(method, backend):
    rows, x0 = awkward_system(), start(2, 11)
    lower, upper = rows.lower.copy(), rows.upper.clip(None, 5)
    lower[20:] = -np.inf
    halves = [sets.HalfSpace(a, b) for a, b in zip(rows.A[20:].toarray(), upper[20:], strict=True)]
    mixed = gp.Problem(rows.A[:20], lower[:20], upper[:20], bounds=rows.bounds, sets=halves)
    expected = sweeps(rows.replace(lower=lower, upper=upper), method, 3, x0=x0)
    result = sweeps(mixed, method, 3, x0=x0, backend=backend)
    assert_close(result.x, expected.x)
    assert_close(result.violation, expected.violation)


def test_auto_mixes_sets_with_rows():
    problem = gp.Problem([[1, 1]], 1.2, sets=[DISC, sets.Box(high=[0.5, 9])])
    x = gp.solve(problem).x
    assert x.sum() >= 1.2 - 1e-6 and x @ x <= 1 + 1e-6 and x[0] <= 0.5 + 1e-6


def test_sets_on_device_arrays(cupy):
    problem = gp.Problem.intersection([sets.Ball(cupy.asarray([2.0, 0]), 1.5), DISC])
    result = gp.solve(problem, "kaczmarz")
    assert result.success and np.allclose(result.x.get(), [0.5, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sets.Ball([0, 0], -1), "radius"),
        (lambda: sets.Enlargement(DISC, 1), "true projection"),
        (lambda: sets.OnCoordinates(POINT, [1, 1]), "distinct"),
        (lambda: gp.Problem.intersection([DISC]), "give dimension"),
        (lambda: after_one(sets.Projector(lambda x: x * np.nan), [1, 1]), "must be finite"),
        (lambda: after_one(sets.Projector(lambda x: x[:1]), [1, 1]), "2 entries"),
        (lambda: after_one(DISC, [1, 1], "sirt"), "need fixed rows"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(gp.InputError, match=message):
        make()
