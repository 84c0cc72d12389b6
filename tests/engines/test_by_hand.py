"""Steps small enough to work out on paper."""

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import Flagging, Method, select, steps

from ..helpers import sweeps

INF = np.inf
# Squared norms 1, 2 and 4; the columns have 2 nonzeros each, with absolute sums 2 and 3.
A, B = [[1, 0], [1, 1], [0, 2]], [1, 3, 8]

ONE_SWEEP = [
    (Method(1), [2, 4]),
    (Method(1, relaxation=0.5), [1.125, 2.3125]),
    (Method(1, order=lambda k: [2, 1, 0]), [1, 3.5]),
    (Method(), [5 / 6, 11 / 6]),
    (Method(2), [1.25, 4]),
    (Method(weights="cav"), [1.25, 2.75]),
    (Method(weights="drop"), [1.25, 2.75]),
    (Method(weights="sart"), [1.25, 9.5 / 3]),
    (Method(weights="landweber"), np.array([4, 19]) / ((7 + 13**0.5) / 2)),
    (Method(weights=[1, 0, 3]), [0.25, 3]),
    (Method(weights=lambda k: [1, 0.5, 0.25]), [1.75, 1.75]),
    (Method(weights=gp.Diagonal([[0.5, 0], [0.5, 0.25], [0, 0.75]])), [1, 3.5]),
    (Method(select=select.Farthest()), [0, 4]),
    (Method(select=select.Top(2)), [0.75, 2.75]),
    (Method(select=select.Threshold(0.5)), [0, 4]),
    (Method(select=select.Threshold(0.5), proximity="distance"), [0.75, 2.75]),
    (Method(extrapolate=True), np.array([2.5, 5.5]) * 21.5 / 36.5),
    (Method(1, strings=2), [1, 2.5]),
    (Method([[0, 2], [1, 2]]), [0.625, 3.125]),
    (Method(1, flagging=Flagging(1.0, 1)), [1.5, 4]),
]


@pytest.mark.parametrize(("method", "expected"), ONE_SWEEP, ids=lambda v: str(v)[:50])
def test_one_sweep(method, expected, backend):
    x = sweeps(gp.Problem.equalities(A, B), method, 1, backend=backend).x
    assert np.allclose(x, expected, 1e-13, 0)


# The row 2 x within [2, 6], so the middle is x = 2 and h is 2; then one-sided, then an equality.
RULES = [
    (steps.Project(), [3, 3, 3, 3]),
    (steps.Valiant(), [7 - 2.4, 3.5 - 5 / 12, 3, 5]),
    (steps.Art3(), [2, 2.5, -1, 3]),
    (steps.Intrepid(), [2, 2.75, 3, 3]),
    (steps.Overshoot(0.25), [2.75, 2.75, 2.75, 2.75]),
    (steps.Margin(0.25), [2.875, 2.875, 2.875, 2.875]),
]


@pytest.mark.parametrize(("step", "expected"), RULES, ids=lambda v: str(v)[:24])
def test_step_rules(step, expected, backend):
    problem = gp.Problem([[2]], [[2], [2], [-INF], [6], [2]], 6)
    x0 = [[7], [3.5], [7], [7], [1.5]]
    x = sweeps(problem, Method(step=step), 1, x0=x0, backend=backend).x
    assert np.allclose(x[:, 0], [*expected, 1.5], 1e-14, 0)


def test_all_counts_satisfied_rows_and_active_does_not(backend):
    problem = gp.Problem([[1], [1], [0]], lower=[2, -5, -1])
    assert sweeps(problem, Method(), 1, backend=backend).x == pytest.approx([2 / 3])
    assert sweeps(problem, Method(select=select.Active()), 1, backend=backend).x == [2]


@pytest.mark.parametrize(("box", "expected"), [("clip", [2, 2]), ("reflect", [1, 0])])
def test_the_box(box, expected, backend):
    problem = gp.Problem.equalities([[1]], [[3], [9]], bounds=(0, 2))
    assert sweeps(problem, Method(box=box), 1, backend=backend).x[:, 0].tolist() == expected
    start = sweeps(problem, Method(box=box), 0, x0=[[3], [9]], backend=backend).x
    assert start[:, 0].tolist() == expected


def test_momentum(backend):
    """x = 1/2; then it leads by 2/5 of that step, and halves what is left."""
    method = Method(relaxation=0.5, momentum=True)
    assert sweeps(gp.Problem.equalities([[1]], [1]), method, 2, backend=backend).x == pytest.approx(
        [0.85]
    )
