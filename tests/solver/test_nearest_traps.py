"""Problems on which a wrong point is easily taken for the nearest, or the right one refused."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gpuproj as gp
from gpuproj import sets

from ..helpers import start
from .test_nearest import ON_HOST, assert_nearest


def wedge_beside(slope, size, is_coupled):
    """A thin wedge, and a third variable of some size that has a row of its own or none."""
    rows, upper = [[slope, 1, 0], [slope, -1, 0], [0, 0, 1]], [0, 0, size if is_coupled else np.inf]
    return gp.Problem(rows, upper=upper), [1, 0.3, size + is_coupled], [0, 0, size]


@ON_HOST
@pytest.mark.parametrize("is_coupled", [False, True])
@pytest.mark.parametrize(("slope", "size"), [(1e-6, 1e4), (1e-2, 1e8), (1e-3, 1e6), (1e-5, 1e6)])
def test_a_large_variable_does_not_blur_the_others(backend, slope, size, is_coupled):
    problem, point, expected = wedge_beside(slope, size, is_coupled)
    assert_nearest(gp.nearest(problem, point, backend=backend), expected)


@pytest.mark.parametrize("slope", [1e-7, 3e-8])
@pytest.mark.parametrize("is_coupled", [False, True])
def test_a_wedge_too_thin_to_solve_is_no_success(slope, is_coupled):
    problem, point, expected = wedge_beside(slope, 1e4, is_coupled)
    result = gp.nearest(problem, point)
    assert not result.success or abs(result.x - expected).max() <= 1e-6


@pytest.mark.parametrize("far", [1e6, 1e10, 1e13, 1e20])
def test_a_far_point_is_right_or_blames_rounding(far):
    result = gp.nearest(gp.Problem([[1, 2], [2, 1]], upper=3), [far, far])
    if far < 1e9:
        assert_nearest(result, [1, 1])
    else:
        assert result.status == "stalled"
        assert "rounding" in result.message


def test_a_point_that_all_but_meets_each_row():
    """The nearest convex sequence to a concave one is its line of best fit."""
    bends = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(998, 1000))
    point = -1e-5 * np.linspace(-1, 1, 1000) ** 2
    assert_nearest(gp.nearest(gp.Problem(bends, lower=0), point), point.mean(), 1e-7)


def test_rows_that_are_all_but_the_same_do_not_disagree():
    """The multiplier takes hundreds of sweeps to pass from one to the other, while x stands."""
    problem = gp.Problem(aslinearoperator(np.array([[1.0, 0], [1, 0]])), upper=[0, 2e-5])
    assert_nearest(gp.nearest(problem, [10, 1]), [0, 1])


@pytest.mark.parametrize("seed", range(6))
def test_rounded_equalities_of_unlike_sizes(seed):
    rng = np.random.default_rng(seed)
    a, x = rng.normal(size=(30, 10)) * 10 ** rng.uniform(-1, 1, (30, 1)), rng.normal(size=10)
    result = gp.nearest(gp.Problem.equalities(a, (a @ x).round(6)), start(10))
    assert_nearest(result, x, 1e-5)  # the rounding has moved the answer itself
    assert result.violation <= 1e-6


def test_short_and_long_rows_that_disagree_within_tol():
    long = gp.nearest(gp.Problem.equalities([[1], [10]], [0, 5e-6]), [1])
    assert_nearest(long, [5e-7], 1e-7)
    short = gp.nearest(gp.Problem.equalities(np.full((2, 2), 0.01), [0.01, 0.0100001]), [1, 0])
    assert_nearest(short, [1.0000025, 0.0000025])


def test_an_empty_row_beside_a_set_is_not_blamed_on_rounding():
    result = gp.nearest(gp.Problem([[0, 0]], 1, sets=[sets.Ball([0, 0], 10)]), [1, 1])
    assert "probably infeasible" in result.message


def test_a_slow_test_of_feasibility_does_not_hold_up_the_sweeps():
    problem = gp.Problem([[1e-3, 1], [1e-3, -1]], upper=0, sets=[sets.Ball([0, 0], 10)])
    assert_nearest(gp.nearest(problem, [1, 0.3], time_limit=60), [0, 0])
