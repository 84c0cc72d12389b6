"""Relaxation 2."""

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import methods

from ..helpers import assert_close, sweeps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_one_reflection(backend):
    problem = gp.Problem([[1, 1]], upper=0)
    assert gp.solve(
        problem, methods.kaczmarz(relaxation=2), x0=[3, 1], backend=backend
    ).x.tolist() == [-1, -3]


def test_cimminos_centre_of_mass_of_the_mirror_images(backend):
    rng = np.random.default_rng(0)
    a, b, masses, x = rng.normal(size=(4, 3)), rng.normal(size=4), rng.random(4), np.zeros(3)
    for _ in range(3):
        images = x + 2 * ((b - a @ x) / (a * a).sum(axis=1))[:, None] * a
        x = np.average(images, axis=0, weights=masses)
    method = methods.cimmino(relaxation=2, weights=masses)
    assert_close(sweeps(gp.Problem.equalities(a, b), method, 3, backend=backend).x, x)


def test_cimminos_method_solves_equalities():
    problem, point = gp.generators.dense(30, 5, kind="equalities")
    assert_close(gp.solve(problem, methods.cimmino(relaxation=2), tol=1e-10).x, point, 1e-8)


@pytest.mark.parametrize("preset", [methods.motzkin, methods.kaczmarz])
def test_reflections_end_exactly_where_there_is_an_interior(preset):
    problem, _ = gp.generators.dense(40, 8, batch=50)
    assert (sweeps(problem, preset(relaxation=2), 5000).violation == 0).all()


@pytest.mark.parametrize("preset", [methods.motzkin, methods.kaczmarz])
def test_reflections_in_equalities_keep_their_distance_and_are_warned_of(preset):
    problem, point = gp.generators.dense(6, 3, kind="equalities")
    with pytest.warns(UserWarning, match="reflection in an equality"):
        found = gp.compare(problem, {"m": preset(relaxation=2)}, steps=20, reference=point)
    assert_close(found.table["distance_median"], np.full(21, np.linalg.norm(point)))
    with pytest.warns(UserWarning, match="reflection in an equality") as caught:
        assert gp.solve(problem, preset(relaxation=2), max_sweeps=20).status == "limit"
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (gp.Problem([[1], [-1]], upper=[1, -1]), methods.kaczmarz(relaxation=2)),
        (
            gp.Problem([[1], [-1]], upper=[1, -1]),
            methods.kaczmarz(relaxation=gp.ByStep(lambda k: 2)),
        ),
        (gp.Problem.equalities([[1], [2]], [1, 2]), methods.cimmino(relaxation=2)),
    ],
)
def test_any_other_circling_is_warned_of_at_the_end(problem, method):
    with pytest.warns(UserWarning, match="can circle for ever"):
        assert gp.solve(problem, method, max_sweeps=300).status == "limit"
