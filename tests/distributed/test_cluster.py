"""On a real local cluster."""

import _thread
import gc
import os
import signal
import threading
import time

import numpy as np
import pytest

import gpuproj as gp
from gpuproj.distributed.split import Split, _Piece
from gpuproj.distributed.tasks import Tasks, connect
from gpuproj.solver.settings import Settings
from gpuproj.tomo.projector import Projector

from ..helpers import assert_close, awkward_system, half_turn, start, sweeps
from ..tomo import balls

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with connect(None, 2) as client:
        yield client


def kill_a_worker(client):
    client.wait_for_workers(2)
    os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)


def test_it_listens_on_loopback_only(client):
    import psutil

    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = [c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


@pytest.mark.parametrize("shared", [True, False])
def test_a_batch_is_spread(client, shared):
    problem = gp.generators.dense(12, 4, batch=5)[0]
    upper = problem.upper.copy()
    upper[3] = -50
    problem, x0 = gp.Problem.inequalities(problem.A[0] if shared else problem.A, upper), start(5, 4)
    local, remote = gp.solve(problem, x0=x0), gp.solve(problem, x0=x0, client=client)
    assert "infeasible" in local.status and np.array_equal(remote.status, local.status)
    assert_close(remote.x, local.x, 1e-8)
    assert_close(remote.certificate, local.certificate, 1e-8)
    assert_close(remote.history[4], local.history[4], 1e-8)


@pytest.mark.parametrize("is_split", [False, True])
def test_nearest_points(client, is_split, monkeypatch):
    monkeypatch.setattr("gpuproj.distributed.solve._should_split", lambda *_: is_split)
    square = gp.Problem([[1, 1], [1, -1]], -1, 1)
    result = gp.nearest(square, [[1, 1], [3, 0.5], [0, -4]], client=client)
    assert result.success.all()
    assert_close(result.x, [[0.5, 0.5], [1, 0], [0, -1]], 1e-9)


@pytest.mark.parametrize("is_split", [False, True])
def test_a_fit(client, is_split, monkeypatch):
    monkeypatch.setattr("gpuproj.distributed.solve._should_split", lambda *_: is_split)
    a, b = start(12, 4), start(3, 12, seed=2)
    result = gp.fit(gp.Problem.equalities(a, b), client=client)
    assert result.status.tolist() == ["optimal"] * 3
    assert_close(result.x, b @ np.linalg.pinv(a).T, 1e-9)


def test_solve_many_and_a_lone_row_method(client):
    problems = [gp.generators.dense(m, 3)[0] for m in range(4, 9)]
    for remote, local in zip(
        gp.solve_many(problems, client=client), gp.solve_many(problems), strict=True
    ):
        assert np.array_equal(remote.x, local.x)
    assert np.array_equal(
        gp.solve(problems[0], "arm", client=client).x, gp.solve(problems[0], "arm").x
    )
    with pytest.raises(gp.InputError, match="callback needs"):
        gp.solve(problems[0], "arm", client=client, callback=print)


@pytest.mark.parametrize("method", ["cav", "motzkin", gp.methods.sirt(momentum=True)], ids=str)
def test_one_system_is_split_by_rows(client, method):
    remote = sweeps(awkward_system(), method, 4, client=client)
    assert remote.backend == "cpu"
    assert_close(remote.x, sweeps(awkward_system(), method, 4).x)


def test_workers_project_their_own_views(client):
    problem = gp.Problem.equalities(half_turn(12, 16), start(192))
    assert_close(sweeps(problem, "sirt", 2, client=client).x, sweeps(problem, "sirt", 2).x, 1e-5)


def test_the_pieces_of_a_scan_are_whole_views_on_the_projectors(client):
    split = Split(client, gp.Problem(half_turn(13, 16))._operator, Settings(), 1)
    assert len(split.spans) == 2
    for span in split.spans:
        part = split.whole.part(np.arange(span.start, span.stop))
        _, opened = _Piece(part, Settings(), 1).opened
        assert isinstance(opened, Projector) and opened.views[0] * 16 == span.start


def test_slices_are_spread(client):
    geometry, sinograms = half_turn(12, 16), abs(start(5, 12, 16))
    assert_close(
        gp.tomo.reconstruct(sinograms, geometry, client=client),
        gp.tomo.reconstruct(sinograms, geometry),
        1e-5,
    )


def test_a_split_system_survives_a_killed_worker(client):
    def callback(progress):
        if progress.sweeps == 2:
            kill_a_worker(client)

    remote = sweeps(awkward_system(), "cav", 6, client=client, callback=callback)
    assert_close(remote.x, sweeps(awkward_system(), "cav", 6).x)


def test_a_spread_batch_survives_a_killed_worker(client):
    def slowly(sweep):
        time.sleep(0.3)
        return 1.0

    client.wait_for_workers(2)
    before, x0 = set(client.nthreads()), start(4, 11)
    killer = threading.Timer(0.7, kill_a_worker, [client])
    killer.start()
    remote = sweeps(awkward_system(), gp.methods.cav(relaxation=slowly), 6, x0=x0, client=client)
    killer.join()
    assert set(client.nthreads()) != before
    assert_close(remote.x, sweeps(awkward_system(), "cav", 6, x0=x0).x)


def endless(batch=None):
    problem = gp.generators.dense(400, 50, kind="equalities", consistent=False)[0]
    if batch is None:
        return problem
    b = np.vstack([np.zeros(400), start(batch - 1, 400)])  # the first needs no sweep
    return problem.replace(lower=b, upper=b)


def assert_idle_and_empty(client):
    """The workers take new work, and hold nothing. The work that was left would take hours."""
    for address in client.nthreads():
        assert client.submit(int, 1, workers=[address], pure=False).result(60) == 1
    deadline = time.monotonic() + 20
    while any(client.has_what().values()):
        assert time.monotonic() < deadline, client.has_what()
        time.sleep(0.05)


FOR_EVER = {"tol": 0, "max_sweeps": 10**12}


@pytest.mark.parametrize("batch", [None, 4])
@pytest.mark.parametrize("method", ["cav", "kaczmarz"])
def test_the_time_limit_and_ctrl_c_reach_the_workers(client, method, batch):
    client.wait_for_workers(2)
    gp.solve(endless(batch), method, max_sweeps=1, client=client)  # the workers' imports
    timed = gp.solve(endless(batch), method, client=client, time_limit=0.5, **FOR_EVER)
    threading.Timer(1, _thread.interrupt_main).start()
    with pytest.raises(gp.Interrupted) as stop:
        gp.solve(endless(batch), method, client=client, **FOR_EVER)
    for result, status in ((timed, "limit"), (stop.value.result, "stopped")):
        assert np.ravel(result.status)[-1] == status and len(np.ravel(result.status)) == (
            batch or 1
        )
    assert_idle_and_empty(client)


def test_ctrl_c_in_solve_many_keeps_the_finished(client):
    easy = gp.Problem.equalities([[1]], [0])
    gp.solve_many([easy] * 2, client=client)
    threading.Timer(3, _thread.interrupt_main).start()
    with pytest.raises(gp.Interrupted) as stop:
        gp.solve_many([easy, easy, endless(), endless()], "kaczmarz", client=client, **FOR_EVER)
    assert [result.status for result in stop.value.result] == ["feasible"] * 2 + ["stopped"] * 2
    assert_idle_and_empty(client)


def test_dask_knows_the_size_of_a_split_system_and_gets_it_back(client):
    problem, sizes = gp.generators.sparse(10_000, 100, 20)[0], []

    def look(progress):
        sizes.extend(sorted(client.nbytes(summary=False).values())[-2:])

    gc.disable()
    try:
        sweeps(problem, "cav", 1, client=client, callback=look)
        assert sizes == pytest.approx([1.22e6] * 2, rel=0.01)
        assert_idle_and_empty(client)
    finally:
        gc.enable()


def test_each_worker_keeps_its_matrix_under_the_memory_manager(client):
    client.wait_for_workers(2)
    with Tasks(client, lambda kept, item: id(kept), [np.zeros(10**5)]) as tasks:
        before = list(tasks.in_order(range(2)))
        client.amm.run_once()
        time.sleep(0.5)
        assert list(tasks.in_order(range(2))) == before
        assert sorted(client.nbytes(summary=False).values())[-2] >= 8 * 10**5


@pytest.mark.filterwarnings("ignore:.*residual")
@pytest.mark.parametrize(
    "options", [{"method": "fbp"}, {"sweeps": 2}, {"tv": "auto", "sweeps": 1}], ids=str
)
def test_workers_share_a_cones_slabs(client, options):
    from distributed import get_task_stream

    lengths = {"source_distance": 40, "detector_distance": 0}
    cone = gp.tomo.ConeBeam(np.arange(6) * 1.05, (18, 20), 16, **lengths)
    data = balls.chords(cone, balls.scaled(8))
    client.wait_for_workers(2)
    with get_task_stream(client) as tasks:
        remote = gp.tomo.reconstruct(data, cone, client=client, dtype="float64", **options)
    assert len({task["worker"] for task in tasks.data}) == 2
    assert_close(remote, gp.tomo.reconstruct(data, cone, dtype="float64", **options), 1e-9)


def test_each_task_gets_its_seeds(client):
    problem, method = awkward_system(), gp.Method(1, order="shuffled")
    for seed in (range(4, 9), 3):
        local = sweeps(problem, method, 3, seed=seed)
        assert_close(sweeps(problem, method, 3, seed=seed, client=client).x, local.x)
    each = gp.solve_many([problem] * 2, method, seed=[8, 3], tol=0, max_sweeps=3, client=client)
    assert_close(each[1].x, local.x)
    assert not np.allclose(each[0].x, local.x)
