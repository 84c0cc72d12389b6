"""New kinds of A, and what is kept for them."""

import gc
import tracemalloc
import weakref
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import sparse

import gpuproj as gp
from gpuproj.operators import Operator
from gpuproj.operators.prepared import Store

from ..helpers import assert_close, awkward_system, half_turn, output_of, start, sweeps, violation


class Differences(Operator):
    """Row i is ``2 x[i + 1] - x[i]``. It stores nothing but the numbers of its rows."""

    has_entries = has_rows = True

    def __init__(self, n, rows=None):
        self.rows = np.arange(n - 1) if rows is None else rows
        self.shape = (len(self.rows), n)

    def pair(self, entries):
        return {"Plain": (-1, 2), "Absolute": (1, 2), "Squared": (1, 4), "Nonzero": (1, 1)}[entries]

    def forward(self, backend, x, entries="Plain", members=None):
        (left, right), rows = self.pair(entries), backend.xp.asarray(self.rows)
        return left * x[:, rows].astype(float) + right * x[:, rows + 1]

    def backward(self, backend, t, entries="Plain", members=None):
        (left, right), rows = self.pair(entries), backend.xp.asarray(self.rows)
        g = backend.xp.zeros((len(t), self.shape[1]))
        g[:, rows] += left * t
        g[:, rows + 1] += right * t
        return g

    def part(self, rows):
        return Differences(self.shape[1], self.rows[rows])


AS_A_MATRIX = 2 * np.eye(8, 9, 1) - np.eye(8, 9)


@pytest.mark.parametrize("method", ["kaczmarz", "sirt", "bicav", "accelerated", "finite"])
def test_a_new_kind_of_operator_runs_every_method(method, backend):
    ours, matrix = (gp.Problem.equalities(a, start(2, 8)) for a in (Differences(9), AS_A_MATRIX))
    assert_close(sweeps(ours, method, 3, backend=backend).x, sweeps(matrix, method, 3).x)


def test_a_new_kind_gets_auto_proofs_and_checkpoints(tmp_path):
    problem = gp.Problem(Differences(9), lower=[[0.5] * 8, [3] * 8], bounds=(0, 1))
    gp.solve(problem, max_sweeps=5, checkpoint=tmp_path / "run")
    result = gp.solve(problem, checkpoint=tmp_path / "run")
    assert result.status.tolist() == ["feasible", "infeasible"]
    same = gp.Problem(AS_A_MATRIX, problem.lower, bounds=(0, 1))
    assert gp.check_certificate(same, result.certificate).tolist() == [False, True]
    other = gp.Problem(Differences(9, np.arange(8)[::-1]), problem.lower, bounds=(0, 1))
    with pytest.raises(gp.InputError, match="another problem"):
        gp.solve(other, checkpoint=tmp_path / "run")


class Duck:
    shape = (2, 3)

    def matvec(self, x):
        return [x[0] + x[1], x[2]]

    def rmatvec(self, t):
        return np.array([[t[0]], [t[0]], [t[1]]])


def test_anything_with_two_products_is_an_operator(backend):
    result = gp.solve(gp.Problem.equalities(Duck(), [2, 3]), backend=backend)
    assert result.success and np.allclose(result.x, [1, 1, 3], 0, 1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rmatvec": None}, "needs an rmatvec"),
        ({"shape": None}, "needs a shape"),
        ({"shape": (2, 3, 1)}, "it must be"),
        ({"dtype": complex}, "complex"),
        ({"matvec": lambda self, x: x}, "gave 3 numbers"),
        ({"matvec": lambda self, x: [np.nan, 1]}, "is nan"),
    ],
)
def test_a_faulty_operator_is_named(changes, message):
    with pytest.raises(gp.InputError, match=message):
        gp.solve(gp.Problem.equalities(type("Faulty", (Duck,), changes)(), [2, 3]))


def test_pylops(monkeypatch):
    for name in ("CUPY_PYLOPS", "JAX_PYLOPS"):  # or it would import those too
        monkeypatch.setenv(name, "0")
    pylops = pytest.importorskip("pylops")
    a = pylops.FirstDerivative(12) * pylops.Diagonal(np.arange(1.0, 13))
    b = a @ start(12)
    assert abs(a.todense() @ gp.solve(gp.Problem.equalities(a, b)).x - b).max() <= 1e-6


SAME = """
import warnings, numpy as np, pytest, gpuproj as gp
from scipy import sparse
warnings.simplefilter("ignore")
batch = np.float32(np.random.default_rng(0).integers(-3, 4, (2, 4, 6))).clip(0)
batch[1] = batch[0] * 2
def same(a, expected):
    got = gp.Problem(a).A
    parts = got if expected.ndim == 3 else [got]
    got = np.array([sparse.csr_array(part).toarray() for part in parts]).reshape(expected.shape)
    assert np.array_equal(got, expected), a
"""


def test_sparse_torch_tensors():
    if not find_spec("torch"):
        pytest.skip("it needs PyTorch")
    code = """
import torch
for a in (batch[0], batch):
    dense = torch.tensor(a)
    for tensor in (dense.to_sparse(), dense.to_sparse_csr(), dense.to_sparse_csc(),
                   dense.to_sparse_bsr((2, 2)), dense.to_sparse().requires_grad_(),
                   dense.to_sparse().bfloat16(), dense.to_sparse_csr().half(),
                   dense.long().to_sparse(), dense.clone().requires_grad_()):
        same(tensor, a)
same([torch.tensor(a).to_sparse_csr() for a in batch], batch)
same(torch.sparse_coo_tensor([[0, 0], [1, 1]], [1.0, 2.0], (1, 2)), np.array([[0, 3]]))
with pytest.raises(gp.InputError, match="hybrid"):
    gp.Problem(torch.tensor(batch[0]).to_sparse(1))
with pytest.raises(gp.InputError, match="complex"):
    gp.Problem(torch.tensor([[1j]]).to_sparse())
print(gp.solve(gp.Problem.equalities(torch.eye(2).to_sparse_csr(), torch.ones(2))).x.dtype)
"""
    assert output_of(SAME + code) == "float32\n"


def test_sparse_jax_arrays():
    if not find_spec("jax"):
        pytest.skip("it needs JAX")
    code = """
from jax.experimental import sparse as js
a = batch[0]
for matrix in (js.BCOO.fromdense(a), js.BCOO.fromdense(a, nse=30), js.BCSR.fromdense(a, nse=30),
               js.BCOO.fromdense(a, n_batch=1), js.BCOO.fromdense(a, n_dense=1),
               js.COO.fromdense(a, nse=30), js.CSR.fromdense(a, nse=30), js.CSC.fromdense(a),
               js.BCOO.fromdense(a).astype("bfloat16"), js.BCOO.fromdense(a).todense()):
    same(matrix, a)
same(js.BCOO.fromdense(a) + js.BCOO.fromdense(a), 2 * a)
same(js.BCOO.fromdense(batch, n_batch=1), batch)
same(js.BCSR.fromdense(batch, n_batch=1), batch)
print(gp.solve(gp.Problem.equalities(js.eye(2), np.ones(2))).status)
"""
    assert output_of(SAME + code) == "feasible\n"


@pytest.mark.parametrize("values", ["f8", "f4", "i4", ">f8"])
@pytest.mark.parametrize(("columns", "offsets"), [("i4", "i4"), ("i8", "i8"), ("i4", "i8")])
def test_all_of_the_callers_arrays_are_shared_or_none(values, columns, offsets):
    a = sparse.csr_array((2, 3))
    a.data, a.indices = np.array([1, 2, 3], values), np.array([2, 0, 1], columns)
    a.indptr = np.array([0, 2, 3], offsets)
    problem = gp.Problem(a)
    for other in (a, problem.A):
        theirs = other.data, other.indices, other.indptr
        assert len(set(map(np.shares_memory, problem._operator.arrays, theirs))) == 1


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("change", ["sort_indices", "eliminate_zeros", "scale", "one entry"])
def test_feasible_holds_for_the_matrix_as_the_caller_has_changed_it(change, dtype, backend):
    a = half_turn(3, 20).matrix(dtype)
    a.data[::7] = 0
    problem = gp.Problem.equalities(a, a @ abs(start(400)))
    x = gp.solve(problem, "kaczmarz", tol=0.01, backend=backend).x
    if change == "scale":
        a.data *= 3
    elif change == "one entry":
        a.data[1] += 50
    else:
        getattr(a, change)()
    result = gp.solve(problem, "kaczmarz", x0=x, tol=0.01, max_sweeps=1, backend=backend)
    assert result.violation == pytest.approx(
        violation(gp.Problem.equalities(a, problem.upper), result.x)
    )
    assert result.success == (change in ("sort_indices", "eliminate_zeros"))


def test_a_box_that_float32_cannot_enter_is_not_called_feasible():
    problem = gp.Problem([[1]], bounds=(2**24 + 1, 2**24 + 1))
    result = gp.solve(problem, dtype="float32")
    assert (result.status, result.violation) == ("stalled", 1) and "float32" in result.message


def test_backends_and_methods_share_one_problem_without_clashing(cupy):
    diagonal = gp.Diagonal(np.full((23, 11), 1 / 23))
    methods = [gp.Method(weights=diagonal), gp.methods.bicav(5), gp.Method(5), "sirt"]
    base, shared = awkward_system(), awkward_system()
    with_a_set = gp.Problem(shared._operator, base.lower, base.upper, sets=[gp.sets.Box(-1, 1)])
    for backend in ("cpu", "numpy", "cuda", "numpy", "cpu"):
        sweeps(with_a_set, gp.methods.bicav(5), 1, backend=backend)
        for method in methods:
            assert_close(
                sweeps(shared, method, 2, backend=backend).x, sweeps(awkward_system(), method, 2).x
            )


def test_a_store_drops_what_was_used_least_recently():
    store = Store(25_000)
    for key in "ab":
        store.add(key, np.zeros(1000))
    store.find("a")
    store.add("c", np.zeros(1000))
    store.add("too large", np.zeros(4000))
    assert [key for key in ("a", "b", "c", "too large") if store.find(key)] == ["a", "c"]


def test_what_a_problem_keeps_is_bounded():
    problem = gp.generators.sparse(20_000, 100, 3)[0]  # 0.8 MB, and 0.16 MB of weights a method
    tracemalloc.start()
    for size in range(5000, 5100):
        sweeps(problem, gp.methods.bicav(size), 1)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 7e6


@pytest.mark.parametrize("method", ["auto", "finite", "bicav"])
def test_a_solve_leaves_no_cycle_to_hold_the_matrix(method, backend):
    problem = awkward_system()
    operator = weakref.ref(problem._operator)
    gc.disable()
    try:
        gp.solve(problem, method, max_sweeps=2, backend=backend, callback=lambda p: None)
        del problem
        assert operator() is None
    finally:
        gc.enable()
