"""One table of methods, run on every family of kernels against the reference."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse

import gpuproj as gp
from gpuproj import Flagging, Method, methods, select, steps

from ..helpers import assert_close, awkward_system, start, sweeps

M, N = 23, 11
UNEQUAL = [[0, 5, 9], list(range(1, 14)), [22], list(range(12, 22)), [5, 0]]
SHARES = np.random.default_rng(2).uniform(0, 2, M) * (np.arange(M) != 7)


def diagonal(size):
    """Random weights whose columns sum to 1 in each block."""
    g = np.random.default_rng(3).uniform(0.2, 1, (M, N))
    for first in range(0, M, size):
        g[first : first + size] /= g[first : first + size].sum(axis=0)
    return gp.Diagonal(g)


SELECTIONS = [select.Active(), select.Farthest(), select.Top(3), select.Threshold(0.4)]
STEPS = [steps.Valiant(), steps.Art3(), steps.Intrepid(), steps.Overshoot(), steps.Margin()]
STEPS += [steps.Overshoot(lambda k: 0.1 / (k + 1)), steps.Margin(0.05)]
WEIGHTS = ["uniform", "cav", "drop", "sart", "landweber", SHARES]

TABLE = [
    *methods.presets.PRESETS,
    *(Method(b, weights=w) for b in (1, 2, 6, UNEQUAL) for w in WEIGHTS),
    *(Method(b, weights=w, extrapolate=True) for b in (None, 2) for w in WEIGHTS[:4]),
    *(
        Method(b, select=s, proximity=p)
        for b, p in ((None, "distance"), (6, "residual"))
        for s in SELECTIONS
    ),
    *(Method(b, step=s) for b in (1, 6) for s in STEPS),
    *(Method(b, order=o) for b in (1, 4) for o in ("symmetric", "shuffled", "random", "spread")),
    *(Method(b, box="reflect", relaxation=1.7) for b in (None, 1, 2)),
    *(Method(b, strings=s) for b, s in ((1, 4), (4, 2), (6, 4))),
    *(Method(b, flagging=Flagging(t, 2)) for b, t in ((1, 0.1), (3, 0.3), (None, 0.1))),
    Method(weights=SHARES, select=select.Active()),
    Method(weights=diagonal(M)),
    Method(6, weights=diagonal(6)),
    Method(1, order="disjoint", relaxation=1.5),
    Method(1, order="disjoint", flagging=Flagging(0.05, 1), proximity="distance"),
    Method(4, order=lambda k: [5, 0, k % 6, 0]),
    Method(4, order=lambda k: [k] if k % 2 else []),
    Method(6, weights=lambda k: SHARES / (7 + k), relaxation=lambda k: 1 + 0.5 / (k + 1)),
    Method(1, weights=lambda k: SHARES * 0.9),
    Method(weights="cav", momentum=True),
    Method(
        UNEQUAL,
        "shuffled",
        select.Top(2),
        steps.Valiant(),
        "drop",
        1.3,
        True,
        Flagging(0.05, 1),
        "distance",
        "reflect",
        2,
    ),
]
SOME = [*TABLE[:15:2], *TABLE[17::6], *TABLE[-11:]]


def stacked(dense):
    problems = [awkward_system(seed) for seed in range(3)]
    a = np.array([p.A.toarray() for p in problems]) if dense else [p.A for p in problems]
    limits = ([getattr(p, name) for p in problems] for name in ("lower", "upper"))
    return gp.Problem(a, *limits, bounds=problems[0].bounds)


def shared(size):
    problem, shift = awkward_system(), 0.1 * start(size, M, seed=5)
    shift[:, 4] = 0
    low = -1 + 0.1 * start(size, N, seed=6).clip(-1, 1)
    return problem.replace(
        lower=problem.lower + shift, upper=problem.upper + shift, bounds=(low, problem.bounds[1])
    )


def wide_offsets():
    problem = awkward_system()
    a = problem.A.copy()
    a.indices, a.indptr = a.indices.astype(np.int64), a.indptr.astype(np.int64)
    return gp.Problem(a, problem.lower, problem.upper)


SYSTEMS = {
    "one": awkward_system,
    "shared by 5": lambda: shared(5),
    "shared by 35": lambda: shared(35),
    "sparse each": lambda: stacked(False),
    "dense each": lambda: stacked(True),
    "64-bit, no box": wide_offsets,
}


def run(system, method, **options):
    problem = SYSTEMS[system]()
    x0 = start(N) if problem.batch_size is None else start(problem.batch_size, N)
    return sweeps(problem, method, 4, x0=x0, seed=7, **options)


@cache
def reference(system, method):
    return run(system, method, backend="numpy")


def assert_conforms(system, method, options, relative=1e-10):
    actual, expected = run(system, method, **options), reference(system, method)
    assert_close(actual.x, expected.x, relative)
    assert np.allclose(actual.violation, expected.violation, 0, 100 * relative)
    for name in ("sweeps", "steps", "rows_read", "status"):
        assert np.array_equal(getattr(actual, name), getattr(expected, name)), name
    for name in ("history", "residuals"):
        assert_close(
            np.hstack(getattr(actual, name)), np.hstack(getattr(expected, name)), 10 * relative
        )


@pytest.mark.parametrize("method", TABLE, ids=str)
def test_every_part(method, compiled):
    assert_conforms("one", method, compiled)


@pytest.mark.parametrize("system", ["shared by 5", "sparse each"])
@pytest.mark.parametrize("method", SOME, ids=str)
def test_batches(method, system, compiled):
    assert_conforms(system, method, compiled)


@pytest.mark.parametrize("system", ["shared by 35", "dense each", "64-bit, no box"])
@pytest.mark.parametrize("method", ["kaczmarz", "accelerated", "sart", TABLE[-1]], ids=str)
def test_other_layouts(method, system, compiled):
    assert_conforms(system, method, compiled)


@pytest.mark.parametrize("system", ["one", "shared by 35"])
@pytest.mark.parametrize("method", ["arm", "sirt", "bicav", "accelerated"])
def test_float32(method, system, compiled):
    assert_conforms(system, method, compiled | {"dtype": "float32"}, 2e-5)


@pytest.mark.parametrize("t", [1, 2, 150, 299, 300, 301])
def test_top_breaks_ties_by_row_in_a_large_block(t, compiled):
    b = np.random.default_rng(t).integers(0, 4, 300) * (1 + 2.0**-40 * (np.arange(300) % 2))
    problem = gp.Problem.equalities(sparse.eye_array(300), b)
    expected, chosen = np.zeros(300), np.argsort(-b, kind="stable")[:t]
    expected[chosen] = b[chosen] / len(chosen)
    assert_close(sweeps(problem, Method(select=select.Top(t)), 1, **compiled).x, expected)


@pytest.mark.parametrize("method", ["kaczmarz", "cav", methods.sart(2, extrapolate=True)], ids=str)
def test_very_long_rows(method, compiled):
    a = start(4, 4200) * (np.arange(4200) < np.array([[4200], [7], [4097], [40]]))
    problem = gp.Problem.equalities(sparse.csr_array(a), start(2, 4))
    expected = sweeps(problem, method, 1, backend="numpy").x
    assert_close(sweeps(problem, method, 1, **compiled).x, expected)
