"""What a `Method` accepts, and the orders."""

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import Method, select, steps

from ..helpers import assert_close, awkward_system, sweeps


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Method(relaxation=2.01), "at most 2"),
        (lambda: Method(relaxation=2, weights="cav"), "below 2. The papers allow 2 only"),
        (lambda: Method(relaxation=2, extrapolate=True), "below 2"),
        (lambda: Method(relaxation=2, step=steps.Valiant()), "below 2"),
        (lambda: Method(relaxation=2, step=steps.Margin()), "below 2"),
        (lambda: Method(relaxation=0), "above 0"),
        (lambda: Method(relaxation=np.nan), "finite"),
        (lambda: Method(relaxation=2.1, step=steps.Overshoot()), "at most 2"),
        (lambda: Method(0), "at least 1"),
        (lambda: Method([[0, 0]]), "no row twice"),
        (lambda: Method([[0], []]), "at least one row"),
        (lambda: Method([[-1]]), "from 0"),
        (lambda: Method(order="shufled"), "did you mean 'shuffled'"),
        (lambda: Method(2, order="disjoint"), "needs blocks=1"),
        (lambda: Method(select=select.Active), "such as"),
        (lambda: Method(weights=[1, -1]), "0 or more"),
        (lambda: Method(weights=[0, 0]), "all zero"),
        (lambda: Method(2, weights="equilibrated"), "whole matrix"),
        (lambda: Method(strings=2), "only one block"),
        (lambda: Method(2, momentum=True), "same gradient step"),
        (lambda: Method(momentum=True, relaxation=1.5), "at most 1"),
        (lambda: select.Top(0), "at least 1"),
        (lambda: select.Threshold(1.5), "from 0 to 1"),
        (lambda: steps.Overshoot(-1), "radius"),
        (lambda: gp.Flagging(rest=-1), "rest"),
        (lambda: gp.methods.kaczmarz(relaxtion=1), "did you mean 'relaxation'"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(gp.InputError, match=message):
        make()


def test_a_method_is_a_frozen_value():
    weights = np.ones(3)
    method = Method([[1, 0], [2]], weights=weights)
    weights[0] = 5
    assert method == Method([[0, 1], [2]], weights=[1, 1, 1]) != Method([[0], [1, 2]])
    assert len({gp.methods.kaczmarz(), Method(1)}) == 1
    with pytest.raises(AttributeError):
        method.blocks = 2


def test_symmetric_goes_forth_and_back():
    explicit = Method(5, order=lambda k: range(5)[:: (-1) ** k])
    assert_close(*(sweeps(awkward_system(), m, 3).x for m in (Method(5, "symmetric"), explicit)))


@pytest.mark.parametrize("order", ["shuffled", "spread", "disjoint"])
def test_permutations_offer_every_block_once(order):
    result = sweeps(gp.Problem.equalities(np.eye(100), 1), Method(1, order, relaxation=0.5), 2)
    assert (result.x == 0.75).all()


def test_random_draws_by_squared_norm_and_by_the_seed():
    problem = gp.Problem.equalities(np.diag(np.repeat([1.0, 2.0], 100)), np.repeat([1, 2], 100))
    method = Method(1, "random", relaxation=1e-3)
    x, same, other = (sweeps(problem, method, 100, seed=seed).x for seed in (1, 1, 2))
    draws = np.log1p(-x) / np.log1p(-1e-3)
    assert draws[100:].sum() / draws[:100].sum() == pytest.approx(4, rel=0.05)
    assert np.array_equal(x, same) and not np.array_equal(x, other)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Method(relaxation=lambda k: np.nan if k == 2 else 1), "relaxation at sweep 2"),
        (Method(relaxation=lambda k: 1 + k), "relaxation at sweep 2 is 3"),
        (Method(step=steps.Margin(lambda k: None)), "epsilon at sweep 0"),
        (Method(weights=lambda k: np.ones(23)), "sums to 23"),
        (Method(weights=lambda k: np.ones(23), select=select.Top(3)), "sums to 3"),
        (Method(weights=lambda k: np.full(23, np.nan)), r"weights\(0\)\[0\] is nan"),
        (Method(5, order=lambda k: [5]), "from 0 to 4"),
    ],
)
def test_bad_schedules(method, message, backend):
    with pytest.raises(gp.InputError, match=message):
        sweeps(awkward_system(), method, 5, backend=backend)
