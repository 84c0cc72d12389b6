"""The matrices."""

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import tomo
from gpuproj._arrays import to_host
from gpuproj.tomo.tracing import trace, trace_in_numpy

from ..helpers import assert_close, half_turn, sweeps

ANGLES = np.random.default_rng(0).uniform(-7, 7, 12)
GENERIC = [
    tomo.ParallelBeam(ANGLES, 17, (9, 14), center=6.3),
    tomo.ParallelBeam(ANGLES, 12, (20, 3), spacing=0.7),
    tomo.FanBeam(ANGLES, 21, (12, 9), 11.4, source_distance=20, detector_distance=9, spacing=1.3),
]
ON_EDGES = [
    tomo.ParallelBeam(np.radians([0, 30, 45, 90, 135, 180, 270, 360]), d, size, spacing=s)
    for d, size, s in ((7, (4, 6), 1), (9, 4, 0.5**0.5), (3, 1, 0.5), (5, (300, 2), 1))
]


def clipped_lengths(geometry):
    """Each ray against each pixel's square, one by one."""
    x, y, dx, dy = (v[:, None] for v in geometry._lines(np.arange(geometry.shape[0])))
    rows, columns = np.divmod(np.arange(geometry.shape[1]), geometry.size[1])
    left, top = columns - geometry.size[1] / 2, geometry.size[0] / 2 - rows
    enter, leave = -np.inf, np.inf
    # The nudge puts a ray along an edge into the pixel on its right, or below.
    for point, step, low in ((x + 1e-13, dx, left), (y - 1e-13, dy, top - 1)):
        with np.errstate(divide="ignore"):
            ends = np.sort([(low - point) / step, (low + 1 - point) / step], axis=0)
        enter, leave = np.maximum(enter, ends[0]), np.minimum(leave, ends[1])
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((leave - enter).clip(0)) * np.hypot(dx, dy)


@pytest.mark.parametrize("geometry", GENERIC + ON_EDGES, ids=repr)
def test_lengths_are_exact(geometry):
    a = geometry.matrix(np.float64)
    assert abs(a.toarray() - clipped_lengths(geometry)).max() < 1e-9
    assert a.data.min() > 1e-11 and (np.diff(a.indptr) <= geometry.row_sizes()).all()
    assert np.array_equal(geometry.matrix().toarray(), a.toarray().astype("f4"))


@pytest.mark.parametrize("geometry", GENERIC + ON_EDGES, ids=repr)
def test_the_fallback_and_the_device_trace_the_same_rows(geometry, cupy):
    paths, n = geometry._paths(np.arange(geometry.shape[0])), geometry.shape[1]
    expected, f8 = geometry.matrix(np.float64).toarray(), np.dtype("f8")
    for matrix in (trace_in_numpy(paths, n, f8), trace(paths, n, f8, cupy, 1)):
        assert 0 <= to_host(matrix.columns).min() <= to_host(matrix.columns).max() < n
        assert_close(matrix.to_scipy().toarray(), expected, 1e-14)


@pytest.mark.parametrize("geometry", GENERIC, ids=repr)
def test_the_conventions_are_astras(geometry):
    peer = pytest.importorskip("bench.astra_peer")
    assert abs(geometry.matrix() - peer.matrix(geometry)).max() < 2e-3


def test_sirt_on_astras_matrix_is_astras_sirt():
    peer = pytest.importorskip("bench.astra_peer")
    geometry = half_turn(45, 48)
    sinogram = tomo.project_phantom(geometry)
    result = sweeps(gp.Problem.equalities(peer.matrix(geometry), sinogram.ravel()), "sirt", 20)
    assert_close(result.x, peer.reconstruct("SIRT", geometry, sinogram, 20).ravel(), 1e-5)


def test_phantom_chords():
    disc = [(2, 0.5, 0.5, 0.25, 0, 0)]  # radius 2 around (1, 0), in an image of side 8
    sinogram = tomo.project_phantom(tomo.ParallelBeam([0, np.pi / 2], 3, 8), disc)
    assert np.allclose(sinogram, 4 * np.sqrt([[0, 3, 4], [3, 4, 3]]))
    geometry = tomo.FanBeam(ANGLES, 150, (100, 120), source_distance=300, detector_distance=100)
    exact = tomo.project_phantom(geometry).ravel()
    assert np.linalg.norm(
        geometry.matrix() @ tomo.phantom((100, 120)).ravel() - exact
    ) < 0.04 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tomo.ParallelBeam([], 4), "angles"),
        (lambda: tomo.ParallelBeam([np.nan], 4), "finite"),
        (lambda: tomo.ParallelBeam([0], 0), "detectors"),
        (lambda: tomo.ParallelBeam([0], 4, 10**5), "limited to"),
        (lambda: tomo.FanBeam([0], 40, source_distance=10, detector_distance=1), "pass through"),
        (lambda: tomo.reconstruct(np.zeros((4, 3)), half_turn(3, 4)), "3 views of 4"),
        (lambda: tomo.reconstruct(np.zeros((1, 2)), np.ones((2, 6))), "give size"),
        (lambda: tomo.reconstruct(np.zeros((3, 4)), half_turn(3, 4), flagging=True), "noise level"),
        (lambda: tomo.find_center(np.ones((9, 9)), tomo.ParallelBeam(np.arange(9) / 9, 9)), "180"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(gp.InputError, match=message):
        make()
