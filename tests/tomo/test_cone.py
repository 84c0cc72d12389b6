"""`ConeBeam` as an operator: its entries, its products, and solves on it."""

import pickle

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import InputError, methods, select, tomo

from ..helpers import assert_close, start, sweeps
from . import balls

PRECISION = {"float32": 2e-5, "float64": 5e-11}


def small_cone(**changes):
    given = {"angles": np.arange(6) * 1.05 + 0.1, "detectors": (7, 9), "size": (5, 6, 7)}
    given |= {"center": 4.3, "source_distance": 14, "detector_distance": 6, "spacing": 1.3}
    return tomo.ConeBeam(**given | changes)


def random_cone(seed):
    """Up to several tiles and vectors large, with rows much finer or coarser than the slices."""
    rng = np.random.default_rng(seed)
    size = tuple(rng.integers(1, [rng.choice([4, 45]), 20, 20]))
    rows, columns = rng.integers(1, [rng.choice([4, 60]), 25])
    angles = np.r_[rng.integers(-8, 8, 4) * np.pi / 4, rng.uniform(-7, 7, 8)]
    source = np.hypot(*size[1:]) / 2 * rng.choice([1, 1.2, 4, 1e3])
    return tomo.ConeBeam(
        rng.choice(angles, rng.choice([1, 3, 11])),
        (rows, columns),
        size,
        rng.choice([None, rng.uniform(-1, columns)]),
        source_distance=source,
        detector_distance=source * rng.choice([0, 1]),
        spacing=rng.choice([1, 0.5, 2, rng.uniform(0.1, 6)]),
        center_row=rng.choice([None, rng.integers(rows), rng.uniform(-5, rows + 5)]),
    )


def test_entries_worked_by_hand():
    """One pixel, 4 from the source. The rays rise by 0, 1/4 and 1/2 until they reach its centre."""
    distances = {"source_distance": 4, "detector_distance": 0}
    cone = tomo.ConeBeam([0], (3, 1), (3, 1, 1), spacing=0.25, center_row=0, **distances)
    secants = np.hypot(1, [[0], [1 / 16], [1 / 8]])
    shares = [[0, 1, 0], [0, 0.75, 0.25], [0, 0.5, 0.5]]
    assert_close(cone.matrix(np.float64).toarray(), secants * shares)


@pytest.mark.parametrize("slices", [5, 6])
def test_the_sources_plane_is_a_fan(slices):
    cone = small_cone(size=(slices, 6, 7), center_row=2)
    lengths = {"source_distance": 14, "detector_distance": 6, "spacing": 1.3}
    fan, volume = tomo.FanBeam(cone.angles, 9, (6, 7), 4.3, **lengths), start(slices, 6, 7)
    middle = (volume[(slices - 1) // 2] + volume[slices // 2]) / 2
    assert_close(cone.project(volume)[2], fan.project(middle))


def test_projections_of_balls_tend_to_their_chords():
    def error(k):
        lengths = {"source_distance": 90 * k, "detector_distance": 45 * k, "spacing": 1.5}
        sides = (70 * k, 76 * k), (56 * k, 60 * k, 64 * k)
        cone = tomo.ConeBeam([0, 0.7, 2, 4.5], *sides, 35.2 * k, center_row=31.4 * k, **lengths)
        some = balls.scaled(28 * k)
        return balls.error(cone.project(balls.voxels(cone.size, some)), balls.chords(cone, some))

    assert error(2) < min(0.55 * error(1), 0.02)  # a third of a pixel off, it would be 0.027


def check_products(cone, dtype, backend):
    a, shape = cone.matrix(np.float64), (cone.detectors[0], len(cone.angles), cone.detectors[1])
    for product, given, matrix in (
        (cone.project, 1 + start(2, *cone.size), a),
        (cone.backproject, 1 + start(2, *shape), a.T),
    ):
        given = given.astype(dtype)
        found, vectors = product(given, backend=backend), given.reshape(2, -1)
        assert found.dtype == dtype
        error = abs(found.reshape(2, -1) - vectors @ matrix.T).max()
        assert error <= PRECISION[dtype] * max((abs(vectors) @ matrix.T).max(), 10)


@pytest.mark.parametrize("seed", range(40))
def test_the_compiled_products_are_the_matrixs(seed):
    for dtype in PRECISION:
        check_products(random_cone(seed), dtype, "cpu")


@pytest.mark.parametrize("seed", range(8))
def test_the_numpy_products_are_the_matrixs(seed):
    check_products(random_cone(seed), "float64", "numpy")


def test_threads_share_the_products():
    lengths = {"source_distance": 80, "detector_distance": 0}
    cone = tomo.ConeBeam(np.arange(20.0), (40, 50), (37, 41, 43), **lengths)
    volume, data = start(*cone.size), start(40, 20, 50)
    forward, back = cone.project(volume, threads=3), cone.backproject(data, threads=3)
    assert_close(forward, cone.project(volume, threads=1))
    assert np.array_equal(back, cone.backproject(data, threads=1))
    assert np.vdot(forward, data) == pytest.approx(np.vdot(volume, back), rel=1e-10)


def view_blocks(cone, *groups):
    rows = np.arange(cone.shape[0]).reshape(cone.detectors[0], len(cone.angles), -1)
    return [rows[:, views].ravel() for views in groups]


BLOCKS = view_blocks(small_cone(), [0, 3], [1], [2, 4, 5])
METHODS = {
    "sirt": methods.sirt(),
    "cav": methods.cav(),
    "cimmino": methods.cimmino(),
    "drop": methods.drop(),
    "landweber": methods.landweber(),
    "accelerated": methods.accelerated(),
    "sart": methods.sart(BLOCKS),
    "bicav": methods.bicav(BLOCKS),
    "threshold": methods.sart(BLOCKS, select=select.Threshold(0.3)),
    "top": methods.bicav(BLOCKS, select=select.Top(20)),
    "reflect": methods.sart(BLOCKS, box="reflect"),
    "flagging": methods.sart(BLOCKS, flagging=gp.Flagging(0.5, 1)),
    "ragged blocks": methods.sart(50),
    "kaczmarz": methods.kaczmarz(),
}


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize("name", METHODS)
def test_a_solve_is_that_on_the_matrix(name, backend):
    cone = small_cone()
    b = cone.project(abs(start(2, *cone.size))).reshape(2, -1)
    found, expected = (
        sweeps(gp.Problem(a, b - 0.1, b + 0.1, bounds=(0, 2)), METHODS[name], 3, **options).x
        for a, options in (
            (cone, {"backend": backend, "dtype": "float64"}),
            (cone.matrix().astype(float), {"backend": "numpy"}),
        )
    )
    assert_close(found, expected, 1e-6)


def test_a_fit():
    cone = small_cone(size=(3, 4, 4))
    b = start(cone.shape[0])
    expected = np.linalg.lstsq(cone.matrix().toarray().astype(float), b, rcond=None)[0]
    assert_close(gp.fit(gp.Problem.equalities(cone, b), dtype="float64").x, expected, 1e-4)


def test_its_defaults_and_its_copy():
    cone = tomo.ConeBeam([0, 1], (4, 6), source_distance=9, detector_distance=1)
    assert (cone.size, cone.center, cone.center_row) == ((4, 6, 6), 2.5, 1.5)
    assert cone.shape == (48, 144)
    assert (pickle.loads(pickle.dumps(cone)).matrix() != cone.matrix()).nnz == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"detectors": (7, 9, 1)}, "detectors"),
        ({"detectors": (0, 9)}, "detectors"),
        ({"size": (6, 7)}, "size"),
        ({"center_row": np.nan}, "center_row"),
        ({"source_distance": 2}, "source"),
        ({"spacing": 0}, "spacing"),
        ({"angles": [0, np.inf]}, "angles"),
    ],
)
def test_a_bad_geometry_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        small_cone(**changes)


def test_bad_arrays_are_refused():
    cone = small_cone()
    with pytest.raises(InputError, match="slice, row, column"):
        cone.project(np.ones((6, 7, 5)))
    for call in (
        cone.backproject,
        lambda d: tomo.fbp(d, cone),
        lambda d: tomo.reconstruct(d, cone),
    ):
        with pytest.raises(InputError, match="detector row, view, column"):
            call(np.ones((6, 7, 9)))
    with pytest.raises(InputError, match=r"finite|NaN"):
        cone.project(np.full(cone.size, np.nan))


def test_what_is_made_for_one_slice_says_so():
    for call in (tomo.project_phantom, lambda cone: tomo.find_center(np.ones((7, 6, 9)), cone)):
        with pytest.raises(InputError, match="not a ConeBeam; for a cone, use"):
            call(small_cone())
