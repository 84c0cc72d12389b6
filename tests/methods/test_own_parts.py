"""Step rules and selections of a user's own, and the labels of methods."""

import dataclasses
import functools
import pickle

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import Method, methods, select, steps

from ..engines.test_streaming import Counted, tight
from ..helpers import assert_close, awkward_system, start, sweeps


class Damped(steps.Step):
    def __init__(self, factor=0.5):
        self.factor = factor

    def move(self, r, half_width, norm, sweep):
        assert r.shape == half_width.shape == norm.shape
        r *= self.factor / (sweep + 1)  # in place, which must do no harm
        return r


class Largest(select.Selection):
    def keep(self, proximity):
        return proximity == proximity.max(axis=1, keepdims=True)


class StillOvershoot(steps.Overshoot):
    def move(self, r, half_width, norm, sweep):
        return super().move(r, half_width, norm, sweep)


PAIRS = [
    ({"step": Damped()}, {"relaxation": lambda k: 0.5 / (k + 1)}),
    ({"select": Largest()}, {"select": select.Threshold(1)}),
    ({"step": StillOvershoot()}, {"step": steps.Overshoot()}),
]


def with_a_set():
    problem = awkward_system()
    return gp.Problem(problem.A, problem.lower, problem.upper, sets=[gp.sets.Ball([0] * 11, 2)])


def streamed():
    problem = awkward_system(m=60)
    return gp.Problem(Counted(problem.A), problem.lower, problem.upper)


@pytest.mark.parametrize("make", [awkward_system, with_a_set, streamed])
@pytest.mark.parametrize(("own", "built_in"), PAIRS)
def test_own_parts_run_as_array_code_and_the_result_says_so(own, built_in, make, backend):
    options = {"x0": start(2, 11), "max_memory": tight(make(), 2) if make is streamed else None}
    result = sweeps(make(), Method(5, **own), 2, backend=backend, **options)
    expected = sweeps(make(), Method(5, **built_in), 2, backend="cpu", **options)
    assert_close(result.x, expected.x)
    assert_close(result.history[0], expected.history[0])
    assert result.method.endswith(f"in {'CuPy' if backend == 'cuda' else 'NumPy'} array code")


def test_a_subclass_that_keeps_the_formula_keeps_the_kernel():
    renamed = type("Renamed", (steps.Valiant,), {})()
    result = sweeps(awkward_system(), Method(step=renamed), 1)
    assert (result.backend, result.method) == ("cpu", "Method(step=Renamed())")
    assert sweeps(awkward_system(), Method(step=Damped()), 1).backend == "numpy"


def rule(move):
    return {"step": type("Rule", (steps.Step,), {"move": move} if move else {})()}


def selection(keep):
    return {"select": type("Pick", (select.Selection,), {"keep": keep} if keep else {})()}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (rule(None), "needs move"),
        (selection(None), "needs keep"),
        (rule(lambda self, r, *_: None), "move of Rule must hold real numbers"),
        (rule(lambda self, r, *_: r.sum()), r"has shape \(\)"),
        (rule(lambda self, r, half_width, *_: r * half_width), "inf on one-sided rows"),
        (selection(lambda self, p: p), "only True and False"),
        (selection(lambda self, p: p.argmax(axis=1)), "mask of Pick has shape"),
    ],
)
def test_a_faulty_part_is_named(parts, message):
    with pytest.raises(gp.InputError, match=message):
        sweeps(awkward_system(), Method(**parts), 1, x0=start(11))


def factory(factor):
    return rule(lambda self, r, *_: factor * r)["step"]


@dataclasses.dataclass(frozen=True, slots=True)
class Slotted(steps.Step):
    factor: float

    def move(self, r, half_width, norm, sweep):
        return self.factor * r


@pytest.mark.parametrize("make", [Damped, factory, Slotted])
def test_a_checkpoint_knows_an_own_rule_by_its_class_and_attributes(make, tmp_path):
    def run(step, count, checkpoint=tmp_path / "run"):
        return sweeps(awkward_system(), Method(step=step), count, checkpoint=checkpoint)

    run(make(0.5), 2)
    assert np.array_equal(run(make(0.5), 4).x, run(make(0.5), 4, None).x)
    with pytest.raises(gp.InputError, match="another method"):
        run(make(0.25), 4)


def cooling(rate):
    return lambda k: 1 / (1 + rate * k)


def test_different_methods_get_different_labels():
    named = Method(name="mine")
    different = [
        *(methods.sart(size) for size in (4, 8, [[0], [1]], [[1], [0]])),
        *(methods.double_layer(10, t) for t in (0.1, 0.9)),
        *(methods.finite(radius) for radius in (None, 0.1, 5.0, cooling(1), cooling(2))),
        *(methods.cav(relaxation=functools.partial(min, top)) for top in (1, 1.5)),
        *(methods.cav(relaxation=f) for f in (lambda k: 1, lambda k: 0.5)),
        *(Method(weights=w) for w in ([1, 2], [2, 1], gp.Diagonal([[1]]), gp.Diagonal([[2]]))),
        *(Method(step=Damped(factor)) for factor in (0.5, 0.25)),
        *(Method(step=factory(factor)) for factor in (0.5, 0.25)),
        *(Method(step=Damped({"w": np.full(999, value)})) for value in (1, 2)),
        *(
            eval("methods.cav(relaxation=lambda k: c)", {"methods": methods, "c": c})
            for c in (1, 0.5)
        ),
        methods.kaczmarz(),
        dataclasses.replace(methods.kaczmarz(), blocks=None, weights="cav"),
        named,
        dataclasses.replace(named, relaxation=1.5),
    ]
    assert len(set(map(str, different))) == len(different)
    assert max(len(str(method)) for method in different) < 60 and type(named.name) is str
    assert list(map(str, different[-4:])) == [
        "kaczmarz",
        "kaczmarz(blocks=None, weights=cav)",
        "mine",
        "mine(relaxation=1.5)",
    ]
    assert (
        str(methods.double_layer(10, 0.1, order="spread")) == "double_layer(10, 0.1, order=spread)"
    )
    assert str(methods.finite(cooling(1))) == str(methods.finite(cooling(1)))
    copy = pickle.loads(pickle.dumps(methods.arm(relaxation=1.5)))
    assert str(dataclasses.replace(copy, relaxation=0.5)) == "arm(relaxation=0.5)"
