"""Awkward input works, and bad input is refused with its cause."""

import copy

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import gpuproj as gp

from ..helpers import assert_close, awkward_system, start, sweeps

INF, NAN = np.inf, np.nan
A = np.array([[1, 0, 1], [0, 1, 0], [1, 1, 0], [0, 0, 1]])
B = A @ [1, 2, 3]


def csr(values, columns, offsets, shape=(2, 3)):
    a = sparse.csr_array(shape)
    a.data, a.indices, a.indptr = np.array(values, float), np.array(columns), np.array(offsets)
    return a


def read_only(array):
    array = np.array(array, float)
    array.flags.writeable = False
    return array


def big_endian(a):
    a = sparse.csr_array(a)
    a.data, a.indices, a.indptr = (
        a.data.astype(">f8"),
        a.indices.astype(">i4"),
        a.indptr.astype(">i8"),
    )
    return a


FORMS = {
    "list": (A.tolist(), B.tolist()),
    "boolean": (A.astype(bool), B.astype(np.uint8)),
    "read-only": (read_only(A), read_only(B)),
    "strided": (np.repeat(A, 2, axis=1).astype(float)[:, ::2], np.repeat(B, 2)[::2]),
    "Fortran": (np.asfortranarray(A, float), B),
    "big-endian": (A.astype(">f8"), B.astype(">f4")),
    "big-endian CSR": (big_endian(A), B),
    "column": (sparse.csr_matrix(A), B[:, None]),
    "sparse b": (sparse.csr_array(A.astype(bool)), sparse.csr_array(B[:, None])),
    "duplicates, unsorted": (
        csr([1, 0.5, 0.5, 1, 1, 1, 0, 1], [2, 0, 0, 1, 1, 0, 0, 2], [0, 3, 4, 6, 8], (4, 3)),
        B,
    ),
    **{
        form: (sparse.csr_array(A).asformat(form), B)
        for form in ("csc", "coo", "lil", "dok", "dia", "bsr")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_system_agree_and_are_left_unchanged(form, backend):
    a, b = FORMS[form]
    before, x0 = copy.deepcopy((a, b)), np.ones(3)
    result = sweeps(gp.Problem.equalities(a, b), "cav", 3, x0=x0, backend=backend)
    assert_close(result.x, sweeps(gp.Problem.equalities(A, B), "cav", 3, x0=[1, 1, 1]).x)
    assert x0.tolist() == [1, 1, 1]
    for old, new in zip(before, (a, b), strict=True):
        for name in ("data", "indices") if getattr(old, "format", "") == "csr" else ():
            assert np.array_equal(getattr(old, name), getattr(new, name))
        assert (old != new).sum() == 0 if sparse.issparse(old) else np.array_equal(old, new)


def broken(form, name, value):
    a = sparse.csr_array(A).asformat(form)
    getattr(a, name)[0] = value
    return a


BAD = [
    (lambda: gp.Problem([1, 2]), r"shape \(2,\)"),
    (lambda: gp.Problem([[1, 2], [3]]), "rectangular"),
    (lambda: gp.Problem("A"), "real numbers"),
    (lambda: gp.Problem(None), "real numbers"),
    (lambda: gp.Problem([[1, 2], [3, NAN]]), r"A\[1, 1\] is nan"),
    (lambda: gp.Problem([[[1.0]], [[INF]]]), r"A\[1, 0, 0\] is inf"),
    (lambda: gp.Problem([[1e200]]), "at most 1e\\+150"),
    (lambda: gp.Problem(A * 1j), "complex"),
    (lambda: gp.Problem(sparse.csr_array(A * 1j)), "complex"),
    (lambda: gp.Problem(csr([1, 1], [0, 3], [0, 1, 2])), r"indices\[1\] is 3.*out of range"),
    (lambda: gp.Problem(csr([1, 1], [0, 2**32], [0, 1, 2])), "out of range"),
    (lambda: gp.Problem(broken("csr", "indices", -1)), "out of range"),
    (lambda: gp.Problem(broken("csc", "indices", 99)), "out of range"),
    (lambda: gp.Problem(broken("coo", "row", 99)), "out of range"),
    (lambda: gp.Problem(csr([1, 1], [0, 1], [0, 2, 1])), r"indptr\[2\] is below"),
    (lambda: gp.Problem(csr([1, 1], [0, 1], [0, 1, 9])), "runs from 0 to 9"),
    (lambda: gp.Problem(csr([1, 1], [0, 1], [0, 2])), "needs 3 entries"),
    (lambda: gp.Problem([sparse.eye_array(2), sparse.eye_array(3)]), "solve_many"),
    (lambda: gp.Problem(A, [0, 2, 0, 0], 1), r"lower\[1\] = 2 is above upper\[1\] = 1"),
    (lambda: gp.Problem(A, [0, 0, NAN, 0]), r"lower\[2\] is nan"),
    (lambda: gp.Problem(A, INF), r"lower\[0\] is inf"),
    (lambda: gp.Problem(A, np.zeros((2, 4)), np.ones((3, 4))), "batch sizes differ"),
    (lambda: gp.Problem.equalities(A, [1, 2]), r"b has shape \(2,\), but A has 4 rows"),
    (lambda: gp.Problem.equalities(A, [1, 2, INF, 0]), r"b\[2\] is inf"),
    (lambda: gp.Problem.inequalities(A, -INF), r"b\[0\] is -inf"),
    (lambda: gp.Problem.slabs(A, B, -1), "half_width"),
    (lambda: gp.Problem(A, bounds=(1, 0)), "is above"),
    (lambda: gp.Problem(A, bounds=3), "pair"),
    (lambda: gp.Problem(A, bounds=([0, 0], None)), "3 columns"),
    (lambda: gp.Problem(A, row_names="ab"), "2 row_names"),
    (lambda: gp.Problem(A, sets=[gp.sets.Ball([0], 1)]), "does not fit"),
    (lambda: gp.solve(A), "not a Problem"),
]


@pytest.mark.parametrize(("make", "message"), BAD)
def test_bad_problems(make, message):
    with pytest.raises(gp.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kazmarz"}, "did you mean 'kaczmarz'"),
        ({"method": gp.methods.cav}, "a name or a Method"),
        ({"x0": [0, NAN, 0]}, r"x0\[1\] is nan"),
        ({"x0": [1e300] * 3, "dtype": "float32"}, "too large for float32"),
        ({"tol": -1}, "tol"),
        ({"tol": NAN}, "tol"),
        ({"max_sweeps": 1.5}, "max_sweeps"),
        ({"backend": "gpu"}, "unknown backend"),
        ({"dtype": "float16"}, "float32 or float64"),
        ({"threads": 0}, "threads"),
        ({"seed": -1}, "seed"),
        ({"callback": 1}, "callback"),
        ({"max_memory": "lots"}, "max_memory"),
        ({"method": gp.Method([[0, 1], [2, 4]])}, "names row 4"),
        ({"method": gp.Method([[0, 1], [3]])}, "row 2 is in none"),
        ({"method": gp.Method(weights=[1, 1])}, "needs 4"),
        ({"method": gp.Method(2, strings=3)}, "only 2 blocks"),
        ({"method": gp.Method(weights=gp.Diagonal(A))}, "sums to 2"),
        ({"method": gp.Method(weights=gp.Diagonal(np.eye(4, 3)))}, "must be positive where A is"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gp.InputError, match=message):
        gp.solve(gp.Problem.equalities(A, B), **options)


@pytest.mark.parametrize("method", ["auto", "kaczmarz", "sirt", "landweber", "motzkin", "finite"])
def test_empty_things(method, backend):
    def solve(a, *limits, **box):
        return gp.solve(gp.Problem(a, *limits, **box), method, backend=backend)

    assert solve(np.zeros((0, 3)), bounds=(1, 2)).x.tolist() == [1, 1, 1]
    assert solve(sparse.csr_array((0, 0))).success
    assert solve(sparse.csr_array((2, 0)), -1, 1).success
    assert solve(A).sweeps == 0
    for empty in (solve(A, np.zeros((0, 4))), solve(np.zeros((0, 4, 3)))):
        assert empty.x.shape == (0, 3) and empty.status.shape == empty.history.shape == (0,)
    for a in (sparse.csr_array((2, 0)), sparse.csr_array((2, 2))):
        hopeless = solve(a, [0, 3])
        assert hopeless.violation == 3
        assert hopeless.status == ("infeasible" if method == "auto" else "stalled")


@pytest.mark.parametrize("method", ["kaczmarz", "cav", "drop", "finite", "accelerated"])
def test_rows_from_1e_minus_25_to_1e25_in_float32(method, backend):
    plain = gp.generators.sparse(12, 6, 3, kind="equalities")[0]
    scale = np.logspace(-25, 25, 12)
    scaled = gp.Problem.equalities(
        (sparse.diags_array(scale) @ plain.A).astype("f4"), scale * plain.upper
    )
    result = sweeps(scaled, method, 3, backend=backend)
    assert result.x.dtype == np.float32
    assert_close(result.x, sweeps(plain, method, 3).x, 1e-4)


def test_a_start_that_is_a_solution_does_not_divide_by_zero(backend):
    method = gp.Method(2, extrapolate=True)
    result = gp.solve(
        gp.Problem.equalities(A, B), method, x0=[[1, 2, 3], [1, 2, 4]], backend=backend
    )
    assert result.sweeps[0] == 0 and result.success.all()
    opposed = gp.Problem.equalities([[1], [1]], [1, -1])  # g is 0 although the moves are not
    assert sweeps(opposed, method, 2, backend=backend).x == [0]


def test_float32_keeps_within_a_float64_box_and_measures_the_float64_matrix(backend):
    problem = gp.Problem.equalities([[0.1, 0], [0, 0.1]], [1, -1], bounds=(-0.1, 0.1))
    result = sweeps(problem, "kaczmarz", 1, dtype="float32", backend=backend)
    assert abs(result.x.astype(float)).max() <= 0.1
    assert result.violation == 1 - 0.1 * float(result.x[0])


def test_long_float32_rows_are_summed_in_float64(backend):
    problem = gp.Problem.equalities(np.ones((1, 20000), "f4"), [2001])
    x0 = np.full(20000, 0.1, "f4")
    result = sweeps(problem, "kaczmarz", 0, x0=x0, backend=backend)
    assert result.violation == pytest.approx(2001 - x0.sum(dtype=float), abs=1e-9)


def test_scipy_constraints_and_bounds():
    problem = gp.Problem(
        [LinearConstraint(A[:2], 1, 2), LinearConstraint(A[2:], ub=[3, 4])], bounds=Bounds(0, 9)
    )
    assert problem.lower.tolist() == [1, 1, -INF, -INF] and problem.upper.tolist() == [2, 2, 3, 4]
    assert np.array_equal(problem.A.toarray(), A) and problem.bounds[1].tolist() == [9] * 3


def test_replace_keeps_the_prepared_matrix_and_the_original():
    problem = awkward_system()
    other = problem.replace(upper=INF, bounds=None)
    assert other._operator is problem._operator and other.bounds is None
    assert np.array_equal(other.lower, problem.lower) and np.isfinite(problem.upper).any()


def test_limits_are_copied_and_the_matrix_is_not():
    a, b = sparse.csr_array(A.astype(float)), B.astype(float)
    problem = gp.Problem.equalities(a, b)
    b[:] = 0
    assert problem.upper.tolist() == B.tolist() and np.shares_memory(problem.A.data, a.data)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_scipy_may_sort_the_matrix_in_place(dtype, backend):
    a = gp.tomo.ParallelBeam([2.0, 4.0], 4).matrix(np.float64)
    problem = gp.Problem.equalities(a, start(8))
    before = sweeps(problem, "cav", 2, backend=backend, dtype=dtype).x
    a.sort_indices()
    assert_close(sweeps(problem, "cav", 2, backend=backend, dtype=dtype).x, before, 1e-5)


@pytest.mark.parametrize(
    "make", [gp.generators.dense, lambda *a, **k: gp.generators.sparse(*a, 3, **k)]
)
@pytest.mark.parametrize("kind", ["inequalities", "slabs", "equalities"])
def test_generators(make, kind):
    interior = 0.2 * (kind != "equalities")
    problem, x = make(30, 8, kind=kind, interior=interior, seed=4)
    a = sparse.csr_array(problem.A).toarray()
    room = np.minimum(problem.upper - a @ x, a @ x - problem.lower) / np.linalg.norm(a, axis=1)
    assert room.min() >= interior - 1e-12
    assert np.array_equal(make(30, 8, kind=kind, interior=interior, seed=4)[1], x)
    assert (
        gp.solve(make(6, 8, kind=kind, consistent=False, batch=3)[0]).status == "infeasible"
    ).all()
