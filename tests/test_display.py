"""How the public objects print, in a terminal and in a notebook."""

import functools
import inspect
import pickle
from xml.etree import ElementTree

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import sets

from .helpers import awkward_system, start, sweeps

BALL = sets.Ball([0, 1.5], 2)


def cells(shown):
    """The texts of its table. Parsing also shows that the markup is well formed."""
    root = ElementTree.fromstring(shown._repr_html_())
    assert {node.tag for node in root.iter()} <= {"div", "b", "table", "tr", "th", "td"}
    assert "color" not in shown._repr_html_().replace("color:inherit", "")
    return list(root.itertext())


def test_no_public_class_prints_as_an_address():
    found = [getattr(m, name) for m in (gp, gp.tomo, sets) for name in m.__all__]
    plain = [c for c in filter(inspect.isclass, found) if c.__repr__ is object.__repr__]
    assert plain == [sets.ConvexSet]  # of which there are no instances


@pytest.mark.parametrize(
    ("convex", "text"),
    [
        (BALL, "Ball([0, 1.5], radius=2)"),
        (sets.Box(0), "Box(low=0, high=inf)"),
        (sets.Box(-1, [2]), "Box(low=[-1], high=[2])"),
        (
            sets.HalfSpace(range(900), 1e-9),
            "HalfSpace([0, 1, ... 896 more ..., 898, 899], offset=1e-09)",
        ),
        (sets.Sublevel(np.sum, lambda x: x), "Sublevel(sum, <lambda>)"),
        (sets.Cutter(abs, min, vectorized=True), "Cutter(abs, min, vectorized=True)"),
        (sets.Projector(functools.partial(np.maximum, 0)), "Projector(partial(maximum))"),
        (sets.Enlargement(BALL, 0.5), "Enlargement(Ball([0, 1.5], radius=2), radius=0.5)"),
        (
            sets.OnCoordinates(BALL, [1234567, 0]),
            "OnCoordinates(Ball([0, 1.5], radius=2), [1234567, 0])",
        ),
    ],
)
def test_sets(convex, text):
    attributes = set(vars(convex))
    assert repr(convex) == text
    assert set(vars(convex)) == attributes  # which a checkpoint's digest is made of


def test_a_result_and_a_batch():
    problem = gp.Problem([[1.0], [1]], [2, -np.inf], [[3, 2.5], [3, 1]], row_names=["<i>&", "b"])
    result = gp.solve(problem)
    before = pickle.dumps(result)
    assert repr(result).startswith("<Result: 1 feasible, 1 infeasible, violation 0 to 0.5 after ")
    assert cells(result)[0] == "Result: 1 feasible, 1 infeasible"
    assert pickle.dumps(result) == before
    assert any("<i>&" in cell for cell in cells(result[1])) and result[1].message in cells(
        result[1]
    )
    assert repr(result[:0]).startswith("<Result: empty; ") and cells(result[:0])
    once = gp.solve(gp.Problem.equalities([[2]], [1]), "kaczmarz")
    assert repr(once).startswith("<Result: feasible, violation 0 after 1 sweep; kaczmarz on ")
    assert "[0.5]" in cells(once)


def test_large_things_print_briefly():
    problem = gp.Problem(np.ones((1, 500)), start(3000, 1), sets=[sets.Box(0)] * 70)
    result = gp.solve(problem, time_limit=0)
    assert "2,995 more members" in cells(result) and "65 more sets" in cells(problem)
    assert len(result._repr_html_()) < 5000 and len(repr(result)) < 200
    assert len(repr(gp.Interrupted(list(result[:50])))) < 100


def test_arrays_on_a_gpu(cupy):
    problem = gp.Problem.intersection([sets.Ball(cupy.arange(8.0), 1)])
    assert "Ball([0, 1, ... 4 more ..., 6, 7], radius=1)" in cells(problem)
    result = gp.solve(problem, x0=cupy.ones((2, 8)), time_limit=0)
    assert "[1, 1, ... 4 more ..., 1, 1]" in cells(result)


def test_progress_reads_no_row_and_fixes_no_field():
    shown = []

    def callback(progress):
        fields = set(vars(progress))
        shown.append(repr(progress))
        assert "running" in cells(progress) and set(vars(progress)) == fields
        assert f"{progress.violation.max():.3g}" in repr(progress)

    result = sweeps(awkward_system(), "kaczmarz", 2, x0=start(3, 11), callback=callback)
    least, *_, most = sorted(residuals[1] for residuals in result.residuals)
    assert shown[1] == f"<Progress: sweep 2, residual {least:.3g} to {most:.3g}, running 3 of 3>"


def test_a_perturbation_and_a_source_of_rows():
    class Rows(gp.RowSource):
        row_sizes = read = None

    source = Rows()
    assert repr(source) == "<Rows: a RowSource of shape ?>"
    source.shape = (3, 4)
    assert repr(source) == "<Rows: a RowSource of shape 3 x 4>"
    assert repr(gp.Perturbation(np.negative, 2)) == (
        "Perturbation(negative, size=2, decay=0.99, steps=1, relative=False)"
    )
