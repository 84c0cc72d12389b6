"""The cpu backend's own threads, and those of BLAS."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from scipy.sparse.linalg import LinearOperator

import gpuproj as gp
from gpuproj import _blas

from ..helpers import assert_close, half_turn, output_of, start, sweeps


@pytest.fixture(scope="module")
def scan():
    a = half_turn(16, 256).matrix(np.float64)
    return gp.Problem.equalities(a, a @ start(a.shape[1]))


@pytest.mark.parametrize("method", ["sirt", "kaczmarz", gp.methods.sart(256)], ids=str)
def test_far_more_threads_than_cores(scan, method):
    alone, many = (sweeps(scan, method, 16, backend="cpu", threads=count) for count in (1, 64))
    assert_close(many.x, alone.x)


def test_a_busy_machine_changes_no_bit(scan):
    def solve(_):
        return sweeps(scan, gp.methods.sart(256), 5, backend="cpu", threads=2).x

    expected = solve(0)
    with ThreadPoolExecutor(6) as pool:
        assert all(np.array_equal(x, expected) for x in pool.map(solve, range(12)))


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="this counts Linux's threads")
def test_threads_end_with_the_solve_and_a_forked_child_has_its_own():
    code = """
import os, time, numpy as np, gpuproj as gp
problem = gp.generators.sparse(40_000, 2_000, 20, kind="equalities")[0]
count = lambda: len(os.listdir("/proc/self/task"))
before, during = count(), []
solve = lambda: gp.solve(
    problem, "cav", tol=0, max_sweeps=50, backend="cpu", threads=3,
    callback=lambda _: during.append(count()),
).x
x = solve()
assert before < max(during) <= before + 4
deadline = time.monotonic() + 10
while count() > before:
    assert time.monotonic() < deadline
if not (child := os.fork()):
    os._exit(0 if np.array_equal(solve(), x) else 1)
print(os.waitpid(child, 0)[1])
"""
    assert output_of(code).strip() == "0"


def blas_threads():
    found = threadpoolctl.threadpool_info()
    return {library["num_threads"] for library in found if library["user_api"] == "blas"}


def test_blas_is_lowered_while_in_use_and_never_raised():
    with threadpoolctl.threadpool_limits(3, "blas"):
        with _blas.limited(8, order=5000):
            assert blas_threads() == {3}
        with _blas.limited(2, order=5000):
            assert blas_threads() == {2}
            with pytest.raises(KeyError), _blas.limited(2, order=10):
                assert blas_threads() == {1}
                raise KeyError
        assert blas_threads() == {3}


def test_threads_holds_the_blas_of_a_users_operator():
    seen = set()

    def product(v):
        seen.update(blas_threads())
        return v

    problem = gp.Problem.equalities(LinearOperator((3, 3), product, product, dtype=float), 1)
    with threadpoolctl.threadpool_limits(3, "blas"):
        seen.clear()
        assert gp.solve(problem, threads=1).success
        assert seen == {1} and blas_threads() == {3}
