"""``max_memory`` holds: a solve stays within it, or is refused."""

import os
import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import gpuproj as gp
from gpuproj import Flagging, Method, methods, select

from ..helpers import assert_close, output_of, start, sweeps
from .test_streaming import Counted

M, N = 30_000, 3000
SPARE = 2**21  # the uncounted megabyte, and Python's own objects


def tall(dtype="f8"):
    return gp.generators.sparse(M, N, 30, kind="slabs", dtype=dtype)[0]


def wide():
    return gp.generators.sparse(500, 100_000, 300, kind="equalities")[0]


def source():
    problem = tall()
    return gp.Problem(Counted(problem.A), problem.lower, problem.upper)


def shared():
    problem = tall("f4")
    return problem.replace(upper=problem.upper + np.arange(8)[:, None])


def stacked():
    return gp.generators.dense(100, 50, kind="equalities", batch=200)[0]


def diagonal():
    g = abs(tall().A)
    return Method(
        weights=gp.Diagonal(g @ sparse.diags_array(1 / np.maximum(g.sum(axis=0), 1e-300)))
    )


def balls():
    return gp.Problem.intersection(
        [gp.sets.Ball(np.full(20_000, i / 100), 1) for i in range(1, 99)]
    )


CASES = [
    (balls, lambda: "cimmino", {}),
    (balls, lambda: methods.bicav(10), {}),
    (tall, lambda: Method(6, weights="landweber", order=lambda k: [k]), {}),
    (tall, diagonal, {}),
    (tall, lambda: methods.sart(500, order="shuffled", flagging=Flagging()), {}),
    (tall, lambda: Method([range(0, M, 2), range(1, M, 2)], select=select.Top(9)), {}),
    (tall, lambda: "auto", {"dtype": "float32"}),
    (wide, lambda: methods.sart(10, strings=2), {}),
    (wide, lambda: "accelerated", {}),
    (source, lambda: "sirt", {}),
    (source, lambda: "bicav", {}),
    (shared, lambda: "cav", {}),
    (shared, lambda: "accelerated", {}),
    (stacked, lambda: Method(4, weights="landweber"), {}),
    (stacked, lambda: "auto", {}),
]


def peak_of(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def with_least_memory(make, work, doublings=0.5):
    """The result of ``work(problem, limit)``, which must keep to the least limit that it takes."""
    for limit in 2 ** np.arange(21, 28, doublings):
        try:
            result, peak = peak_of(partial(work, make(), limit))
        except gp.InputError as error:
            assert "needs at least" in str(error)
        else:
            assert peak <= limit + SPARE
            return result
    raise AssertionError("no limit was accepted")


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize(("make", "make_method", "options"), CASES)
def test_the_least_memory_that_is_accepted_is_enough(make, make_method, options, backend):
    method, options = make_method(), options | {"backend": backend}
    expected = sweeps(make(), method, 2, **options)
    result = with_least_memory(
        make, lambda problem, limit: sweeps(problem, method, 2, max_memory=limit, **options)
    )
    if method != "auto":  # which skips its rows when they are streamed
        assert_close(result.x, expected.x, 1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_a_wide_batch_of_fits_keeps_to_it_in_every_phase(backend, dtype):
    a, b = gp.generators.sparse(20, 20_000, 600, kind="equalities")[0].A, start(12, 20)
    x0, high = start(12, 20_000), np.full((12, 20_000), np.inf)
    x0[0], high[1] = 0, 1  # the first needs no shortening, and the second has a box
    problem = gp.Problem.equalities(a, b, bounds=(None, high))

    def fit(problem, limit):
        return gp.fit(problem, x0=x0, max_memory=limit, backend=backend, dtype=dtype)

    result = with_least_memory(lambda: problem, fit, doublings=0.05)
    assert result.success.all() and "shortening" in result.method


def test_polishing_makes_do_with_what_is_allowed(without_presolve):
    a = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(550, 550))
    problem = gp.Problem.equalities(a, np.full(550, 1e-3))
    gp.solve(problem)  # for the imports
    result, peak = peak_of(lambda: gp.solve(problem, max_memory="3MB"))
    assert (
        result.success and "polishing" in result.method and peak < 2e6
    )  # a dense factor has 2.4 MB


def test_what_earlier_solves_kept_counts_too():
    problem = tall()
    for size in range(1000, 1040):
        sweeps(problem, methods.bicav(size), 1)
    assert problem._operator.store.nbytes > 9e6
    sweeps(problem, "cav", 1, max_memory="6MB")
    assert problem._operator.store.nbytes < 6e6


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize("limit", [100_000, 250_000, 400_000])
def test_the_device_holds_no_more_than_is_allowed(machine, monkeypatch, limit, deterministic):
    problem = gp.generators.sparse(300, 100, 50)[0]  # 180 kB
    before = machine.used_bytes
    monkeypatch.setattr("gpuproj.engines.memory._UNCOUNTED", 0)
    monkeypatch.setattr("gpuproj.engines.cuda.transfers._LEAST_BYTES", 1)
    machine.peak_bytes = before
    sweeps(problem, "cav", 1, backend="cuda", max_memory=limit, deterministic=deterministic)
    assert machine.peak_bytes - before <= limit


@pytest.mark.parametrize(
    "method", ["kaczmarz", "cav", methods.cav(step=gp.steps.Overshoot())], ids=str
)
def test_sets_on_a_few_coordinates_cost_only_those(method):
    def disc(i):
        on_two = gp.sets.OnCoordinates(gp.sets.Ball([3, 4], 0), [2 * i, 2 * i + 1])
        return gp.sets.Enlargement(on_two, 2.5)

    problem = gp.Problem.intersection([disc(i) for i in range(200)], 100_000)
    result, peak = peak_of(lambda: sweeps(problem, method, 1))
    assert peak < 12e6  # a vector of that length for each set would take 160 MB
    length = 2.5 if isinstance(method, str) else 2.75
    assert_close(result.x[:400], np.tile([0.6, 0.8], 200) * length)
    assert not result.x[400:].any()


@pytest.mark.skipif(not os.path.exists("/proc/self/clear_refs"), reason="this reads Linux's peak")
@pytest.mark.parametrize(
    ("members", "method", "limit"), [(5, "accelerated()", 75e6), (2, "sart(500, strings=2)", 30e6)]
)
def test_the_kernels_lanes_count_too(members, method, limit):
    code = f"""
import numpy as np, gpuproj as gp
from bench.core import with_added_peak
x0 = np.ones(({members}, 200_000))
solve = lambda problem, **options: gp.solve(
    problem, gp.methods.{method}, tol=0, max_sweeps=3, backend="cpu", threads=2, **options
)
solve(gp.generators.sparse(2000, 50, 5, kind="equalities")[0])  # for the imports
problem = gp.generators.sparse(2000, 200_000, 40, kind="equalities")[0]
result, peak = with_added_peak(lambda: solve(problem, x0=x0, max_memory={limit}))
assert np.allclose(result.x, solve(problem, x0=x0).x)
print(peak)
"""
    assert int(output_of(code)) <= limit + SPARE


@pytest.mark.parametrize(
    ("dtype", "batch", "advice"),
    [
        ("float32", (), "raise max_memory"),
        ("float64", (), "use float32, or raise max_memory"),
        ("float32", (2,), "solve fewer members at a time, or raise max_memory"),
    ],
)
def test_a_shortage_advises_only_what_would_help(dtype, batch, advice):
    problem = gp.Problem.equalities(np.eye(50), np.ones((*batch, 50)))
    with pytest.raises(gp.InputError, match=f"is allowed; {advice}$"):
        gp.solve(problem, dtype=dtype, max_memory=100)
