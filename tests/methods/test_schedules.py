"""Schedules that advance by step, and weights that vary with the sweep, against loops by hand."""

import numpy as np
import pytest
from scipy import sparse

import gpuproj as gp
from gpuproj import ByStep, Diagonal, Method, methods, sets, steps

from ..helpers import assert_close, half_turn, start, sweeps

RNG = np.random.default_rng(0)
A = RNG.normal(size=(7, 4)) * (RNG.random((7, 4)) < 0.7)
B = RNG.normal(size=(2, 7))
EQUALITIES = gp.Problem.equalities(sparse.csr_array(A), B)
SQUARES = (A * A).sum(axis=1)


def falling(k):
    return 1.9 / (k + 1) ** 0.5


def by_hand(blocks, multiples, a=A, b=B):
    """``multiples(k, rows, r)`` gives the multiple of each row that step k adds to x."""
    x = np.zeros((len(b), a.shape[1]))
    for k, rows in enumerate(blocks):
        x += multiples(k, rows, b[:, rows] - x @ a[rows].T) @ a[rows]
    return x


def test_relaxation_and_radius_by_step(compiled):
    def multiples(k, rows, r):
        past = np.sign(r) * SQUARES[rows] ** 0.5 / (k + 2)
        return falling(k) * (r + past) / SQUARES[rows] / len(rows)

    parts = {"relaxation": ByStep(falling), "step": steps.Overshoot(ByStep(lambda k: 1 / (k + 2)))}
    for blocks in ([[i] for i in range(7)], [[0, 1, 2], [3, 4, 5], [6]]):
        method = Method(len(blocks[0]), "symmetric", **parts)
        expected = by_hand(blocks + blocks[::-1] + blocks, multiples)
        assert_close(sweeps(EQUALITIES, method, 3, **compiled).x, expected)


def test_a_schedule_by_step_beside_one_by_sweep(backend):
    lists = [[3, 0], [], [1, 1, 6, 2], [5]]
    sweep_of = [k for k, blocks in enumerate(lists) for _ in blocks]
    expected = by_hand(
        [[row] for blocks in lists for row in blocks],
        lambda k, rows, r: falling(sweep_of[k]) * (r + np.sign(r) / (k + 1)) / SQUARES[rows],
    )
    margin = steps.Margin(ByStep(lambda k: 1 / (k + 1)))
    method = Method(1, lists.__getitem__, step=margin, relaxation=falling)
    assert_close(sweeps(EQUALITIES, method, 4, backend=backend).x, expected)


def test_szwarcs_coefficients_by_step(backend):
    def beta(k):
        return np.random.default_rng(k).random(7) / 2

    expected = by_hand(
        [[0, 1, 2, 3], [4, 5, 6]] * 2, lambda k, rows, r: beta(k)[rows] * r / SQUARES[rows]
    )
    assert_close(
        sweeps(EQUALITIES, Method(4, weights=ByStep(beta)), 2, backend=backend).x, expected
    )


def test_the_disjoint_order_numbers_its_rows_too(backend):
    method = methods.kaczmarz(order="disjoint", relaxation=ByStep(lambda k: 1 / (k + 1)))
    x = sweeps(gp.Problem.equalities(sparse.eye_array(4), 12), method, 1, backend=backend).x
    assert x.tolist() == [12, 6, 4, 3]


def test_a_resting_block_keeps_its_number(backend):
    relaxation = ByStep(lambda k: [1, 0.5, 1, 0.25][k])
    method = methods.kaczmarz(relaxation=relaxation, flagging=gp.Flagging(0.0))
    result = sweeps(gp.Problem.equalities(np.eye(2), [0, 8]), method, 2, backend=backend)
    assert result.x.tolist() == [0, 5] and result.rows_read == 3


def test_by_step_on_a_scan_and_on_sets(backend):
    geometry, b = half_turn(3, 5), abs(start(2, 15))
    a = geometry.matrix(np.float64).toarray()
    expected = by_hand(
        list(np.arange(15).reshape(3, 5)) * 2,
        lambda k, rows, r: falling(k) * r / (a[rows] ** 2).sum(axis=1) / 5,
        a,
        b,
    )
    scan, method = gp.Problem.equalities(geometry, b), Method(5, relaxation=ByStep(falling))
    assert_close(sweeps(scan, method, 2, backend=backend, dtype="float64").x, expected, 1e-6)
    problem = gp.Problem([[1]], lower=8, sets=[sets.Ball([0], 1)])
    method = methods.kaczmarz(relaxation=ByStep(lambda k: 0.5**k))
    assert sweeps(problem, method, 2, backend=backend).x.tolist() == [5.375 - 4.375 / 8]


def test_a_constant_by_step_changes_nothing():
    problem, _ = gp.generators.dense(30, 6, batch=20)
    for parts in ({}, {"flagging": gp.Flagging()}):
        plain, stepped = (
            gp.solve(problem, Method(4, "shuffled", relaxation=value, **parts))
            for value in (1.7, ByStep(lambda k: 1.7))
        )
        assert_close(stepped.x, plain.x)
        for name in ("status", "sweeps", "steps", "rows_read"):
            assert getattr(stepped, name).tolist() == getattr(plain, name).tolist()


def varying_g(k):
    """One row sits out each sweep."""
    g = (A != 0) * np.random.default_rng(k).uniform(0.2, 1, A.shape)
    g[k % 7] = 0
    return g / g.sum(axis=0)


def test_diagonal_weights_that_vary_are_the_papers_algorithm(backend):
    """Censor and Elfving's (3.3), with each oblique projection written out."""
    x = np.zeros((2, 4))
    for k in range(4):
        mean = 0
        for a, b, g in zip(A, B.T, varying_g(k), strict=True):
            if g.any():
                direction = np.divide(a, g, out=np.zeros(4), where=g > 0)
                mean += g * (x + np.outer((b - x @ a) / (a @ direction), direction))
        x += 0.9 * (mean - x)
    method = Method(weights=Diagonal(varying_g), relaxation=0.9)
    assert_close(sweeps(EQUALITIES, method, 4, backend=backend).x, x)
    found = gp.compare(EQUALITIES, {"m": method}, steps=4, reference=x, backend=backend)
    assert found.table["distance_q75"][-1] < 1e-12


def test_a_set_may_sit_out(backend):
    problem = gp.Problem([[1, 0]], lower=3, sets=[sets.Ball([3, 4], 1)])
    method = Method(weights=Diagonal(lambda k: [[0, 0], [1, 1]] if k else [[1, 1], [0, 0]]))
    assert sweeps(problem, method, 1, backend=backend).x.tolist() == [3, 0]
    assert_close(sweeps(problem, method, 2, backend=backend).x, [3, 3])


@pytest.mark.parametrize(
    "method",
    [
        Method(2, "shuffled", relaxation=ByStep(falling), flagging=gp.Flagging(0.2)),
        Method(1, lambda k: range(k % 7), step=steps.Margin(ByStep(falling))),
        Method(weights=Diagonal(varying_g)),
    ],
)
def test_a_checkpoint_resumes_exactly(method, tmp_path):
    sweeps(EQUALITIES, method, 5, checkpoint=tmp_path / "c")
    resumed = sweeps(EQUALITIES, method, 9, checkpoint=tmp_path / "c")
    assert np.array_equal(resumed.x, sweeps(EQUALITIES, method, 9).x)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (Method(2, relaxation=falling), Method(2, relaxation=ByStep(falling))),
        (Method(weights=lambda k: np.full(7, 0.1)), Method(weights=Diagonal(varying_g))),
    ],
)
def test_a_checkpoint_tells_the_kinds_of_schedule_apart(one, other, tmp_path):
    sweeps(EQUALITIES, one, 1, checkpoint=tmp_path / "c")
    with pytest.raises(gp.InputError, match="method"):
        sweeps(EQUALITIES, other, 2, checkpoint=tmp_path / "c")


def test_labels():
    assert str(methods.finite(ByStep(falling))).startswith("finite(ByStep(falling#")
    assert repr(Method(weights=Diagonal(varying_g))).startswith(
        "Method(weights=Diagonal(varying_g#"
    )
    assert Method(weights=Diagonal(varying_g)) == Method(weights=Diagonal(varying_g))


def spoilt(change):
    return Method(weights=Diagonal(lambda k: change(varying_g(k)) if k == 2 else varying_g(k)))


def one_entry_moved(g):
    j = np.flatnonzero(A[0] * A[1])[0]
    g[0, j], g[1, j] = 0, g[0, j] + g[1, j]
    return g


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ByStep(1.0), "must be a function"),
        (lambda: Method(1, ByStep(range)), "takes no ByStep"),
        (lambda: Method(1, strings=2, relaxation=ByStep(falling)), "side by side"),
        (lambda: Method(1, relaxation=ByStep(lambda k: 1 + (k == 9) * 2)), "at step 9 is 3"),
        (lambda: Method(1, step=steps.Overshoot(ByStep(lambda k: 8 - k))), "radius at step 9"),
        (lambda: Method(4, weights=ByStep(lambda k: np.full(7, k / 3))), r"\(2\) .* in block 0"),
        (
            lambda: Method(
                4, weights=lambda k: np.full(7, 0.5), relaxation=ByStep(lambda k: 1 + k / 2)
            ),
            "sums to 2.25 in block 1",
        ),
        (lambda: Diagonal(ByStep(varying_g)), "takes no ByStep"),
        (lambda: Method(weights=Diagonal(varying_g), momentum=True), "fixed weights"),
        (lambda: spoilt(lambda g: 2 * g), "in sweep 2, column .* sums to 2"),
        (lambda: spoilt(lambda g: -g), "in sweep 2, .* must be >= 0"),
        (lambda: spoilt(lambda g: g[1:]), "in sweep 2, .* has shape"),
        (lambda: spoilt(one_entry_moved), r"in sweep 2, g\[0, .* is 0"),
        (lambda: Method(weights=Diagonal(varying_g(0))), "positive where A is"),
        (lambda: gp.theory.proximity_function(EQUALITIES, 0, Diagonal(varying_g)), "stay the same"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(gp.InputError, match=message):
        sweeps(EQUALITIES, make(), 4)
