"""The default reconstruction and ``tv="auto"``: their error, their stop, and their kernels."""

from unittest import mock

import numpy as np
import pytest
from scipy import optimize

import gpuproj as gp
from gpuproj import tomo
from gpuproj.engines.numpy import NumpyBackend
from gpuproj.engines.protocol import Limits
from gpuproj.tomo import scan_methods
from gpuproj.tomo.filtering import FILTERS
from gpuproj.tomo.noise import Noise
from gpuproj.tomo.variation import Smoother

from ..conftest import need
from ..helpers import assert_close, half_turn, start, sweeps
from .phantoms import OBJECTS, error, noisy_scan

BOTH = [{}, {"tv": "auto"}]


@pytest.mark.parametrize("views", [45, 200, 1000])
@pytest.mark.parametrize("name", OBJECTS)
def test_the_default_never_loses_to_ramp_fbp(name, views):
    for photons, share in ((1e3, 1), (1e4, 0.9), (1e6, 1)):
        geometry, truth, sinogram = noisy_scan(name, 160, views, photons)
        ours, plain = (make(sinogram, geometry) for make in (tomo.reconstruct, tomo.fbp))
        assert error(ours, truth) <= share * error(plain, truth), photons


@pytest.mark.parametrize("size", [150, 152, 154, 192])
@pytest.mark.parametrize("name", ["cylinder", "foam"])
def test_an_edge_at_one_place_in_every_view_leaves_no_rings(name, size):
    """The sizes put the edge at different places between two detectors. Without noise, FBP is
    as good as the sampling allows here; sweeps that fit those rays have up to 1.44 of its error."""
    for photons, share in ((1e4, 1), (1e6, 1.03)):
        geometry, truth, sinogram = noisy_scan(name, size, 500, photons)
        ours, plain = (make(sinogram, geometry) for make in (tomo.reconstruct, tomo.fbp))
        assert error(ours, truth) <= share * error(plain, truth), photons


@pytest.mark.parametrize("views", [45, 400])
@pytest.mark.parametrize("name", OBJECTS)
def test_tv_auto_beats_every_filter(name, views):
    for photons in (1e3, 1e5):
        geometry, truth, sinogram = noisy_scan(name, 160, views, photons)
        best = min(error(tomo.fbp(sinogram, geometry, filter), truth) for filter in FILTERS)
        assert error(tomo.reconstruct(sinogram, geometry, tv="auto"), truth) <= 0.7 * best, photons


def test_the_noise_of_counts_and_added_noise_are_told_apart():
    geometry, _, counted = noisy_scan("inclusions", 160, 200, 3000)
    noise = Noise.of(counted)
    assert noise.in_air == pytest.approx(1 / 3000, rel=0.2) and noise.growth > 0.9
    clean = tomo.project_phantom(geometry, OBJECTS["inclusions"])
    noise = Noise.of(clean + start(200, 160))
    assert noise.variances(clean) == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("options", BOTH, ids=str)
def test_units_do_not_matter(options):
    geometry = half_turn(60, 48)
    sinogram = tomo.project_phantom(geometry) + 0.1 * start(60, 48)
    images = [tomo.reconstruct(k * sinogram, geometry, **options) / k for k in (1e-12, 1, 1e12)]
    assert max(error(image, images[1]) for image in images) < 0.01


@pytest.mark.parametrize("options", BOTH, ids=str)
def test_each_slice_ends_as_it_would_alone(options):
    scans = [noisy_scan("head", 48, 40, photons) for photons in (300, 1e4, 1e6)]
    geometry, stack = scans[0][0], np.array([scan[2] for scan in scans] * 2)
    stack[3], stack[4], stack[5, 3], stack[5, :, 20] = 0, np.nan, np.nan, np.inf
    images = tomo.reconstruct(stack, geometry, **options)
    assert_close(images, [tomo.reconstruct(s, geometry, **options) for s in stack], 1e-3)
    assert not images[3:5].any() and error(images[5], images[2]) < 0.1


@pytest.mark.parametrize("options", [*BOTH, {"tv": 1}], ids=str)
@pytest.mark.parametrize("backend", ["cpu", "cuda"])
def test_the_compiled_backends_agree_with_the_reference(backend, options):
    geometry = half_turn(6, 12, size=(9, 35))
    stack = tomo.project_phantom(geometry) + 0.05 * start(2, 6, 12)
    limits = {"upper": 0.5, "support": "circle", "sweeps": 2, "dtype": "float64"}
    found, expected = (
        tomo.reconstruct(stack, geometry, backend=b, **limits, **options)
        for b in (need(backend), "numpy")
    )
    assert_close(found, expected, 1e-6)
    assert found.max() <= 0.5 and not found[:, :, :12].any()


def test_steps_of_total_variation_keep_each_members_box(backend):
    high = np.arange(1, 4)[:, None] * np.ones(30)
    problem = gp.Problem.equalities(
        half_turn(4, 6, size=(5, 6)), 9 * start(3, 24), bounds=(0, high)
    )
    compiled = tomo.total_variation((5, 6))
    plain = gp.Perturbation(lambda x: compiled.direction(x), 0.02, compiled.decay, 10, True)
    found, expected = (
        sweeps(problem, "sirt", 2, perturbation=p, backend=b, dtype="f8").x
        for p, b in ((compiled, backend), (plain, "numpy"))
    )
    assert_close(found, expected, 1e-6)


def test_the_smoother_finds_the_minimum():
    target, reaches = start(1, 12), np.linspace(0.2, 1, 12)[None]

    def cost(x):
        image = x.reshape(3, 4)
        down, right = (
            np.diff(image, axis=0, append=image[-1:]),
            np.diff(image, append=image[:, -1:]),
        )
        return np.sqrt(down**2 + right**2 + 1e-10).sum() + ((x - target) ** 2 / reaches).sum() / 2

    box = Limits(None, None, np.full((1, 12), -0.5), np.full((1, 12), 9.0))
    smoother = Smoother(NumpyBackend(), reaches, np.zeros((2, len(reaches), 3, 4)), box)
    *_, found = (smoother.near(target) for _ in range(2000))
    best = optimize.minimize(cost, np.zeros(12), method="SLSQP", bounds=[(-0.5, 9)] * 12, tol=1e-12)
    assert_close(found[0], best.x, 1e-3)


@pytest.mark.parametrize("ticks", range(4))
def test_the_stop_by_the_data_survives_an_interruption(ticks, tmp_path):
    scans = [noisy_scan("head", 48, 20, photons) for photons in (100, 1e6)]
    geometry, stack = scans[0][0], np.array([scan[2] for scan in scans])
    stop = mock.patch("tqdm.tqdm.update", side_effect=[None] * ticks + [KeyboardInterrupt])
    with stop, pytest.raises(gp.Interrupted):
        tomo.reconstruct(stack, geometry, checkpoint=tmp_path, progress=True)
    resumed = tomo.reconstruct(stack, geometry, checkpoint=tmp_path)
    assert np.array_equal(resumed, tomo.reconstruct(stack, geometry))


def test_an_interrupted_tv_auto_gives_what_it_had():
    geometry, _, sinogram = noisy_scan("head", 48, 20, 1e4)
    stop = mock.patch("tqdm.tqdm.update", side_effect=[None, KeyboardInterrupt])
    with stop, pytest.raises(gp.Interrupted) as caught:
        tomo.reconstruct(sinogram, geometry, tv="auto", progress=True)
    expected = tomo.reconstruct(sinogram, geometry, tv="auto", sweeps=2)
    assert np.array_equal(caught.value.result, expected)


def test_a_missing_wedge_is_filled_by_more_steps(monkeypatch):
    geometry, truth = tomo.ParallelBeam(np.radians(np.arange(120)), 96), tomo.phantom(96)
    sinogram = tomo.project_phantom(geometry)
    with_more = error(tomo.reconstruct(sinogram, geometry), truth)
    monkeypatch.setattr(scan_methods, "has_missing_wedge", lambda beam: False)
    assert with_more < 0.97 * error(tomo.reconstruct(sinogram, geometry), truth)


@pytest.mark.parametrize("missing", [np.s_[::2], np.s_[200:], np.arange(400) % 10 > 0])
@pytest.mark.parametrize("options", [*BOTH, {"method": "fbp"}], ids=str)
def test_views_that_are_missing_are_as_if_never_taken(options, missing):
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    geometry, truth = tomo.ParallelBeam(angles, 48), tomo.phantom(48)
    sinogram = tomo.project_phantom(geometry) + 0.05 * start(400, 48)
    sinogram[missing] = np.nan
    kept = np.isfinite(sinogram[:, 0])
    found = tomo.reconstruct(sinogram, geometry, **options)
    expected = tomo.reconstruct(sinogram[kept], tomo.ParallelBeam(angles[kept], 48), **options)
    assert error(found, truth) < 1.1 * error(expected, truth)


@pytest.mark.parametrize("size", [(48, 48), (84, 96)])
@pytest.mark.parametrize("options", BOTH, ids=str)
def test_an_object_may_reach_beyond_the_image(options, size):
    _, whole, sinogram = noisy_scan("foam", 96, 150, 1e4)
    small = 0.02 * tomo.project_phantom(half_turn(150, 96), [(1, 0.3, 0.4, 0, 0, 0)])
    geometry, (top, left) = half_turn(150, 96, size=size), (96 - np.array(size)) // 2
    truth = whole[top : 96 - top, left : 96 - left]
    images = tomo.reconstruct([sinogram, small, sinogram], geometry, **options)
    assert error(images[2], truth) < error(tomo.fbp(sinogram, geometry), truth)
    assert_close(images[1], tomo.reconstruct(small, geometry, **options), 1e-5)


def test_a_fans_image_is_widened_only_up_to_its_source():
    angles, options = np.arange(90) * np.pi / 45, {"source_distance": 40, "detector_distance": 0}
    wide, narrow = (tomo.FanBeam(angles, 140, size, **options) for size in (56, 20))
    disc = [(1, 0.8, 0.8, 0, 0, 0)]
    assert abs(tomo.reconstruct(tomo.project_phantom(wide, disc), narrow) - 1).max() < 0.2


@pytest.mark.parametrize("options", [*BOTH, {"method": "fbp"}], ids=str)
def test_extreme_input(options):
    assert tomo.reconstruct([[2]], tomo.ParallelBeam([0], 1), **options).shape == (1, 1)
    with pytest.raises(gp.InputError, match="too large for float32"):
        tomo.reconstruct(np.full((4, 6), 1e100), half_turn(4, 6), **options)
    with pytest.raises(gp.InputError, match="the geometry's image has"):
        tomo.reconstruct(np.ones((4, 6)), half_turn(4, 6), size=(4, 9), **options)
