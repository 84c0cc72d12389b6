"""Objects that are wider than the detector, and the warnings about a result."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from gpuproj import tomo

from ..helpers import correlation
from .phantoms import OBJECTS, error, noisy_scan
from .troubled import AXIS, BODY, HALF, WHOLE, WIDTH, integrals, quietly

GEOMETRY = tomo.ParallelBeam(np.radians(HALF), WIDTH, center=AXIS)
SINOGRAM = tomo.add_noise(integrals()[:, 0], 2e4)


@pytest.mark.parametrize(
    "options", [{}, {"tv": "auto"}, {"method": "fbp"}, {"method": "sirt"}], ids=str
)
@pytest.mark.parametrize(("degrees", "size"), [(HALF, 140), (HALF, 260), (WHOLE, 180)])
def test_an_object_may_be_wider_than_the_detector(degrees, size, options):
    ellipses = [BODY[0], *((d, a / 2, b / 2, x / 3, y / 3, t) for d, a, b, x, y, t in BODY[1:])]
    geometry = tomo.ParallelBeam(np.radians(degrees), WIDTH, center=AXIS)
    sinogram = tomo.add_noise(integrals(degrees, ellipses, size=size)[:, 0], 1e6)
    middle = slice((size - WIDTH) // 2, (size + WIDTH) // 2)
    truth = tomo.phantom(size, ellipses)[middle, middle]
    image = quietly(tomo.reconstruct, sinogram, geometry, **options)
    border = np.hstack([image[0], image[-1], image[:, 0], image[:, -1]])
    assert error(image, truth) < 0.35 and border.max() < 2 * BODY[0][0]


def test_a_slices_grid_does_not_depend_on_its_neighbours():
    stack = np.array([integrals(size=size)[:, 0] for size in (WIDTH, 130, 300, WIDTH)])
    for method in ("sart", "fbp"):
        alone = [tomo.reconstruct(sinogram, GEOMETRY, method) for sinogram in stack]
        assert np.allclose(tomo.reconstruct(stack, GEOMETRY, method), alone, atol=1e-5)


@pytest.mark.parametrize("photons", [200, 1e6])
@pytest.mark.parametrize("views", [15, 150])
@pytest.mark.parametrize("name", OBJECTS)
def test_a_clean_scan_gets_no_warning(name, views, photons):
    geometry, truth, sinogram = noisy_scan(name, 96, views, photons)
    air = tomo.add_noise(0 * sinogram - 0.01, photons)
    for options in ({}, {"sweeps": 2, "method": "sirt"}):
        images = quietly(tomo.reconstruct, [sinogram, air], geometry, **options)
        assert correlation(images[0], truth) > 0.2


def test_blurred_noise_and_an_object_at_its_bound_get_no_warning():
    noise = gaussian_filter1d(np.random.default_rng(0).normal(0, 0.05, SINOGRAM.shape), 1.5)
    assert quietly(tomo.reconstruct, 0.1 * SINOGRAM + noise, GEOMETRY).any()
    disc = integrals(ellipses=BODY[:1])[:, 0]
    assert quietly(tomo.reconstruct, disc, GEOMETRY, upper=0.015).max() == np.float32(0.015)


MASKED = np.where(np.arange(90)[:, None] % 3, np.nan, SINOGRAM)
FADING = SINOGRAM + np.where(np.arange(90) % 20 < 10, 0.3, 0)[:, None]


@pytest.mark.parametrize(
    ("sinogram", "options", "said"),
    [
        (np.roll(SINOGRAM, -8, axis=1), {}, "far above the noise.*--center"),
        (np.roll(SINOGRAM, -8, axis=1), {"method": "sirt"}, "far above the noise.*--center"),
        (SINOGRAM, {"method": "cimmino"}, "still gaining.*--sweeps"),
        (SINOGRAM - 0.4, {}, "negative.*--flats"),
        (-SINOGRAM, {}, "nearly all 0.*--kind"),
        (-SINOGRAM, {"sweeps": 1}, "black"),
        (0 * SINOGRAM, {}, "black"),
        (SINOGRAM, {"upper": 0.005}, "raise --upper"),
        (SINOGRAM, {"support": tomo.phantom(WIDTH, [(1, 0.4, 0.4, 0, 0, 0)])}, "--support"),
        (FADING, {}, "totals differ"),
        (MASKED, {}, "67% of the data was masked in the slice"),
        ([SINOGRAM, np.nan * SINOGRAM], {"method": "fbp"}, "masked in slice 1"),
    ],
)
def test_a_doubtful_result_is_named_with_its_cause(sinogram, options, said):
    with pytest.warns(UserWarning, match=said):
        tomo.reconstruct(sinogram, GEOMETRY, **options)


def test_a_slow_method_does_not_put_a_cones_geometry_in_doubt():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    cone = tomo.ConeBeam(angles, (24, 32), source_distance=100, detector_distance=0)
    volume = np.zeros(cone.size)
    volume[5:-5] = tomo.phantom(32)
    sinograms = cone.project(volume)
    with pytest.warns(UserWarning, match="in the volume.*still gaining.*--sweeps"):
        tomo.reconstruct(sinograms, cone, "cimmino", sweeps=8)


def edge_padded_fbp(sinogram, geometry):
    """A plain one, with none of the package's own code."""
    width = geometry.detectors
    distances = np.arange(-2 * width, 2 * width + 1)
    kernel = np.where(distances % 2, -1 / (np.pi * np.maximum(abs(distances), 1)) ** 2, 0.0)
    kernel[2 * width] = 0.25
    x, y = np.meshgrid(np.arange(width) - (width - 1) / 2, (width - 1) / 2 - np.arange(width))
    image = np.zeros((width, width))
    for angle, view in zip(geometry.angles, sinogram, strict=True):
        filtered = np.convolve(np.pad(view, 2 * width, "edge"), kernel, "valid")
        image += np.interp(x * np.cos(angle) + y * np.sin(angle) + 86.1, range(width), filtered)
    return image * np.pi / len(sinogram), np.hypot(x, y)


def test_the_diamond_scan(data):
    scan = quietly(tomo.read_scan, data / "tomography/diamond_i12")
    geometry, sinograms = scan.geometry(), scan[67::30]
    assert geometry.center == pytest.approx(86.1, abs=0.4)
    images = quietly(tomo.reconstruct, sinograms, geometry)
    for image, sinogram in zip(images, sinograms, strict=True):
        theirs, radii = edge_padded_fbp(sinogram, geometry)
        assert correlation(image[radii < 72], theirs[radii < 72]) > 0.98
        assert image[radii > 72].max() < 0.3 * image.max()


def test_measured_scans_with_no_flat_and_no_angles(data):
    with pytest.warns(UserWarning, match="no flat field"):
        scan = tomo.read_scan(data / "tomography/diamond_i12/tiffs")
    assert "180 degrees" in scan.assumptions["angles"]
    assert all(image.max() > 1e-3 for image in tomo.reconstruct(scan[::30], scan.geometry()))
    scan = quietly(tomo.read_scan, data / "tomography/cylinder")
    assert "horizontal" in scan.assumptions["vertical"] and "360" in scan.assumptions["angles"]
