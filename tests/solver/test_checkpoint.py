"""Checkpoints."""

import random
import signal
import time

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import Flagging, Method

from ..helpers import assert_close, awkward_system, output_of, python, start, sweeps
from ..io.stored_solves import Rows

METHODS = [
    "accelerated",
    "finite",
    Method(3, "shuffled", relaxation=lambda k: 1 / (k + 1), flagging=Flagging(0.2, 2)),
]


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_resumed_solve_equals_an_unbroken_one(method, backend, tmp_path):
    options = {"x0": start(2, 11), "backend": backend, "seed": 3}
    unbroken = sweeps(awkward_system(), method, 7, **options)
    options["checkpoint"] = tmp_path / "run"
    sweeps(awkward_system(), method, 7, callback=lambda p: p.sweeps == 2, **options)
    sweeps(awkward_system(), method, 5, **options)
    seen = []
    resumed = sweeps(
        awkward_system(), method, 7, callback=lambda p: seen.append(p.sweeps), **options
    )
    assert seen == [6, 7] and np.array_equal(resumed.rows_read, unbroken.rows_read)
    assert_close(resumed.x, unbroken.x, 1e-13)
    assert_close(resumed.history[1], unbroken.history[1], 1e-13)


@pytest.mark.parametrize("pause", [10, 40, 100])
def test_auto_resumes_in_any_stage(pause, tmp_path):
    problem = gp.generators.dense(30, 8, kind="slabs", consistent=False)[0]
    gp.solve(problem, max_sweeps=pause, checkpoint=tmp_path / "run")
    unbroken = gp.solve(problem)
    for _ in range(2):  # the second time it is already finished
        resumed = gp.solve(problem, checkpoint=tmp_path / "run")
        assert np.array_equal(resumed.x, unbroken.x) and resumed.method == unbroken.method
        assert np.array_equal(resumed.certificate, unbroken.certificate)


def test_another_solves_or_a_damaged_checkpoint_is_refused_and_left_alone(tmp_path):
    path, problem = tmp_path / "run", awkward_system()
    sweeps(problem, "cav", 2, checkpoint=path)
    good = path.read_bytes()
    others = {
        "problem": lambda: sweeps(problem.replace(bounds=None), "cav", 2, checkpoint=path),
        "method": lambda: sweeps(problem, "drop", 2, checkpoint=path),
        "seed": lambda: sweeps(problem, "cav", 2, checkpoint=path, seed=1),
        "start": lambda: sweeps(problem, "cav", 2, checkpoint=path, x0=start(11)),
    }
    for name, solve in others.items():
        with pytest.raises(gp.InputError, match=f"another {name}"):
            solve()
        assert path.read_bytes() == good
    at = good.index(sweeps(problem, "cav", 2).x.tobytes())
    for bad in (b"", good[:-40], good[:at] + bytes(8) + good[at + 8 :]):
        path.write_bytes(bad)
        with pytest.raises(gp.InputError, match="damaged"):
            sweeps(problem, "cav", 3, checkpoint=path)
        assert path.read_bytes() == bad


RUNNER = """
import sys, time, numpy as np, gpuproj as gp
from gpuproj.solver import checkpoint
checkpoint.INTERVAL, checkpoint._MOST_OF_THE_RUN = float(sys.argv[2]), 1e9
problem = gp.generators.sparse(300, 60, 5, kind="slabs", consistent=False)[0]
method = gp.methods.bicav(10, order="shuffled", flagging=gp.Flagging(0.01, 2))
def report(progress):
    print(progress.sweeps, flush=True)
    time.sleep(float(sys.argv[3]))
result = gp.solve(problem, method, tol=0, max_sweeps=300, callback=report, checkpoint=sys.argv[1])
print(result.x.tobytes().hex(), result.rows_read)
"""


def finish(path):
    lines = output_of(RUNNER, path, 10, 0).splitlines()
    return len(lines) - 1, lines[-1]


def test_twenty_kills_at_random_moments(tmp_path):
    moments = random.Random(0)
    for _ in range(20):  # it saves after every sweep, so most kills land within a save
        with python(RUNNER, tmp_path / "run", 0, 0.002) as process:
            process.stdout.readline()
            time.sleep(moments.uniform(0, 0.025))
            process.kill()
    remaining, end = finish(tmp_path / "run")
    assert remaining < 300 and end == finish(tmp_path / "unbroken")[1]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves(number, tmp_path):
    with python(RUNNER, tmp_path / "run", 1000, 0.05) as process:
        while int(process.stdout.readline()) < 3:
            pass
        process.send_signal(number)
        process.communicate()
    assert process.returncode != 0
    remaining, end = finish(tmp_path / "run")
    assert remaining < 299 and end == finish(tmp_path / "unbroken")[1]


def test_a_full_disk_leaves_the_last_good_checkpoint(tmp_path):
    code = """
import resource, sys, gpuproj as gp
problem = gp.generators.dense(9, 3, consistent=False)[0]
gp.solve(problem, "cav", tol=0, max_sweeps=2, checkpoint=sys.argv[1])
before = open(sys.argv[1], "rb").read()
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
assert gp.solve(problem, "cav", tol=0, max_sweeps=5, checkpoint=sys.argv[1]).sweeps == 5
assert open(sys.argv[1], "rb").read() == before
"""
    process = python(code, tmp_path / "run")
    assert "could not be saved" in process.communicate()[1] and process.returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_source_that_differs_in_any_entry_is_another_problem(tmp_path):
    problem = gp.generators.sparse(5000, 20, 3, kind="equalities")[0]

    def run(a, **options):
        posed = gp.Problem.equalities(Rows(a), problem.upper)
        return sweeps(posed, "cav", 2, checkpoint=tmp_path / "run", **options)

    run(problem.A)
    assert run(problem.A[:, ::-1][:, ::-1], max_memory="500kB").sweeps == 2  # only sorted otherwise
    for entries, factor in ((4, 1 + 2e-16), (4, -1), ([3, 4], -1)):
        a = problem.A.copy()
        a.data[entries] *= factor
        with pytest.raises(gp.InputError, match="another problem"):
            run(a)


def test_a_set_with_another_function_is_another_problem(tmp_path):
    def run(radius):
        disc = gp.sets.Projector(lambda x: x * min(1, radius / max(np.linalg.norm(x), 1e-9)))
        problem = gp.Problem([[1, 1]], lower=9, sets=[gp.sets.OnCoordinates(disc, [1])])
        return sweeps(problem, "cav", 2, checkpoint=tmp_path / "run")

    assert np.array_equal(run(3).x, run(3).x)
    with pytest.raises(gp.InputError, match="another problem"):
        run(4)


def test_a_matrix_that_scipy_has_sorted_is_the_same_problem(tmp_path):
    a = gp.tomo.ParallelBeam([2.0, 4.0], 4).matrix()
    problem = gp.Problem.equalities(a, start(8))
    sweeps(problem, "cav", 2, checkpoint=tmp_path / "run")
    a.sort_indices()
    assert sweeps(problem, "cav", 1, checkpoint=tmp_path / "run").sweeps == 2
