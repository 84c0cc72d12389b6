"""On a real local cluster."""

import os
import signal
import threading
import time

import numpy as np
import pytest

import gpuproj as gp
from gpuproj.distributed.tasks import connect

from ..helpers import assert_close, awkward_system, half_turn, start, sweeps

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


def test_workers_trace_their_own_rows(client):
    problem = gp.Problem.equalities(half_turn(12, 16), start(192))
    assert_close(sweeps(problem, "sirt", 2, client=client).x, sweeps(problem, "sirt", 2).x, 1e-5)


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
