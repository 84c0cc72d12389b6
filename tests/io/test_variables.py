"""Limits and bounds that are saved beside a matrix, in .mat files and SuiteSparse's archives."""

import re

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import gpuproj as gp

from .samples import A, B, dense, told, write_tar

INF = np.inf
LOW, HIGH, NONE = [0, -1, -INF], [INF, 2, 3], np.zeros((0, 0))
BOX = (LOW, HIGH)
EQUAL, BELOW = ([4, 5], [4, 5]), ([-INF, -INF], [4, 5])


@pytest.fixture
def read(tmp_path):
    def read(variables, **options):
        scipy.io.savemat(tmp_path / "p.mat", variables)
        return told(gp.io.read_problem, tmp_path / "p.mat", **options)

    return read


@pytest.mark.parametrize(
    ("variables", "limits", "bounds", "warning"),
    [
        ({"A": A, "b": B, "x": LOW, "x_true": LOW, "K": np.eye(5), "n": 3}, EQUAL, None, "^$"),
        ({"A": A, "b": B, "K": A, "B": A}, EQUAL, None, r"\('K', 'B'\) that may belong"),
        ({"A": A, "b": B, "G": A, "h": B}, EQUAL, None, r"\('G', 'h'\) that may belong"),
        ({"m": {"A": A, "b": B, "cap": HIGH}, "lb": 0}, EQUAL, None, r"\('m.cap', 'lb'\)"),
        ({"A": A, "b": B, "options": {"ub": HIGH, "tol": 1}}, EQUAL, None, r"\('options.ub'\)"),
        (
            {"A": A, "b": B, "s": {"cap": HIGH, "t": {"need": B}}},
            EQUAL,
            None,
            "'s.cap', 's.t.need'",
        ),
        ({"A": A, "b": B, "more": {"A": A, "b": B}}, EQUAL, None, r"\('more.A', 'more.b'\)"),
        ({"A": A, "b": B, "aux": {"cap": HIGH, "c": LOW, "M": A}}, EQUAL, None, r"\('aux.cap'\)"),
        ({"A": A, "b": B, "out": {"x": LOW, "n": 3, "lambda": {"lower": LOW}}}, EQUAL, None, "^$"),
        ({"A": A, "b": B, "lower_bound": LOW, "upper_bound": HIGH}, EQUAL, BOX, "^$"),
        ({"A": A, "b": B, "lower_bound": B}, EQUAL, None, "'lower_bound'"),
        ({"A": A, "b": B, "bounds": np.c_[LOW, HIGH]}, EQUAL, BOX, "^$"),
        ({"A": A, "b": B, "bounds": [0, 1]}, EQUAL, None, "'bounds'"),
        ({"A_ub": A, "b_ub": B, "bounds": [0, np.nan]}, BELOW, ([0] * 3, [INF] * 3), "^$"),
        ({"A_eq": A, "b_eq": B, "c": [1, 1, 1]}, EQUAL, None, "x is read as free"),
        (
            {"A_ub": A[:1], "b_ub": 4, "A_eq": A[1:], "b_eq": 5, "bounds": np.c_[LOW, HIGH]},
            ([-INF, 5], [4, 5]),
            BOX,
            "^$",
        ),
        ({"A": A[:1], "b": 4, "A_eq": A[1:], "b_eq": 5}, ([-INF, 5], [4, 5]), None, "A x <= b"),
        ({"Problem": {"A": A, "b": B, "aux": {"lo": LOW, "hi": HIGH}}}, EQUAL, BOX, "^$"),
        ({"f": [1, 1, 1], "A": A, "b": B, "lb": LOW, "ub": HIGH}, BELOW, BOX, "^$"),
        ({"A": A, "b": B, "Aeq": NONE, "beq": NONE, "lb": NONE}, BELOW, None, "^$"),
        ({"A": NONE, "b": NONE, "Aeq": A, "beq": B, "LB": LOW, "UB": HIGH}, EQUAL, BOX, "^$"),
        ({"A": A[:1], "b": 4, "Aeq": A[1:], "beq": 5}, ([-INF, 5], [4, 5]), None, "^$"),
        ({"lp": {"Aineq": A, "bineq": B, "lb": LOW, "ub": HIGH}}, BELOW, BOX, "^$"),
        ({"A": A, "lhs": [1, -1e30], "rhs": B}, ([1, -INF], [4, 5]), None, "^$"),
        (
            {"m": {"A": A, "rhs": B, "sense": "><"}},
            ([4, -INF], [INF, 5]),
            ([0] * 3, [INF] * 3),
            "^$",
        ),
        ({"A": A, "b": B, "lb": LOW, "ub": HIGH}, EQUAL, BOX, "read as A x = b"),
        ({"A": A, "b": B, "f": [1, 1, 1]}, BELOW, None, "read as A x <= b"),
        ({"A": A, "b": B, "intcon": [2]}, BELOW, None, r"integrality.*'x\[1\]'"),
        (
            {"A": A, "b": B, "lo": 2, "vtype": "CCS"},
            EQUAL,
            ([2, 2, 0], [INF] * 3),
            "semicontinuity",
        ),
        ({"A": A, "b": B, "K": {"l": 3}, "u": HIGH}, EQUAL, None, "'K', 'u'"),
        ({"A": A, "b": B, "aux": {"lb": LOW, "ub": HIGH}}, EQUAL, BOX, "^$"),
    ],
)
def test_layouts(variables, limits, bounds, warning, read):
    problem, said = read(variables)
    assert np.array_equal(dense(problem), A) and re.search(warning, said), said
    assert np.array_equal([problem.lower, problem.upper], limits)
    assert np.array_equal(problem.bounds, bounds)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"lb": [0, 0]}, r"lb has shape \(1, 2\), but the matrix has 3 columns"),
        ({"ub": [0, np.nan, 1]}, r"ub\[1\] is nan"),
        ({"Aeq": A}, "A and Aeq need a right-hand side"),
        ({"Aeq": A.T, "beq": LOW}, "Aeq must be a matrix of 3 columns"),
        ({"intcon": [4]}, "use 1 to 3"),
        ({"sense": "<!"}, "sense must have"),
    ],
)
def test_what_does_not_fit_is_refused(variables, message, read):
    with pytest.raises(gp.InputError, match=message):
        read({"A": A, "b": B} | variables)


def test_a_chosen_matrix_names_the_others_and_a_cell_its_other_items(read):
    problem, said = read({"A": A.T, "b": LOW, "Aeq": A, "beq": B}, variable="Aeq")
    assert np.array_equal(problem.upper, B) and "('A', 'b')" in said
    cell = np.empty(2, object)
    cell[:] = A, 2 * A
    problem, said = read({"dij": {"physicalDose": cell}})
    assert np.array_equal(dense(problem), A) and "physicalDose has 2 items" in said


def test_arrays_around_a_nested_model_are_named_but_another_model_is_not(read):
    model = {"A": A, "b": B}
    cell = np.empty(2, object)
    cell[:] = np.array(LOW), np.array(HIGH)
    problem, said = read({"s": {"m": model, "box": cell}, "old": model}, variable="s.m.A")
    assert np.array_equal(problem.upper, B) and "('s.box')" in said


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "bsr"])
def test_an_unread_array_in_scipys_file_is_named(form, tmp_path):
    path = tmp_path / "p.npz"
    sparse.save_npz(path, sparse.coo_array(A).asformat(form))
    assert not told(gp.io.read_problem, path)[1]
    with np.load(path) as saved:
        arrays = dict(saved)
    np.savez(path, **arrays, b=B, cap=HIGH, x0=LOW, seed=7)
    problem, said = told(gp.io.read_problem, path)
    assert np.array_equal(problem.upper, B) and "('cap') that may belong" in said


@pytest.mark.parametrize("matrix", [A, sparse.csr_array(A)])
@pytest.mark.parametrize("name", ["lb", "cap", "high"])
def test_an_array_added_to_a_saved_problem_is_named(matrix, name, tmp_path):
    path = tmp_path / "p.npz"
    gp.io.write_problem(path, gp.Problem(matrix, B, B))
    assert not told(gp.io.read_problem, path)[1]
    with np.load(path) as saved:
        arrays = dict(saved)
    np.savez(path, **arrays, **{name: HIGH})
    problem, said = told(gp.io.read_problem, path)
    assert problem.bounds is None and f"1 array ('{name}')" in said


def test_a_later_item_of_a_cell_is_named(read):
    cell = np.empty(2, object)
    cell[:] = "caps", np.array(HIGH)
    assert "('more')" in read({"A": A, "b": B, "more": cell})[1]
    assert "('m.more')" in read({"m": {"A": A, "b": B, "more": cell}})[1]
    cell[:] = np.array([7]), np.array(HIGH)
    assert "('m.more')" in read({"m": {"A": A, "b": B, "more": cell}})[1]
    cell[:] = "notes", np.arange(7)
    assert not read({"A": A, "b": B, "more": cell})[1]


def test_bounds_that_could_be_those_of_the_rows_are_not_read(read):
    problem, said = read({"A": np.eye(3), "lower_bound": LOW})
    assert problem.bounds is None and "'lower_bound'" in said


def test_an_unread_variable_of_version_7_3_is_named(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "p.mat", "w") as file:
        file.update({"A": A.T, "b": B[None], "G": A.T, "other": np.eye(5), "options/lb": [[0.0]]})
    assert "('G', 'options.lb')" in told(gp.io.read_problem, tmp_path / "p.mat")[1]


def test_crossed_bounds_make_every_member_infeasible(read):
    problem, said = read({"A": A, "b": np.c_[B, 2 * B], "lo": [0, -9, 2], "hi": [9, 9, 1]})
    assert "'x[2]'" in said and list(gp.solve(problem).status) == ["infeasible"] * 2


SUITE = {
    "lp_a/lp_a_hi.mtx": np.c_[[1e308, 2, 3]],
    "lp_a/._lp_a.mtx": "from macOS",
    "lp_a/lp_a.mtx": sparse.coo_array(A),
    "lp_a/lp_a_b.mtx": np.c_[B],
    "lp_a/lp_a_names.txt": "x\ny\nz\n",
    "lp_a/lp_a_lo.mtx": np.c_[[0, -1, -1e308]],
}


@pytest.mark.parametrize("name", ["lp_a.tar.gz", "other.tgz"])
def test_an_archive_of_suitesparse(name, tmp_path):
    problem, said = told(gp.io.read_problem, write_tar(tmp_path / name, SUITE))
    assert np.array_equal(dense(problem), A) and np.array_equal(problem.bounds, BOX) and not said
    assert np.array_equal([problem.lower, problem.upper], EQUAL)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_unread_vector_in_an_archive_is_named(tmp_path):
    more = {f"lp_a/lp_a_{name}.mtx": np.c_[B] for name in ("upper", "c")}
    files = SUITE | more | {"lp_a/lp_a_notes.mtx": "no matrix"}
    problem, said = told(gp.io.read_problem, write_tar(tmp_path / "p.tgz", files))
    assert np.array_equal(problem.upper, B) and "('aux.upper') that may belong" in said


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (SUITE | {"more/b2345678.mtx": A}, "not one NAME.mtx"),
        (SUITE | {"lp_a/lp_a_b.mtx": "4\n5\n"}, "lp_a_b.mtx: line 1"),
        ({"a/a.rb": "", "a/a_b.mtx": A}, "Matrix Market form"),
    ],
)
def test_another_archive_is_refused(files, message, tmp_path):
    with pytest.raises(gp.InputError, match=message):
        gp.io.read_problem(write_tar(tmp_path / "p.tar.gz", files))


def test_an_archive_that_lost_its_last_file_is_refused(tmp_path):
    path = write_tar(tmp_path / "p.tar", SUITE)
    path.write_bytes(path.read_bytes().partition(b"lp_a/lp_a_lo")[0])
    with pytest.raises(gp.InputError, match="cut short"):
        gp.io.read_problem(path)


def test_a_variable_of_an_unknown_class_is_named(tmp_path):
    path = tmp_path / "p.mat"
    scipy.io.savemat(path, {"lb": np.zeros(2), "A": np.eye(2)})
    data = bytearray(path.read_bytes())
    data[144] = 99  # the first variable's class
    with pytest.raises(gp.InputError, match="'lb' is damaged"):
        told(gp.io.read_problem, path, bytes(data))


def test_an_image_called_f_is_no_objective(tmp_path):
    a, f = np.arange(1.0, 21).reshape(5, 4), np.array([[1, 0], [7, 2]])
    b = 1.01 * a @ f.ravel("F")
    scipy.io.savemat(tmp_path / "p.mat", {"A": a, "b": b, "f": f})
    problem, said = told(gp.io.read_problem, tmp_path / "p.mat")
    assert np.array_equal([problem.lower, problem.upper], [b, b]) and "read as A x = b" in said
