"""Stopping, batches, flags, and the ways in which a solve is used."""

import multiprocessing
import pickle
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import Flagging, Method, methods

from ..helpers import assert_close, awkward_system, output_of, python, start, sweeps, violation

CONTRADICTION = gp.Problem.equalities([[1], [1]], [0, 2])


def test_it_stops_at_the_first_sweep_within_the_tolerance(compiled):
    result = gp.solve(
        gp.Problem.equalities([[1]], [1]), Method(relaxation=0.5), tol=0.01, **compiled
    )
    assert (result.status, result.sweeps, result.steps, result.violation) == (
        "feasible",
        7,
        7,
        2**-7,
    )
    assert result.history.tolist() == result.residuals.tolist() == [2.0**-k for k in range(7)]
    assert type(result.success) is bool and type(result.sweeps) is int


def test_tol_0_makes_exactly_the_sweeps_asked_for():
    result = sweeps(CONTRADICTION, "cimmino", 1000)
    assert (result.status, result.sweeps, result.violation) == ("limit", 1000, 1)
    assert "max_sweeps" in result.message


@pytest.mark.parametrize(
    "method", ["kaczmarz", "cimmino", methods.kaczmarz(order="shuffled")], ids=str
)
def test_with_no_limit_an_inconsistent_system_stalls(method):
    result = gp.solve(gp.generators.dense(12, 3, kind="equalities", consistent=False)[0], method)
    assert result.status == "stalled" and result.sweeps < 20000 and "auto" in result.message


def test_slow_travel_is_not_a_stall():
    """The residuals barely change while x creeps along a thin wedge."""
    wedge = gp.Problem([[1e-5, 1], [1e-5, -1]], lower=1)
    assert gp.solve(wedge, "kaczmarz", max_sweeps=5000).status == "limit"


@pytest.mark.parametrize("method", ["auto", "kaczmarz", "cav"])
def test_float32_says_when_it_cannot_reach_the_tolerance(method):
    problem = gp.generators.sparse(60, 20, 5, kind="equalities", dtype="f4")[0]
    result = gp.solve(problem, method, tol=1e-12)
    assert result.status == "stalled" and "float32" in result.message
    assert result.violation == pytest.approx(violation(problem, result.x))


def test_a_diverging_member_gets_a_status_and_its_start(backend):
    problem = gp.Problem.equalities([[1e-25]], [[1e20], [1e-25]])
    result = gp.solve(problem, "kaczmarz", tol=1e-30, dtype="float32", x0=[0.5], backend=backend)
    assert result.status.tolist() == ["stalled", "feasible"] and "diverged" in result.message[0]
    assert result.x[:, 0].tolist() == [0.5, 1] and np.isfinite(result.violation).all()


def test_the_time_limit():
    problem = gp.generators.sparse(5000, 500, 10, kind="equalities", consistent=False)[0]
    result = gp.solve(problem, "kaczmarz", tol=0, max_sweeps=10**9, time_limit=0.05)
    assert result.status == "limit" and "time" in result.message


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize(
    "method",
    [
        "auto",
        methods.kaczmarz(order="random"),
        methods.bicav(4, flagging=Flagging(rest=3)),
        "finite",
    ],
    ids=str,
)
def test_each_member_ends_as_it_would_alone(method, shared, backend):
    problem = gp.generators.dense(10, 4, interior=0.3, batch=4)[0]
    a, upper = problem.A.copy(), problem.upper.copy()
    if shared:
        a, upper = a[0], upper[0] + np.arange(4)[:, None] ** 3
    a[..., 1, :], upper[2, :2] = -a[..., 0, :], -1  # member 2 has no solution
    upper[[0, 1, 3], 1] = 9
    options = {"tol": 1e-4, "max_sweeps": 400 if backend == "cpu" else 20}
    batch = gp.solve(gp.Problem.inequalities(a, upper), method, backend=backend, **options)
    assert not batch.success[2] and batch.success.any()
    for b in range(4):
        alone = gp.solve(
            gp.Problem.inequalities(a if shared else a[b], upper[b]),
            method,
            backend="numpy" if backend == "numpy" else "cpu",
            **options,
        )
        assert (batch.status[b], batch.sweeps[b], batch.rows_read[b]) == (
            alone.status,
            alone.sweeps,
            alone.rows_read,
        )
        assert np.allclose(batch[b].x, alone.x, 0, 1e-8)
        assert (
            np.allclose(batch.history[b], alone.history) and batch[b].conflicts == alone.conflicts
        )


def test_solve_many_keeps_the_order():
    problems = [gp.generators.sparse(m, 300, 20, seed=m)[0] for m in (900, 30, 2000, 700)]
    for result, problem in zip(gp.solve_many(problems, threads=2), problems, strict=True):
        assert np.array_equal(result.x, gp.solve(problem, threads=1).x)
    assert gp.solve_many([]) == []
    with pytest.raises(gp.InputError, match=r"problems\[1\]"):
        gp.solve_many([problems[0], 3])


def test_resting_blocks_are_not_read(backend):
    """Row 0 is lopped and rests for two sweeps at a time; row 1 halves its miss in each."""
    problem = gp.Problem.equalities(np.eye(2), [0, 1])
    method = Method(1, relaxation=0.5, flagging=Flagging(rest=2))
    result = gp.solve(problem, method, tol=0.1, backend=backend)
    # Row 1 moves in sweeps 1 to 4 and is lopped in 5. Sweep 6 would be empty; then row 0 is due.
    assert (result.status, result.sweeps, result.rows_read, result.x[1]) == (
        "feasible",
        6,
        8,
        15 / 16,
    )


def test_a_threshold_above_tol_stalls(backend):
    method = Method(1, relaxation=0.5, flagging=Flagging(0.3, 1))
    result = gp.solve(gp.Problem.equalities([[1]], [1]), method, backend=backend)
    assert (result.status, result.x[0]) == ("stalled", 0.75) and "threshold" in result.message


def test_the_callback_sees_every_sweep_and_can_stop_members(backend):
    seen = []

    def callback(progress):
        seen.append(
            (progress.sweeps, progress.x[0, 0], progress.violation[0], progress.residual[0])
        )
        return progress.sweeps >= np.array([3, 1])

    problem = gp.Problem.equalities([[1]], [[1], [1]])
    result = gp.solve(problem, Method(relaxation=0.5), callback=callback, backend=backend)
    assert seen == [(1, 0.5, 0.5, 1), (2, 0.75, 0.25, 0.5), (3, 0.875, 0.125, 0.25)]
    assert result.sweeps.tolist() == [3, 1] and (result.status == "stopped").all()


def test_a_callback_or_schedule_that_fails(backend):
    with pytest.raises(gp.InputError, match="callback's answer is nan"):
        gp.solve(CONTRADICTION, callback=lambda p: np.nan, backend=backend)
    for options in ({"callback": lambda p: 1 / 0}, {"method": Method(relaxation=lambda k: 1 / 0)}):
        with pytest.raises(ZeroDivisionError):
            gp.solve(CONTRADICTION, backend=backend, **options)


def test_a_perturbation_steers_but_still_ends_feasible(backend):
    problem = gp.Problem.equalities([[1, 1]], [2], bounds=(0, None))
    steer = gp.Perturbation(lambda x: [-3, 0], size=0.5, decay=0.5)
    method = Method(relaxation=0.5)
    # (1/2, 1/2); steered to (0, 1/2); then 3/8 is added to both.
    assert sweeps(problem, method, 2, perturbation=steer, backend=backend).x.tolist() == [
        0.375,
        0.875,
    ]
    result = gp.solve(problem, method, perturbation=steer, tol=1e-3, backend=backend)
    assert result.success and result.x[0] < 0.6


def test_ctrl_c_gets_into_a_long_native_sweep():
    code = """
import numpy as np, gpuproj as gp
problem = gp.generators.dense(200, 100_000, kind="equalities", consistent=False)[0]
def order(sweep):
    print("sweeping", flush=True)
    return np.arange(10**7) % 200
try:
    gp.solve(problem, gp.Method(1, order), backend="cpu")
except gp.Interrupted as stop:
    print(stop.result.status, np.isfinite(stop.result.violation), stop.result.x.any())
"""
    process = python(code)
    try:
        assert process.stdout.readline() == "sweeping\n"
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        # The sweep would take a quarter of an hour.
        assert process.communicate(timeout=30)[0] == "stopped True True\n"
    finally:
        process.kill()


def test_concurrent_solves_on_one_problem(backend):
    problem, names = awkward_system(), ["kaczmarz", "cav", "sart", "accelerated"] * 2

    def run(name, problem=problem):
        return sweeps(problem, name, 3, x0=start(11), backend=backend).x

    with ThreadPoolExecutor(4) as pool:
        for name, x in zip(names, pool.map(run, names), strict=True):
            assert_close(x, run(name, awkward_system()))


def test_a_forked_child_can_use_threads_after_its_parent():
    code = """
import multiprocessing, gpuproj as gp
problem = gp.generators.sparse(20000, 1000, 20)[0]
def work(_=None):
    return gp.solve(problem, "cav", max_sweeps=3, threads=2, backend="cpu").violation
expected = work()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(work, [0, 1]).get(60) == [expected] * 2)
"""
    assert output_of(code) == "True\n"


def test_spawned_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(
            pool.submit(gp.solve, awkward_system()).result().x, gp.solve(awkward_system()).x
        )


def test_pickles(backend):
    problem = awkward_system()
    method = Method(
        [range(20), [20, 21, 22]], select=gp.select.Farthest(), step=gp.steps.Margin(0.1)
    )
    result = sweeps(problem, method, 2, backend=backend)
    problem2, method2, stop = pickle.loads(pickle.dumps((problem, method, gp.Interrupted(result))))
    assert method2 == method and np.array_equal(stop.result.history, result.history)
    assert_close(sweeps(problem2, method2, 2, backend=backend).x, stop.result.x)


def test_the_progress_bar_goes_to_standard_error(capsys):
    sweeps(CONTRADICTION, "cimmino", 5, progress=True)
    out, err = capsys.readouterr()
    assert not out and "sweep" in err


def test_a_batch_result_is_a_sequence_of_its_members():
    """Member b halves a miss of 2^b until it is within 1; the last has no solution."""
    lower = [[2.0**b, -np.inf] for b in range(4)] + [[9, -np.inf]]
    upper = [[np.inf, np.inf]] * 4 + [[np.inf, 0]]
    problem = gp.Problem([[1], [1]], lower, upper)
    result = gp.solve(problem, "cimmino", tol=1, max_sweeps=5)
    assert len(result) == 5 and [member.sweeps for member in result] == [0, 1, 2, 3, 5]
    assert result[-2].history.tolist() == [8, 4, 2]
    backwards = result[3::-2]
    assert [h.tolist() for h in backwards.history] == [[8, 4, 2], [2]]
    assert backwards.x.tolist() == [[7], [1]] and backwards[0].violation == 1
    assert result[result.success].sweeps.tolist() == [0, 1, 2, 3]
    assert result[[2, 2]].sweeps.tolist() == [2, 2] and len(result[5:]) == 0
    assert result[0] and result[5:]  # a result is true, as any plain object is
    with pytest.raises(IndexError):
        result[5]
    with pytest.raises(TypeError, match="not a batch"):
        len(result[0])
    proved = gp.solve(problem)
    assert (
        proved[:4].certificate is None
        and gp.check_certificate(problem, proved[3:].certificate[1])[4]
    )
