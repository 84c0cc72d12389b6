"""Filtered back-projection."""

import numpy as np
import pytest
import scipy.io

import gpuproj as gp
from gpuproj import tomo
from gpuproj.tomo.filtering import FILTERS

from ..helpers import assert_close, correlation, half_turn, start
from .phantoms import error
from .test_geometry import GENERIC
from .test_projectors import random_geometry

DISC = [(1, 0.5, 0.5, 0.2, -0.1, 0)]
RANDOM = np.random.default_rng(0).uniform(0, 360, 400)


def parallel(degrees, detectors=96, **options):
    return tomo.ParallelBeam(np.radians(degrees), detectors, 96, **options)


def fan(degrees, detectors=120, **options):
    distances = {"source_distance": 150, "detector_distance": 75}
    return tomo.FanBeam(np.radians(degrees), detectors, 96, spacing=1.5, **distances, **options)


SCANS = {
    "half a turn": parallel(np.arange(180)),
    "both ends": parallel(np.arange(-90, 91)),
    "250 degrees": parallel(np.arange(250)),
    "two turns": parallel(np.arange(0, 721, 1.5)),
    "uneven": parallel(np.r_[0:60:0.25, 60:180:1.5]),
    "random": parallel(RANDOM),
    "fine detectors": parallel(np.arange(180), 200, spacing=0.5),
    "half acquisition": parallel(np.arange(360), 64, center=12.3),
    "fan": fan(np.arange(360)),
    "short fan": fan(np.arange(226)),
    "fan backwards": fan(100 - np.arange(270)),
    "offset fan": fan(np.arange(360), 80, center=64.2),
}


@pytest.mark.parametrize("name", SCANS)
def test_every_line_counts_once(name):
    geometry = SCANS[name]
    image = tomo.fbp(tomo.project_phantom(geometry, DISC), geometry)
    inside = tomo.phantom(96, [(1, 0.4, 0.4, 0.2, -0.1, 0)]) == 1
    assert abs(image[inside] - 1).max() < 0.02
    assert error(image, tomo.phantom(96, DISC)) < 0.1


def test_one_view_by_hand():
    """The kernel is 1/4 at 0, and -1/(pi k)^2 at odd k. The view stands for half a turn."""
    image = tomo.fbp([[0, 0, 1, 0, 0]], tomo.ParallelBeam([0], 5, (1, 9)))
    kernel = np.array([0, -1 / 9, 0, -1, np.pi**2 / 4, -1, 0, -1 / 9, 0]) / np.pi**2
    assert_close(image[0], np.pi * kernel)


def test_it_is_astras_within_the_field_of_view():
    peer = pytest.importorskip("bench.astra_peer")
    geometry = half_turn(120, 64)
    sinogram = tomo.project_phantom(geometry, DISC)
    ours, theirs = tomo.fbp(sinogram, geometry), peer.reconstruct("FBP", geometry, sinogram, 1)
    assert error(ours[12:-12, 12:-12], theirs[12:-12, 12:-12]) < 0.05


def test_the_filters_grow_quieter_and_keep_the_level():
    geometry = SCANS["half a turn"]
    sinograms = [tomo.project_phantom(geometry, DISC), start(180, 96)]
    images = np.array([tomo.fbp(sinograms, geometry, name) for name in FILTERS])
    assert np.allclose(images[:, 0, 45:60, 50:65], 1, atol=0.01)
    assert (np.diff(images[:, 1].std(axis=(1, 2))) < 0).all()


def check_against_numpy(geometry, count, dtype, backend):
    sinograms = start(count, len(geometry.angles), geometry.detectors).astype(dtype)
    found, expected = (tomo.fbp(sinograms, geometry, backend=b) for b in (backend, "numpy"))
    assert found.dtype == dtype
    assert_close(found, expected, 1e-3 if dtype == "float32" else 1e-10)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("geometry", GENERIC, ids=repr)
def test_the_kernels_agree_with_the_reference(geometry, dtype, backend):
    check_against_numpy(geometry, 5, dtype, backend)


@pytest.mark.parametrize("seed", range(1, 24, 2))
def test_any_size_and_number_of_slices(seed):
    for count in (1, 39):
        check_against_numpy(random_geometry(seed), count, "float32", "cpu")


def test_missing_values_are_filled_in_and_the_argument_is_kept():
    geometry = SCANS["fan"]
    sinogram = tomo.project_phantom(geometry, DISC)
    flawed = sinogram.copy()
    flawed[7], flawed[:, 50], flawed[90, 30] = np.nan, np.nan, np.inf
    with pytest.warns(UserWarning, match="1 of the 2 sinograms, from number 1, have no finite"):
        images = tomo.fbp([flawed, np.nan * flawed], geometry)
    assert error(images[0], tomo.fbp(sinogram, geometry)) < 0.02 and not images[1].any()
    tomo.fbp(flawed, geometry)
    assert np.isnan(flawed[7]).all()


def test_data_with_no_value_is_named():
    cone = tomo.ConeBeam([0, 2, 4], (2, 4), source_distance=20, detector_distance=0)
    for geometry, shape in ((half_turn(3, 4), (3, 4)), (cone, (2, 3, 4))):
        sinograms = np.full(shape, np.nan)
        with pytest.warns(UserWarning, match="the sinograms have no finite value") as said:
            assert not tomo.fbp(sinograms, geometry).any()
        assert [warning.filename for warning in said] == [__file__]
        sinograms[..., 1:] = 1
        assert tomo.fbp(sinograms, geometry).any()


def test_reconstruct_gives_the_same_within_its_support():
    geometry, sinograms = half_turn(12, 16), start(3, 12, 16).astype("f4")
    expected, mask = tomo.fbp(sinograms, geometry, "hann"), np.tri(16)
    found = tomo.reconstruct(sinograms, geometry, "fbp", filter="hann", support=mask)
    assert np.array_equal(found, expected * mask) and found.min() < 0


def test_a_matrix_is_refused():
    a = half_turn(3, 4).matrix()
    for options in ({"method": "fbp"}, {"tv": "auto"}):
        with pytest.raises(gp.InputError, match="not a matrix"):
            tomo.reconstruct(np.ones((3, 4)), a, **options)


def test_the_helsinki_organisers_image(data):
    scan = tomo.read_scan(data / "tomography/htc2022_ta_full.mat")
    theirs = scipy.io.loadmat(data / "tomography/htc2022_ta_full_recon_fbp.mat")["reconFullFbp"]
    assert correlation(tomo.fbp(scan[0], scan.geometry())[24:-24, 24:-24], theirs) > 0.99
