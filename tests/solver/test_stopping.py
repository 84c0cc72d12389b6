"""Time limits and Ctrl-C, in every part of a solve. The work here would take minutes."""

import _thread
import threading
import time

import numpy as np
import pytest
from scipy import sparse

import gpuproj as gp

from ..helpers import half_turn, start

SURELY = 20  # seconds; far above the one that is promised, since the machine may be busy


def ctrl_c_in(seconds):
    threading.Timer(seconds, _thread.interrupt_main).start()


class Slow(gp.RowSource):
    """Each read takes a moment, and the whole would take an hour."""

    shape = (20_000, 5)

    def row_sizes(self):
        return np.full(self.shape[0], 5000)

    def read(self, rows):
        time.sleep(0.05)
        return np.ones((len(rows), 5))


def long_native_sweep():
    problem = gp.generators.dense(50, 20_000, kind="equalities", consistent=False)[0]
    return problem, {"method": gp.Method(1, lambda k: np.arange(10**7) % 50), "backend": "cpu"}


def long_array_sweep():
    problem = gp.generators.dense(5, 2, kind="equalities", consistent=False)[0]
    return problem, {"method": gp.Method(1, lambda k: np.arange(10**7) % 5), "backend": "numpy"}


def long_loading():
    return gp.Problem.equalities(Slow(), 1), {"method": "sirt", "max_memory": "4MB"}


def long_polishing():
    """The cube of a Laplacian, whose factors take long and do not help."""
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(70, 70))
    a = sparse.kronsum(line, line)
    return gp.Problem(a @ a @ a, lower=start(4900), bounds=(-1e6, 1e6)), {"backend": "cpu"}


@pytest.mark.parametrize(
    "make", [long_native_sweep, long_array_sweep, long_loading, long_polishing]
)
@pytest.mark.parametrize("by", ["time", "ctrl-c"])
def test_long_work_is_left(make, by):
    problem, options = make()
    started = time.monotonic()
    if by == "time":
        result = gp.solve(problem, time_limit=1, **options)
        assert result.status == "limit" and "time" in result.message
    else:
        ctrl_c_in(1)
        with pytest.raises(gp.Interrupted) as stop:
            gp.solve(problem, **options)
        result = stop.value.result
        assert result.status == "stopped"
    assert time.monotonic() - started < SURELY
    assert result.x.shape == problem.shape[1:] and np.isfinite(result.x).all()


def test_a_solve_stopped_in_its_set_up_gives_its_start(tmp_path):
    problem = gp.Problem.equalities(Slow(), 1, bounds=(0, 2))
    result = gp.solve(
        problem, x0=[[3] * 5], time_limit=0, max_memory="4MB", checkpoint=tmp_path / "c"
    )
    assert result.x.tolist() == [[2] * 5] and result.violation.tolist() == [np.inf]
    assert result.status.tolist() == ["limit"] and not list(tmp_path.iterdir())


def test_members_that_had_ended_stay_so_when_there_is_no_time_to_measure():
    def one_row_then_stop(sweep):
        if sweep:
            raise KeyboardInterrupt
        return [0]

    problem = gp.Problem.equalities(Slow(), np.repeat([[0], [1]], 20_000, axis=1))
    method = gp.Method(1, one_row_then_stop, relaxation=0.5)
    with pytest.raises(gp.Interrupted) as interrupted:
        gp.solve(problem, method, max_memory="6MB")
    assert interrupted.value.result.status.tolist() == ["feasible", "stopped"]
    assert interrupted.value.result.violation.tolist() == [1e-6, np.inf]


@pytest.mark.parametrize("threads", [1, 2])
def test_solve_many_hands_back_what_it_had(threads):
    easy, endless = (gp.generators.sparse(2000, 50, 10, consistent=c)[0] for c in (True, False))
    started = threading.Semaphore(0)

    def relaxation(sweep):
        if sweep == 1000:  # which only the endless ones reach
            started.release()
        return 1

    def interrupt():
        for _ in range(threads):
            started.acquire()
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    problems = [easy.replace(upper=easy.upper + 1), endless, endless, endless]
    method = gp.methods.finite(relaxation=relaxation)
    with pytest.raises(gp.Interrupted) as stop:
        gp.solve_many(problems, method, tol=0, max_sweeps=10**9, threads=threads)
    results = stop.value.result
    assert [result.status for result in results] == ["feasible"] + ["stopped"] * 3
    assert results[1].sweeps > 0 and results[3].sweeps == 0


def test_reconstruct_hands_back_the_finished_slices(monkeypatch):
    calls = []

    def relaxation(sweep):
        calls.append(sweep)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return 1

    monkeypatch.setattr("gpuproj.tomo.groups.group_size", lambda *_: 2)
    arguments = abs(start(5, 12, 16)), half_turn(12, 16)
    with pytest.raises(gp.Interrupted) as stop:
        gp.tomo.reconstruct(*arguments, gp.methods.sart(16, relaxation=relaxation), sweeps=3, tv=1)
    images, whole = (
        stop.value.result,
        gp.tomo.reconstruct(*arguments, gp.methods.sart(16), sweeps=3, tv=1),
    )
    assert stop.value.finished == 2 and np.array_equal(images[:2], whole[:2])
    assert images[2:4].any() and not images[4].any()
