"""A seed for each member: each must make the run that it would make alone."""

from itertools import product

import numpy as np
import pytest

import gpuproj as gp
from gpuproj.engines.chunks import ChunkEngine
from gpuproj.engines.gathering import GatheringEngine
from gpuproj.solver.phases.streams import generators
from gpuproj.tomo.view_engine import Stepper

from ..engines.test_streaming import Counted, tight
from ..helpers import assert_close, awkward_system, half_turn, start, sweeps

SEEDS = [3, 2**40 + 1, 0, 3, 7]
METHODS = {
    "shuffled": gp.Method(1, order="shuffled"),
    "random": gp.Method(1, order="random"),
    "blocks": gp.Method(5, order="shuffled", weights="drop"),
    "top": gp.Method(6, order="random", select=gp.select.Top(2), extrapolate=True),
    "strings": gp.Method(1, order="shuffled", strings=3),
    "flagging": gp.Method(3, order="shuffled", flagging=gp.Flagging(0.3, 1)),
}


class Half(gp.steps.Step):
    def move(self, residual, half_width, norm, sweep):
        return residual / 2


def calls_of(monkeypatch, engine, name):
    calls, method = [], getattr(engine, name)
    monkeypatch.setattr(engine, name, lambda *given: calls.append(method(*given)))
    return calls


def assert_as_alone(problem, method, seeds=SEEDS, count=3, relative=1e-10, **options):
    options.setdefault("x0", start(problem.shape[1]))
    together = sweeps(problem, method, count, seed=seeds, **options)
    assert len(np.unique(together.x.round(6), axis=0)) >= len(set(seeds))
    for member, seed in enumerate(seeds):
        own = problem if problem.batch_size is None else problem._select(np.array([member]))
        alone = sweeps(own, method, count, seed=seed, x0=options["x0"], backend="numpy")
        assert_close(together.x[member], np.ravel(alone.x), relative)
        assert together.rows_read[member] == alone.rows_read
        history = alone.history if problem.batch_size is None else alone.history[0]
        assert_close(together.history[member], history, relative)


@pytest.mark.parametrize("name", METHODS)
def test_on_each_family_of_kernels(compiled, name):
    assert_as_alone(awkward_system(), METHODS[name], count=2, **compiled)


@pytest.mark.parametrize("name", METHODS)
def test_on_numpy(name):
    assert_as_alone(awkward_system(), METHODS[name], backend="numpy")


def test_the_orders_are_numpys_for_the_seed_and_the_sweep():
    problem = gp.Problem.equalities(start(6, 6), start(6, seed=2))
    found = sweeps(problem, METHODS["shuffled"], 20, seed=SEEDS).x
    for x, seed in zip(found, SEEDS, strict=True):
        given = gp.Method(1, order=lambda k, s=seed: np.random.default_rng([s, k]).permutation(6))
        assert_close(x, sweeps(problem, given, 20).x)


@pytest.mark.parametrize("sweep", [0, 1, 2**32 - 1, 2**40 + 5])
def test_many_generators_at_once_are_numpys(sweep):
    drawn = np.random.default_rng(0).integers(2**63, size=63) >> np.arange(63)
    seeds = np.append(drawn, [0, 2**32 - 1, 2**32, 2**63 - 1])
    for seed, rng in zip(seeds.tolist(), generators(seeds, sweep), strict=True):
        assert rng.bit_generator.state == np.random.default_rng([seed, sweep]).bit_generator.state


@pytest.mark.parametrize("name", ["shuffled", "random"])
def test_with_a_matrix_for_each_member(backend, name):
    problem = gp.generators.dense(12, 4, batch=5)[0]
    assert_as_alone(problem, METHODS[name], count=1, backend=backend, x0=50 + start(4))


def test_with_a_rule_of_ones_own(backend):
    method = gp.Method(4, order="shuffled", step=Half())
    assert_as_alone(awkward_system(), method, count=1, backend=backend)


@pytest.mark.parametrize("name", ["shuffled", "strings", "flagging"])
def test_with_sets(backend, name):
    rows, balls = awkward_system(m=9), [gp.sets.Ball(c / 9, 1.5) for c in start(3, 11, seed=4)]
    problem = gp.Problem(rows.A, rows.lower, rows.upper, bounds=rows.bounds, sets=balls)
    assert_as_alone(problem, METHODS[name], count=2, backend=backend)


@pytest.mark.parametrize(
    "parts",
    [
        {"blocks": 1, "box": "reflect"},
        {"blocks": 2, "weights": "sart", "order": "random"},
        {"blocks": 2, "weights": "cav", "extrapolate": True, "flagging": gp.Flagging(0.3)},
        {"blocks": [[0, 8], [1], [2, 3, 8], [4, 7], [5, 6]], "weights": np.arange(1, 10)},
    ],
)
def test_array_code_steps_on_all_the_members_blocks_at_once(parts, monkeypatch):
    calls = calls_of(monkeypatch, GatheringEngine, "_run_gathered")
    method = gp.Method(**{"order": "shuffled", "step": Half()} | parts)
    shared = gp.Problem.slabs(start(9, 6), start(7, 9, seed=5), 0.1, bounds=(-1, 2))
    stacked, _ = gp.generators.sparse(9, 6, 4, kind="equalities", batch=7)
    for problem, backend in product((shared, stacked), ("numpy", "cpu")):
        calls.clear()
        assert_as_alone(problem, method, range(7), backend=backend)
        assert calls


def test_a_rule_of_ones_own_is_called_once_a_step(backend, monkeypatch):
    calls = calls_of(monkeypatch, GatheringEngine, "step_and_report")
    problem, _ = gp.generators.dense(6, 3, kind="equalities", batch=20)
    method = gp.Method(1, "shuffled", step=Half())
    found = sweeps(problem, method, 1, seed=range(20), backend=backend)
    assert len(calls) == 6
    compiled = gp.Method(1, "shuffled", relaxation=0.5)
    assert_close(found.x, sweeps(problem, compiled, 1, seed=range(20), backend="cpu").x)


def test_with_sets_alone():
    problem = gp.Problem.intersection([gp.sets.Ball(c, 1) for c in start(6, 3, seed=4)])
    assert_as_alone(problem, METHODS["shuffled"])


@pytest.mark.parametrize("name", ["random", "flagging"])
def test_with_streamed_rows(backend, name, monkeypatch):
    rows = awkward_system(m=60)
    problem = gp.Problem(Counted(rows.A), rows.lower, rows.upper)
    calls = calls_of(monkeypatch, ChunkEngine, "_run_chunks")
    assert_as_alone(
        problem, METHODS[name], [3, 0], 2, backend=backend, max_memory=tight(problem, 2)
    )
    assert calls


@pytest.mark.parametrize("is_cone", [False, True])
def test_with_the_views_of_a_scan(backend, is_cone, monkeypatch):
    geometry, angles = half_turn(5, 8), np.linspace(0, 5, 5)
    views = np.arange(40).reshape(5, 8)
    if is_cone:
        geometry = gp.tomo.ConeBeam(angles, (2, 6), source_distance=20, detector_distance=9)
        views = np.arange(60).reshape(2, 5, 6).swapaxes(0, 1).reshape(5, 12)
    problem = gp.Problem.equalities(geometry, start(geometry.shape[0]))
    method = gp.Method(list(views), order="shuffled", weights="sart")
    calls = calls_of(monkeypatch, Stepper, "_run_lanes")
    assert_as_alone(problem, method, count=2, relative=1e-5, backend=backend, dtype="float64")
    assert calls or backend == "numpy"


def test_members_end_when_they_would_alone_and_may_take_turns(monkeypatch):
    problem, method = gp.generators.dense(30, 5)[0], METHODS["shuffled"]
    alone = [gp.solve(problem, method, seed=seed) for seed in range(40)]
    assert len({result.sweeps for result in alone}) > 2
    for visits in (2**24, 100):
        monkeypatch.setattr("gpuproj.solver.phases.orders._OWN_VISITS_PER_PLAN", visits)
        together = gp.solve(problem, method, seed=range(40))
        assert together.sweeps.tolist() == [result.sweeps for result in alone]
        assert_close(together.x, [result.x for result in alone])


@pytest.mark.parametrize("seed", [range(2), (0, 1), np.arange(2, dtype=np.uint8), [4], []])
def test_seeds_make_a_batch_whatever_the_method(seed):
    problem = awkward_system()
    for result in (
        gp.solve(problem, seed=seed),
        gp.solve(problem, METHODS["random"], seed=seed, max_sweeps=2),
        gp.solve(problem, seed=seed, time_limit=0),
        gp.fit(problem, seed=seed),
    ):
        assert result.x.shape == (len(seed), 11)


@pytest.mark.parametrize(
    ("seed", "message"),
    [
        (range(3), "x0 has 2, seed has 3"),
        ([0, -1], r"seed\[1\] is -1"),
        (np.array([0, 2**63], np.uint64), r"seed\[1\] is .* below 2\*\*63"),
        ([0.0, 1.0], "flat list"),
        ([True, False], "flat list"),
        ([[0, 1]], "flat list"),
        ([0, None], "real numbers"),
        ("01", "whole number"),
        ({0, 1}, "whole number"),
    ],
)
def test_bad_seeds(seed, message):
    with pytest.raises(gp.InputError, match=message):
        gp.solve(awkward_system(), x0=start(2, 11), seed=seed)


def test_a_checkpoint_resumes_only_with_its_seeds(tmp_path):
    problem, method, path = awkward_system(), METHODS["shuffled"], tmp_path / "saved"
    sweeps(problem, method, 2, seed=range(3), checkpoint=path)
    for other in ([0, 2, 1], range(4), 0):
        with pytest.raises(gp.InputError, match="another seed"):
            sweeps(problem, method, 5, seed=other, checkpoint=path)
    resumed = sweeps(problem, method, 5, seed=np.arange(3, dtype=np.int8), checkpoint=path)
    assert_close(resumed.x, sweeps(problem, method, 5, seed=range(3)).x)


def test_solve_many_gives_each_problem_its_own():
    problem, method, seeds = awkward_system(), METHODS["shuffled"], [5, 6, [5, 7]]
    results = gp.solve_many([problem] * 3, method, seed=seeds, tol=0, max_sweeps=2)
    for result, seed in zip(results, seeds, strict=True):
        assert_close(result.x, sweeps(problem, method, 2, seed=seed).x)
    with pytest.raises(gp.InputError, match="3 entries for 2 problems"):
        gp.solve_many([problem] * 2, seed=seeds)
    with pytest.raises(gp.InputError, match=r"seed\[1\]"):
        gp.solve_many([problem] * 2, seed=[0, -1])
