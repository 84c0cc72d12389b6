"""The cuda backend among graphs, pools, other GPUs, other processes and PyTorch."""

import gc
import os

import numpy as np
import pytest

import gpuproj as gp
from gpuproj.engines import choose

from .. import emulator
from ..emulator import Launched
from ..helpers import assert_close, awkward_system, half_turn, start, sweeps


def kinds(machine):
    return [event[0] for event in machine.events]


@pytest.mark.parametrize("members", [1, 3, 20])
@pytest.mark.parametrize("row_size", [3, 20, 80])
def test_every_tile_of_lanes(cupy, wide, members, row_size):
    problem = gp.generators.sparse(13, 90, row_size, kind="equalities")[0]
    expected = sweeps(problem, "cav", 2, x0=start(members, 90), backend="numpy")
    assert_close(sweeps(problem, "cav", 2, x0=start(members, 90), backend="cuda").x, expected.x)


def test_repeated_sweeps_are_one_graph_each(machine, wide):
    method = gp.methods.sart(6, relaxation=lambda sweep: 1 / (1 + sweep))
    result = sweeps(awkward_system(), method, 6, x0=start(11), backend="cuda")
    steps = [e for e in machine.events if isinstance(e, Launched) and "read_block" in e.name]
    assert kinds(machine).count("graph") == sum(step.is_replayed for step in steps) // 4 >= 4
    assert_close(result.x, sweeps(awkward_system(), method, 6, x0=start(11), backend="numpy").x)


@pytest.mark.parametrize("options", [{}, {"tv": 1}, {"tv": "auto"}], ids=str)
def test_replayed_reconstructions_with_the_pool_on(machine, options):
    """The pool hands freed memory out again, so a graph that kept a stale address would show."""
    geometry = half_turn(6, 8)
    sinograms = gp.tomo.project_phantom(geometry) * np.array([1.0, 0.5])[:, None, None]

    def images(backend):
        return gp.tomo.reconstruct(sinograms, geometry, sweeps=5, backend=backend, **options)

    with emulator.pooled():
        assert_close(images("cuda"), images("cpu"), 1e-4)
    assert "graph" in kinds(machine)


def test_a_dropped_graph_gives_its_memory_back(cupy, machine):
    from gpuproj.engines.cuda.graphs import GraphReplay

    gc.collect()
    before, replay = machine.used_bytes, GraphReplay()
    for key in ("one", "one", "another", "another"):
        replay(key, lambda: [cupy.zeros(size) for size in (1000, 2000)])
    assert machine.used_bytes > before
    del replay
    assert machine.used_bytes == before


def test_auto_with_the_pool_on_proves_infeasibility_on_the_device(machine, wide, monkeypatch):
    monkeypatch.setattr("gpuproj.solver.phases.on_host._LARGEST", 0)
    monkeypatch.setattr("gpuproj.solver.auto._WORK_OF_A_CHECK", 1)
    monkeypatch.setattr("gpuproj.engines.cuda.backend.CudaBackend.starts_on_rows", lambda *_: False)
    n = 400
    twice = gp.generators.sparse(2, n, 3)[0].A[[0, 0]]
    with emulator.pooled():
        result = gp.solve(gp.Problem.equalities(twice, [0, 1]), backend="cuda")
    assert result.status == "infeasible"
    assert sum(event[0] == "download" and event[1] >= 8 * n for event in machine.events) == 1


def test_the_pool_does_not_grow_with_the_sweeps_of_a_stream(machine):
    problem = gp.generators.sparse(300, 60, 30, kind="equalities")[0]
    method, held = gp.methods.sart(50), []
    with emulator.pooled() as pool:
        options = {"max_memory": "100kB", "callback": lambda _: held.append(pool.total_bytes())}
        result = sweeps(problem, method, 6, backend="cuda", **options)
    assert kinds(machine).count("stream") <= 1 and held[-1] < 1.2 * held[1]
    assert_close(result.x, sweeps(problem, method, 6, backend="numpy").x)


def test_a_large_upload_pins_no_memory(cupy, machine):
    from gpuproj._arrays import place

    before, values = machine.pinned_bytes, start(300, 1000)
    for array in (values, values.T, values[:, ::2]):
        assert np.array_equal(place(cupy, array).get(), array)
    assert machine.pinned_bytes == before


@pytest.mark.parametrize("form", ["csr", "dense"])
def test_input_on_another_gpu(cupy, machine, form):
    from cupyx.scipy.sparse import csr_matrix

    host = gp.generators.sparse(9, 7, 3, kind="equalities")[0]
    with cupy.cuda.Device(1):
        a = csr_matrix(host.A) if form == "csr" else cupy.asarray(host.A.toarray())
        b, x0 = cupy.asarray(host.upper), cupy.asarray(start(7))
    result = sweeps(gp.Problem.equalities(a, b), "cav", 2, x0=x0)
    assert (result.x.device.id, (a.data if form == "csr" else a).device.id) == (0, 1)
    assert_close(result.x.get(), sweeps(host, "cav", 2, x0=start(7), backend="numpy").x)


def test_a_forked_child_leaves_the_gpu_alone(cupy, monkeypatch):
    assert choose.obstacle("cuda") is None
    monkeypatch.setattr(os, "getpid", lambda parent=os.getpid(): parent + 1)  # noqa: B008
    monkeypatch.setattr(choose, "_should_a_gpu_win", lambda *_: True)
    assert sweeps(awkward_system(), "cav", 1).backend == "cpu"
    with pytest.raises(gp.BackendError, match=r"forked .* 'spawn'"):
        sweeps(awkward_system(), "cav", 1, backend="cuda")


def test_tensors_that_require_grad():
    torch = pytest.importorskip("torch")
    a = torch.eye(2, dtype=torch.float64, requires_grad=True)
    result = gp.solve(gp.Problem.equalities(a, a.sum(axis=1) * 3), "kaczmarz")
    assert result.x.tolist() == [3, 3] and a.requires_grad

    geometry = half_turn(6, 8)
    stack = np.stack([gp.tomo.project_phantom(geometry)] * 2)
    images = gp.tomo.reconstruct(torch.tensor(stack, requires_grad=True), geometry)
    assert np.array_equal(images, gp.tomo.reconstruct(stack, geometry))
    out = torch.zeros(2, 8, 8)
    assert gp.tomo.reconstruct(stack, geometry, out=out) is out and np.array_equal(out, images)


def test_a_stack_of_sinograms_in_another_library_on_the_gpu(cupy):
    class Tensor:
        def __init__(self, array):
            self.shape, self.dtype = array.shape, "a type of its own"
            self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    geometry = half_turn(6, 8)
    stack = np.stack([gp.tomo.project_phantom(geometry)] * 2)
    images = gp.tomo.reconstruct(Tensor(cupy.asarray(stack)), geometry, "fbp")
    assert_close(images.get(), gp.tomo.reconstruct(stack, geometry, "fbp"), 1e-5)
