"""Rows that are not resident."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import gpuproj as gp
from gpuproj import Flagging, Method, methods, select
from gpuproj.engines import choose
from gpuproj.engines.memory import vector_bytes

from ..helpers import assert_close, awkward_system, half_turn, output_of, start, sweeps


class Counted(gp.RowSource):
    def __init__(self, a):
        self.a, self.shape, self.reads = a, a.shape, []

    def row_sizes(self):
        return np.diff(self.a.indptr)

    def read(self, rows):
        self.reads.append(len(rows))
        return self.a[rows]


def tight(problem, members=1):
    """Room for the vectors and about fifty entries."""
    return vector_bytes(problem.shape, members, np.dtype("f8")) + 1800


STREAMED = [
    methods.kaczmarz(order="shuffled"),
    methods.sirt(),
    methods.accelerated(),
    methods.cav(select=select.Top(4), extrapolate=True),
    methods.sart(3, order="random", strings=2),
    Method([range(2), range(2, 57), range(55, 60)], weights=np.arange(60.0) + 1),
    Method(2, flagging=Flagging(0.3, 1), step=gp.steps.Overshoot()),
]


@pytest.mark.parametrize("method", STREAMED, ids=str)
def test_streamed_equals_resident(method, backend):
    resident = awkward_system(m=60)
    source = Counted(resident.A)
    streamed = gp.Problem(source, resident.lower, resident.upper, bounds=resident.bounds)
    x0 = start(2, 11)
    expected = sweeps(resident, method, 2, x0=x0, backend="cpu")
    result = sweeps(streamed, method, 2, x0=x0, backend=backend, max_memory=tight(resident, 2))
    assert max(source.reads) < 20
    assert_close(result.x, expected.x)
    assert_close(result.violation, expected.violation)
    assert np.array_equal(result.rows_read, expected.rows_read)


def test_a_source_that_fits_is_read_once():
    source = Counted(awkward_system().A)
    problem = gp.Problem.equalities(source, np.zeros(23))
    for b in (0, 1):
        sweeps(problem.replace(lower=b, upper=b), "sirt", 3, x0=start(11))
    assert source.reads == [23]


def test_a_streamed_solve_stops_where_a_resident_one_does():
    problem = gp.generators.sparse(300, 20, 4)[0]
    streamed = gp.Problem(Counted(problem.A), upper=problem.upper)
    result = gp.solve(streamed, "kaczmarz", max_memory=tight(problem) + 9000)
    assert result.success and result.sweeps == gp.solve(problem, "kaczmarz").sweeps


def test_host_rows_feed_a_smaller_gpu_on_another_stream(machine):
    problem = awkward_system(m=60)
    result = sweeps(problem, "sart", 2, backend="cuda", max_memory=tight(problem))
    assert not problem._operator.is_resident(choose.backend_class("cuda")(1))
    assert_close(result.x, sweeps(problem, "sart", 2, backend="numpy").x)


def test_a_geometry_is_traced_on_demand(backend):
    geometry = half_turn(10, 12)
    b = np.tile(gp.tomo.project_phantom(geometry).ravel(), (2, 1))
    method, memory = (
        methods.sart(12, order="spread"),
        vector_bytes(geometry.shape, 2, np.dtype("f4")) + 10**4,
    )
    result = sweeps(
        gp.Problem.equalities(geometry, b), method, 2, backend=backend, max_memory=memory
    )
    assert_close(result.x, sweeps(gp.Problem.equalities(geometry.matrix(), b), method, 2).x, 1e-5)


def test_a_saved_problem_streams_from_its_file(tmp_path):
    problem = awkward_system(m=60)
    gp.io.write_problem(tmp_path / "p.npz", problem)
    mapped = gp.io.read_problem(tmp_path / "p.npz", mmap=True)
    assert not mapped.A.matrix.values.flags.owndata and not mapped.A.matrix.values.flags.writeable
    for memory in (None, tight(problem)):
        assert_close(sweeps(mapped, "bicav", 3, max_memory=memory).x, sweeps(problem, "bicav", 3).x)


def test_a_matrix_larger_than_the_memory_cap_is_streamed_by_default():
    code = """
import resource, numpy as np, gpuproj as gp
from gpuproj._memory import _field
g = gp.tomo.ParallelBeam(np.linspace(0, np.pi, 300, endpoint=False), 512)
sinogram = gp.tomo.project_phantom(g)
gp.tomo.ParallelBeam([0.1] * 9, 512).matrix()
cap = _field("/proc/self/status", "VmSize") + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
assert 8 * g.row_sizes().sum() > 700e6
image = gp.tomo.reconstruct(sinogram, g, sweeps=1, backend="cpu")
print(np.corrcoef(image.ravel(), gp.tomo.phantom(512).ravel())[0, 1])
"""
    assert float(output_of(code)) > 0.98


@pytest.mark.parametrize(
    "method", ["landweber", "sirt", methods.landweber(extrapolate=True)], ids=str
)
def test_a_linear_operator_serves_the_methods_that_need_only_products(method, backend):
    a, b = abs(awkward_system().A), start(2, 23)
    result = sweeps(gp.Problem.equalities(aslinearoperator(a), b), method, 3, backend=backend)
    assert_close(result.x, sweeps(gp.Problem.equalities(a, b), method, 3).x)


def test_auto_on_a_linear_operator():
    problem = gp.generators.sparse(80, 20, 4, kind="equalities")[0]
    assert gp.solve(gp.Problem.equalities(aslinearoperator(problem.A), problem.upper)).success


@pytest.mark.parametrize(
    ("method", "reason"),
    [("kaczmarz", "single rows"), ("cav", "norms or entries"), ("sirt", "negative entries")],
)
def test_the_other_methods_refuse_an_operator(method, reason):
    with pytest.raises(gp.InputError, match=reason):
        gp.solve(gp.Problem.equalities(aslinearoperator(awkward_system().A), start(23)), method)
