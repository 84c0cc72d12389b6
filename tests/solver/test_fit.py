"""`fit` against answers worked by hand, and those of NumPy and SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import aslinearoperator

import gpuproj as gp

from ..helpers import assert_close, half_turn, start

HOST = pytest.mark.parametrize("backend", ["numpy", "cpu"])


def noisy(m, n, seed=0, rank=None, condition=1.0, decades=0):
    """A, and a b that it cannot reach. The columns' sizes span so many decades."""
    rng = np.random.default_rng(seed)
    if rank is None:
        u, _, v = np.linalg.svd(rng.normal(size=(m, n)), full_matrices=False)
        a = u * np.geomspace(1, 0.5 / condition, min(m, n)) @ v
    else:  # small integers and powers of two, so that the rank is exact
        a = 1.0 * rng.integers(-3, 4, (m, rank)) @ rng.integers(-3, 4, (rank, n))
    sizes = 2.0 ** np.round(np.log2(10) * decades * rng.uniform(-0.5, 0.5, n))
    return a * sizes, a @ rng.normal(size=n) + 0.1 * rng.normal(size=m)


def shortest(a, b):
    return np.linalg.lstsq(a, b, rcond=1e-13)[0]


def misfit(problem, x):
    v = problem.A @ x
    return np.linalg.norm(v - v.clip(problem.lower, problem.upper))


def test_by_hand(backend):
    # The rows keep their units: (x - 1)^2 + (2 x - 4)^2 is least at 9 / 5.
    result = gp.fit(gp.Problem.equalities([[1], [2]], [1, 4]), backend=backend)
    assert result.success and result.status == "optimal" and result.certificate is None
    assert_close([result.x[0], result.violation], [1.8, 0.8])
    # x + y >= 4 and x <= 1 conflict for y <= 1, and share the miss. The last row holds.
    rows = [[1, 1], [1, 0], [0, 1]], [4, -np.inf, -5], [np.inf, 1, 5]
    assert_close(gp.fit(gp.Problem(*rows, bounds=(None, [9, 1])), backend=backend).x, [2, 1])


def test_the_shortest_solution_by_hand(backend):
    problem = gp.Problem.equalities([[1, 2, 0], [2, 4, 0]], [5, 10])
    result = gp.fit(problem, x0=[7, -3, 4], backend=backend)
    assert result.status == "feasible"
    assert_close(result.x, [1, 2, 0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("decades", [0, 5])
@pytest.mark.parametrize("rank", [None, 6])
@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
@HOST
def test_equalities_end_at_the_shortest_fit(backend, shape, rank, decades, seed):
    a, b = noisy(*shape, seed, rank, decades=decades)
    problem = gp.Problem.equalities(sparse.csr_array(a) if seed % 2 else a, b)
    result = gp.fit(problem, x0=start(shape[1]) if seed == 2 else None, backend=backend)
    assert result.success
    assert_close(result.x, shortest(a, b), 1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("as_given", [np.array, sparse.csr_array])
def test_threads_share_rows_that_fill_no_whole_vector(as_given, threads, dtype):
    a, b = noisy(1003, 71)
    a = a.astype(dtype)
    problem = gp.Problem.equalities(as_given(a), b)
    result = gp.fit(problem, backend="cpu", threads=threads, dtype="float64")
    assert result.success and result.method == "fit: conjugate gradients"
    assert_close(result.x, shortest(a.astype(float), b), 1e-10)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("most_sweeps", [3, None])
@pytest.mark.parametrize(("rank", "decades"), [(None, 0), (None, 5), (6, 5)])
def test_the_violation_is_that_of_the_x_returned(rank, decades, most_sweeps, dtype):
    a, b = noisy(30, 12, rank=rank, decades=decades)
    result = gp.fit(gp.Problem.equalities(a, [b, -2 * b]), max_sweeps=most_sweeps, dtype=dtype)
    assert_close(result.violation, abs(result.x @ a.T - [b, -2 * b]).max(axis=1), 1e-12)


@HOST
def test_noise_in_a_spent_gradient_does_not_lengthen_x(backend):
    for seed in range(60):
        row = noisy(1, 11, seed, rank=1, decades=6)[0][0]
        a, b = np.array([0 * row, row]), [1e-3, 30 + seed / 7]
        assert_close(gp.fit(gp.Problem.equalities(a, b), backend=backend).x, shortest(a, b), 1e-9)


@HOST
def test_rows_whose_limits_are_all_zero(backend):
    a, low = start(4, 12), [1] + [-np.inf] * 11
    result = gp.fit(gp.Problem(a, 0, 0, bounds=(low, None)), backend=backend)
    assert result.status == "feasible" and result.x[0] >= 1 and abs(a @ result.x).max() < 1e-12
    result = gp.fit(gp.Problem(a, 0, 0), x0=start(12, seed=2), backend=backend)
    assert result.status == "feasible" and abs(result.x).max() < 1e-12


@HOST
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_start_beside_limits_of_zero_ends_feasible(backend, dtype):
    rng = np.random.default_rng(0)
    only_zero = gp.Problem.inequalities(rng.normal(size=(40, 8)), 0)
    result = gp.fit(only_zero, x0=rng.normal(size=(6, 8)), dtype=dtype, backend=backend)
    assert (result.status == "feasible").all() and abs(result.x).max() < 1e-12
    a = rng.normal(size=(4, 12))
    in_a_box = gp.Problem(a, 0, 0, bounds=(-5e4, 5e4))
    result = gp.fit(in_a_box, x0=start(12), dtype=dtype, backend=backend)
    assert result.status == "feasible" and abs(a @ result.x).max() <= 1e-6
    result = gp.fit(in_a_box, x0=1e4 * start(12), dtype=dtype, backend=backend)
    assert result.success == (dtype == "float64")  # float32 rounds so large an x by more than tol


@pytest.mark.parametrize("condition", [1e3, 1e6, 1e8])
@HOST
def test_ill_conditioned_columns(backend, condition):
    a, b = noisy(60, 25, condition=condition)
    result = gp.fit(gp.Problem.equalities(a, b), backend=backend)
    assert result.success
    assert_close(result.x, shortest(a, b), 1e-5)


@pytest.mark.parametrize("bounds", [None, (-1e9, 1e9)])
@HOST
def test_a_polynomial_of_high_degree(backend, bounds):
    a, b = np.vander(np.linspace(0, 1, 80), 11), start(80)
    result = gp.fit(gp.Problem.equalities(a, b, bounds=bounds), backend=backend)
    assert result.success
    assert_close(result.x, shortest(a, b), 1e-6)


@pytest.mark.parametrize("size", [1e-100, 1e-9, 1e100])
@HOST
def test_the_size_of_the_data_does_not_matter(backend, size):
    a, b = noisy(20, 8)
    result = gp.fit(gp.Problem.equalities(a, size * b), backend=backend)
    assert result.success
    assert_close(result.x / size, shortest(a, b), 1e-9)


@pytest.mark.parametrize("seed", range(4))
@HOST
def test_nonnegative_fits_are_those_of_nnls(backend, seed):
    a, b = noisy(40, 15, seed, condition=10.0**seed, decades=4)
    result, expected = gp.fit(gp.Problem(a, b, b, bounds=(0, None)), backend=backend), nnls(a, b)[0]
    assert result.success and np.array_equal(result.x == 0, expected == 0)
    assert_close(result.x, expected, 1e-7)


@pytest.mark.parametrize("seed", range(12))
@HOST
def test_ranged_rows_in_a_box(backend, seed):
    """The reference has a bounded unknown for the value of each row."""
    a, b = noisy(24, 9, seed, rank=5 if seed % 3 else None, decades=seed % 4)
    lower, upper = b - 0.01, b + 0.02
    lower[::4], upper[1::4] = -np.inf, np.inf
    problem = gp.Problem(sparse.csr_array(a), lower, upper, bounds=(-0.3, 0.5))
    ends = np.append([-0.3] * 9, lower), np.append([0.5] * 9, upper)
    expected = lsq_linear(np.hstack([a, -np.eye(24)]), np.zeros(24), ends, "bvls", 1e-14).x[:9]
    result = gp.fit(problem, backend=backend)
    assert result.success and result.x.min() >= -0.3 and result.x.max() <= 0.5
    assert_close(misfit(problem, result.x), misfit(problem, expected), 1e-9)


def test_all_but_dependent_columns_are_fitted_or_are_no_success():
    messages = ""
    for seed, condition in enumerate([1e12] * 10 + [3e12] * 14):  # rounding decides which succeed
        a, b = noisy(60, 25, seed, condition=condition)
        result = gp.fit(gp.Problem.equalities(a, b), max_sweeps=5000)
        messages += result.message
        assert np.isfinite(result.x).all()
        if result.success:
            assert_close(result.x, shortest(a, b), 1e-3)  # a few times eps * condition
    assert "all but dependent" in messages


def test_each_member_of_a_batch_is_fitted(backend):
    a, b = noisy(12, 4)
    low = [[-np.inf] * 4, [0] * 4, [-np.inf] * 4]
    problem = gp.Problem.equalities(a, [b, -b, a @ np.ones(4)], bounds=(low, None))
    result = gp.fit(problem, backend=backend)
    assert result.status.tolist() == ["optimal", "optimal", "feasible"] and result.success.all()
    assert_close(result.x, [shortest(a, b), nnls(a, -b)[0], np.ones(4)], 1e-9)


@HOST
def test_members_with_matrices_of_their_own(backend):
    systems = [noisy(14, 6), noisy(14, 6, 1, rank=3, decades=4), noisy(14, 6, 2, condition=1e5)]
    a, b = map(np.array, zip(*systems, strict=True))
    for member, system in zip(gp.fit(gp.Problem(a, b, b), backend=backend), systems, strict=True):
        assert member.success
        assert_close(member.x, shortest(*system), 1e-6)


@pytest.mark.parametrize("rank", [None, 5])
def test_an_operator_with_only_products(rank):
    a, b = noisy(30, 12, rank=rank, decades=3)
    problem = gp.Problem.equalities(aslinearoperator(a), b)
    assert_close(gp.fit(problem).x, shortest(a, b), 1e-7)
    assert_close(a @ gp.fit(problem.replace(bounds=(0, None))).x, a @ nnls(a, b)[0], 1e-7)


def test_a_scan():
    scan = half_turn(16, 8, size=5)
    b = scan.project(start(5, 5)).ravel() + start(128, seed=2)
    result = gp.fit(gp.Problem.equalities(scan, b))
    assert result.success
    assert_close(result.x, shortest(scan.matrix(np.float64).toarray(), b), 1e-4)


def test_streamed_rows(tmp_path):
    problem = gp.generators.sparse(4000, 50, 40, kind="equalities", consistent=False)[0]
    gp.io.write_problem(tmp_path / "saved.npz", problem)
    result = gp.fit(gp.io.read_problem(tmp_path / "saved.npz", mmap=True), max_memory="1MB")
    assert result.success
    assert_close(result.x, shortest(problem.A.toarray(), problem.lower), 1e-9)


@HOST
def test_float32(backend):
    a, b = noisy(31, 13)
    a = a.astype(np.float32)
    result = gp.fit(gp.Problem.equalities(a, b), backend=backend)
    assert result.success and result.x.dtype == np.float32
    assert_close(result.x, shortest(a.astype(float), b), 1e-6)
    delicate = gp.Problem.equalities(*noisy(30, 12, condition=1e8))
    result = gp.fit(delicate, dtype="float32", backend=backend)
    assert result.status == "stalled" and "float64" in result.message


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (3, 2)])
@HOST
def test_nothing_to_fit(backend, shape):
    problem = gp.Problem.equalities(np.zeros(shape), np.ones(shape[0]))
    result = gp.fit(problem, x0=np.ones(shape[1]), backend=backend)
    assert result.success and not result.x.any() and result.violation == min(shape[0], 1)


def test_a_fit_that_is_cut_short_is_no_success():
    a, b = noisy(30, 12, condition=100)
    problem = gp.Problem.equalities(a, 1e-9 * b)  # so that every x is within tol
    assert gp.fit(problem, max_sweeps=2).status == "limit"
    assert gp.fit(problem, time_limit=0).status == "limit"
    stopped = gp.fit(problem, callback=lambda progress: progress.sweeps == 3)
    assert stopped.status == "stopped" and len(stopped.residuals) == 3
    assert_close(stopped.residuals[-1], misfit(problem, stopped.x))


@HOST
def test_a_checkpoint_resumes_in_every_phase(backend, tmp_path):
    problem, path = gp.Problem.equalities(*noisy(30, 12, rank=6, decades=5)), tmp_path / "saved"
    whole = gp.fit(problem, backend=backend)
    assert "rank test" in whole.method and "shortening" in whole.method
    for sweeps in (*range(0, whole.sweeps, 4), None):
        resumed = gp.fit(problem, backend=backend, checkpoint=path, max_sweeps=sweeps)
    assert resumed.success and resumed.sweeps == whole.sweeps
    assert np.array_equal(resumed.x, whole.x)
    with pytest.raises(gp.InputError, match="of a fit, not a solve"):
        gp.solve(problem, backend=backend, checkpoint=path)


def test_the_result_can_be_saved(tmp_path):
    gp.io.write_result(tmp_path / "result.npz", gp.fit(gp.Problem.equalities([[1], [1]], [0, 2])))
    result = gp.io.read_result(tmp_path / "result.npz")
    assert result.status == "optimal" and result.success


def test_what_cannot_apply_is_refused():
    with pytest.raises(gp.InputError, match="no sets"):
        gp.fit(gp.Problem([[1, 1]], 0, 1, sets=[gp.sets.Ball([0, 0], 1)]))
    with pytest.raises(gp.InputError, match="no perturbation"):
        gp.fit(gp.Problem([[1, 1]], 0, 1), perturbation=gp.Perturbation(np.negative))
    with pytest.raises(gp.InputError, match="not a Problem"):
        gp.fit(np.eye(2))


def test_an_infeasible_solve_points_to_fit():
    assert "gpuproj.fit (--fit)" in gp.solve(gp.Problem.equalities([[1], [1]], [0, 2])).message


@HOST
def test_a_column_at_rest_in_a_box_stops_nothing(backend):
    exact = gp.Problem.equalities([[1, 2], [3, 4], [5, 7]], [3, 7, 12], bounds=(0, None))
    assert gp.fit(exact, x0=[1, 1], backend=backend).status == "feasible"
    for seed in range(20):
        a, b = start(40, 40, seed=seed), start(40, seed=seed + 50)
        result = gp.fit(gp.Problem.equalities(a, b, bounds=(-0.2, 0.3)), backend=backend)
        assert result.success
        assert_close(result.x, lsq_linear(a, b, (-0.2, 0.3), "bvls", 1e-14, max_iter=999).x, 1e-6)
