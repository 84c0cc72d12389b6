"""A system that has a solution is not called stalled because of how the method goes about it."""

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import Flagging, Method, methods

from ..helpers import violation

M = 300
ONLY_THE_LAST = gp.Problem.inequalities(np.eye(M), np.append(np.ones(M - 1), -1))


@pytest.mark.parametrize(
    "method",
    [
        Method(1, order=lambda k: [k % M]),
        Method(1, order=lambda k: [k % M], flagging=Flagging()),
        Method(weights=lambda k: np.arange(M) == k % M),
        Method(1, order=lambda k: [] if k < 1000 else [M - 1]),
    ],
    ids=["order", "flagging", "weights", "idle"],
)
def test_a_row_that_is_offered_late(method):
    assert gp.solve(ONLY_THE_LAST, method).success


@pytest.mark.parametrize("seed", range(4))
def test_one_step_a_sweep_on_random_systems(seed):
    problem = gp.generators.dense(
        200, 10, kind=("inequalities", "equalities")[seed % 2], seed=seed
    )[0]
    result = gp.solve(problem, Method(1, order=lambda k: [k % 200]), tol=1e-3)
    assert result.success and violation(problem, result.x) <= 1e-3


def test_a_short_row_that_is_rarely_drawn():
    problem = gp.Problem.equalities(np.diag([1, 0.02]), [1, 1])
    assert gp.solve(problem, methods.kaczmarz(order="random")).success


def test_slow_progress_under_a_shuffled_order():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(20, 6)) * np.logspace(0, -4, 6)
    problem = gp.Problem.equalities(a, a @ (rng.normal(size=6) * np.logspace(0, 4, 6)))
    assert (
        gp.solve(problem, methods.kaczmarz(order="shuffled"), max_sweeps=20_000).status == "limit"
    )


def test_a_row_without_weight_is_named_as_the_cause():
    result = gp.solve(gp.Problem.equalities(np.eye(2), [1, 1]), Method(weights=[1, 0]))
    assert result.status == "limit" and "more weight" in result.message and result.sweeps < 1000


def test_only_the_members_without_a_solution_stall():
    problem = gp.Problem([[1], [1]], lower=[[-9, 1], [3, 1]], upper=[[9, 2], [9, 2]])
    result = gp.solve(problem, Method(1, order=lambda k: [k // 200 % 2]))
    assert result.status.tolist() == ["feasible", "stalled"]


@pytest.mark.parametrize("threshold", [None, 1e-6])
@pytest.mark.parametrize("blocks", [1, 2])
def test_flagging_by_distance_reaches_the_tolerance_on_long_rows(blocks, threshold, backend):
    problem = gp.Problem.equalities(np.diag([1e3, 1.0]), [1, 0])
    method = Method(blocks, relaxation=0.9, proximity="distance", flagging=Flagging(threshold))
    result = gp.solve(problem, method, backend=backend)
    assert result.success and result.sweeps < 40


def test_flagging_under_a_perturbation():
    steer = gp.Perturbation(lambda x: np.ones(2), size=1, decay=0.7)
    problem = gp.Problem.inequalities(np.eye(2), [-1, 1.5])
    assert gp.solve(problem, Method(1, flagging=Flagging(rest=3)), perturbation=steer).success


@pytest.mark.parametrize("method", [methods.kaczmarz(order="random"), "landweber"], ids=str)
def test_a_long_rows_rounding_does_not_excuse_a_short_rows_miss(method):
    problem = gp.Problem.equalities(np.diag([1e4, 1]).astype("f4"), [1e4, 0.05])
    assert gp.solve(problem, method, tol=1e-3, max_sweeps=5000).status == "limit"
