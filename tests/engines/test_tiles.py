"""The cpu backend's tiled copies, at sizes that have several tiles and bands."""

import time
from functools import cache

import numpy as np
import pytest
from scipy import sparse

import gpuproj as gp
from gpuproj import Method, methods, select
from gpuproj.engines.cpu import tiles

from ..helpers import assert_close, half_turn, start, sweeps


@pytest.fixture
def made(monkeypatch):
    """The bytes of the copies that each solve has used."""
    sizes, tiles_for = [], tiles.tiles_for

    def recording(*arguments):
        copies = tiles_for(*arguments)
        sizes.append(copies.nbytes)
        return copies

    monkeypatch.setattr("gpuproj.engines.cpu.backend.tiles_for", recording)
    return sizes


@cache
def matrix(kind):
    if kind == "scan":
        return half_turn(24, 128).matrix(np.float64)
    rng = np.random.default_rng(0)
    m, n = (9_001, 70_003) if kind == "wide" else (70_003, 5_001)
    lengths = rng.integers(0, 90 if kind == "wide" else 12, m)
    lengths[600:1700] = 0  # whole bands with no entry
    lengths[5] = 3000
    rows = np.repeat(np.arange(m), lengths)
    columns = rng.integers(700, n, len(rows))
    a = sparse.csr_array((rng.normal(size=len(rows)), (rows, columns)), (m, n))
    shuffled = np.lexsort((rng.random(a.nnz), np.repeat(np.arange(m), np.diff(a.indptr))))
    arrays = a.data[shuffled], a.indices[shuffled].astype("i4"), a.indptr.astype("i4")
    return sparse.csr_array(arrays, (m, n))


def slabs(kind, members, dtype=np.float64):
    a = matrix(kind)
    b = start(members, a.shape[1]) @ a.T
    return gp.Problem(a.astype(dtype), b - 0.1, b + 0.1, bounds=(-1, 1))


@pytest.mark.parametrize("kind", ["scan", "wide", "tall"])
@pytest.mark.parametrize(
    ("members", "method", "dtype"),
    [
        (1, methods.sirt(), np.float32),
        (1, methods.accelerated(), np.float64),
        (3, Method(None, weights="drop", select=select.Threshold(0.3)), np.float64),
        (17, methods.cav(), np.float64),
        (35, methods.sirt(), np.float32),
    ],
    ids=str,
)
def test_they_give_the_reference_iterates(kind, members, method, dtype, made):
    problem, count = slabs(kind, members, dtype), tiles.sweeps_to_repay(members)
    result = sweeps(problem, method, count, backend="cpu", threads=3)
    expected = sweeps(problem, method, count, backend="numpy")
    tolerance = 1e-4 if dtype == np.float32 else 1e-9
    assert_close(result.x, expected.x, tolerance)
    assert_close(result.violation, expected.violation, tolerance)
    assert 0 < made[0] <= 2 * problem.A.nnz * (4 + np.dtype(dtype).itemsize)


def test_few_sweeps_few_rows_or_little_memory_do_without_them(made):
    problem = slabs("scan", 1)
    sweeps(problem, "sirt", 15, backend="cpu")
    assert gp.solve(problem, "sirt", tol=1e9, backend="cpu").success
    sweeps(problem, Method(None, select=select.Top(9)), 16, backend="cpu")
    assert made == []
    tight = sweeps(problem, "sirt", 16, backend="cpu", max_memory=12 * problem.A.nnz)
    roomy = sweeps(problem, "sirt", 16, backend="cpu")
    assert [size > 0 for size in made] == [False, True]
    assert_close(tight.x, roomy.x)


def test_a_pattern_with_no_locality_does_without_them(made):
    problem = gp.generators.sparse(70_000, 1_000_000, 3, kind="equalities")[0]
    result = sweeps(problem, "cimmino", 16, backend="cpu")
    assert made == [0]
    assert_close(result.x, sweeps(problem, "cimmino", 16, backend="numpy").x)


@pytest.mark.parametrize("tol", [0, 1e-12])
def test_a_solve_repeats_exactly_whether_or_not_they_were_there(tol, made, tmp_path):
    problem, options = slabs("scan", 1), {"tol": tol, "max_sweeps": 24, "backend": "cpu"}
    first, again = (gp.solve(problem, "sirt", **options) for _ in range(2))
    options["checkpoint"] = tmp_path / "state.npz"
    gp.solve(slabs("scan", 1), "sirt", callback=lambda progress: progress.sweeps == 9, **options)
    resumed = gp.solve(slabs("scan", 1), "sirt", **options)
    assert made[0] > 0
    assert np.array_equal(first.x, again.x) and np.array_equal(first.x, resumed.x)


def test_copies_cut_short_by_the_time_limit_are_not_kept(made):
    a = half_turn(90, 256).matrix()
    problem = gp.Problem.equalities(a, start(a.shape[0]))
    sweeps(problem, "sirt", 1, backend="cpu")  # so that the copies are all that is left to make
    began = time.monotonic()
    cut = sweeps(problem, "sirt", 10**6, backend="cpu", threads=1, time_limit=0.03)
    assert cut.status == "limit" and time.monotonic() - began < 5
    result = sweeps(problem, "sirt", 16, backend="cpu")
    assert made[-1] > 0
    assert_close(result.x, sweeps(problem, "sirt", 16, backend="cpu", max_memory=4 * a.nnz).x, 1e-4)
