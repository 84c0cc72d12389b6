"""From sinograms to images, on simulated and on measured data."""

from collections import Counter
from functools import partial

import numpy as np
import pytest
import scipy.io

import gpuproj as gp
from gpuproj import tomo
from gpuproj.tomo import corrections, groups
from gpuproj.tomo.scan_methods import named_method

from ..helpers import assert_close, correlation, half_turn, start
from .phantoms import error

OFF_AXIS = [
    (1, 0.5, 0.35, 0.15, -0.1, 0.5),
    (1, 0.1, 0.1, 0.3, 0, 0),
    (-0.5, 0.05, 0.15, 0, -0.1, 0),
]


def fan(angles, detectors, **options):
    return tomo.FanBeam(angles, detectors, source_distance=300, detector_distance=60, **options)


@pytest.mark.parametrize("center", [52.3, 63.5, 70.8])
@pytest.mark.parametrize(
    ("beam", "degrees"),
    [
        (tomo.ParallelBeam, np.arange(180)),
        (tomo.ParallelBeam, np.linspace(-90, 90, 61)),
        (tomo.ParallelBeam, np.arange(0, 250, 2)),
        (tomo.ParallelBeam, np.arange(361)[::-1]),
        (tomo.ParallelBeam, np.arange(200) * 111.246 % 180),
        (fan, np.arange(0, 360, 1.5)),
        (fan, np.arange(215)),
    ],
)
@pytest.mark.parametrize("ellipses", [OFF_AXIS, None], ids=["off axis", "cut off"])
def test_the_centre_is_found(beam, degrees, center, ellipses):
    sinogram = tomo.project_phantom(beam(np.radians(degrees), 128, center=center), ellipses)
    noisy = tomo.add_noise(sinogram * 1.5 / sinogram.max(), 2e4) + 0.002 * start(128) + 0.05
    assert tomo.find_center(noisy, beam(np.radians(degrees), 128)) == pytest.approx(center, abs=0.5)


def test_bad_pixels_are_mended_and_counted():
    counts, flat, tally = np.full((3, 8), 600.0), np.full(8, 1100.0), Counter()
    flat[6] = 100
    counts[0, 1], counts[1, 2], counts[2, 3] = np.nan, 0, 65535
    assert np.allclose(corrections.convert(counts, flat, 100, tally), np.log(2))
    assert tally == {"dead": 3, "NaN": 1, "zero": 1, "saturated": 1}


def test_the_edges_stand_in_for_a_flat_even_at_the_sensors_top():
    sinogram = tomo.project_phantom(half_turn(20, 64), OFF_AXIS) / 30
    assert np.allclose(
        tomo.line_integrals((65535 * np.exp(-sinogram)).round().astype("u2")), sinogram, atol=1e-3
    )


def test_stripes_are_suppressed_and_noise_is_estimated():
    sinogram = tomo.project_phantom(half_turn(120, 128), OFF_AXIS) / 40
    striped = sinogram + 0.2 * (np.arange(128) % 23 == 11)
    assert error(tomo.suppress_stripes(striped), sinogram) < 0.25 * error(striped, sinogram)
    noise = np.array([0.05, 0.1])[:, None, None] * start(2, 120, 128) / 2
    assert np.allclose(tomo.estimate_noise(striped + noise), [0.05, 0.1], rtol=0.1)


@pytest.mark.parametrize("method", ["sart", "sirt", "bicav", "kaczmarz", "accelerated"])
def test_methods_in_a_non_square_fan(method):
    angles = np.random.default_rng(0).permutation(120) * np.pi / 60
    geometry = fan(angles, 80, size=(48, 60), center=41.2)
    image = tomo.reconstruct(tomo.project_phantom(geometry, OFF_AXIS), geometry, method)
    assert error(image, tomo.phantom((48, 60), OFF_AXIS)) < 0.2


def test_limits_masks_and_own_matrices():
    geometry = half_turn(40, 32, size=(24, 32))
    sinogram, mask = tomo.project_phantom(geometry), np.arange(32) < np.full((24, 1), 20)
    image = tomo.reconstruct(sinogram, geometry)
    assert image.min() == 0 > tomo.reconstruct(sinogram, geometry, nonnegative=False).min()
    limited = tomo.reconstruct(sinogram, geometry, upper=0.25, support=mask)
    assert limited.max() == 0.25 and not limited[:, 20:].any()
    traced, given = (
        tomo.reconstruct(sinogram, a, "bicav", size=(24, 32), backend="numpy")
        for a in (geometry, geometry.matrix())
    )
    assert_close(given, traced, 1e-6)
    sinogram[5], sinogram[7, 16] = np.nan, np.inf
    assert error(tomo.reconstruct(sinogram, geometry), image) < 0.1


@pytest.mark.parametrize("options", [{"slab": 0}, {"method": "arm", "flagging": True}])
def test_the_discrepancy_stop_keeps_the_noise_out(options):
    geometry, truth = half_turn(60, 48), tomo.phantom(48, OFF_AXIS)
    noisy = tomo.project_phantom(geometry, OFF_AXIS) + start(60, 48)
    options = {"method": "sirt", "sweeps": 500, "noise": "auto"} | options
    stopped, unstopped = (
        tomo.reconstruct(noisy, geometry, discrepancy=d, **options) for d in (1, None)
    )
    assert error(stopped, truth) < error(unstopped, truth)
    assert np.array_equal(tomo.reconstruct(noisy, geometry, **options | {"sweeps": 900}), stopped)


def test_total_variation_helps_with_few_views():
    geometry, truth = half_turn(14, 96), tomo.phantom(96)
    sinogram, from_zero = (
        tomo.project_phantom(geometry),
        partial(named_method, "sart", geometry, 96),
    )
    plain, steered = (
        tomo.reconstruct(sinogram, geometry, from_zero(t > 0), sweeps=40, tv=t) for t in (0, 1)
    )
    assert error(steered, truth) < 0.8 * error(plain, truth)


def test_groups_are_read_as_they_go_and_resume(tmp_path, monkeypatch):
    geometry, stack, out = half_turn(12, 16), abs(start(5, 12, 16)), np.zeros((5, 16, 16), "f4")

    class Failing:
        shape = stack.shape

        def __getitem__(self, slices):
            if slices.start == 4:
                raise OSError("the disk went away")
            return stack[slices]

    monkeypatch.setattr(groups, "group_size", lambda *_: 2)
    expected = tomo.reconstruct(stack, geometry)
    with pytest.raises(OSError, match="went away"):
        tomo.reconstruct(Failing(), geometry, out=out, checkpoint=tmp_path / "c")
    assert np.array_equal(out[:4], expected[:4])

    solved, solve_group = [], groups.solve_group
    monkeypatch.setattr(groups, "group_size", lambda *_: 3)
    monkeypatch.setattr(
        groups, "solve_group", lambda *a: solved.append(len(a[1])) or solve_group(*a)
    )
    assert np.array_equal(tomo.reconstruct(stack, geometry, checkpoint=tmp_path / "c"), expected)
    assert solved == [1]
    for other, options, what in ((stack + 1, {}, "data"), (stack, {"sweeps": 3}, "settings")):
        with pytest.raises(gp.InputError, match=f"other {what}"):
            tomo.reconstruct(other, geometry, checkpoint=tmp_path / "c", **options)


def test_the_tooth(data):
    peer = pytest.importorskip("bench.astra_peer")
    scan = tomo.read_scan(data / "tomography/tooth.h5")
    found, known = scan.geometry(), scan.geometry(296.2)
    assert found.center == pytest.approx(296.2, abs=0.5)
    images = tomo.reconstruct(scan, known)
    theirs = peer.reconstruct(
        "SART", known, scan[1], 3 * 181, MinConstraint=0, ProjectionOrder="random"
    )
    assert correlation(images[1], theirs) > 0.98 and images[1].sum() == pytest.approx(
        theirs.sum(), rel=0.02
    )
    assert correlation(tomo.reconstruct(scan[0], found), images[0]) > 0.99


def test_a_binned_tooth_on_cuda(data, cupy):
    scan = tomo.read_scan(data / "tomography/tooth.h5", binning=20)
    on_gpu, on_cpu = (
        tomo.reconstruct(scan[0], scan.geometry(296.2), sweeps=1, backend=b)
        for b in ("cuda", "cpu")
    )
    assert_close(on_gpu, on_cpu, 1e-5)


def test_the_full_helsinki_scan(data):
    scan = tomo.read_scan(data / "tomography/htc2022_ta_full.mat")
    theirs = scipy.io.loadmat(data / "tomography/htc2022_ta_full_recon_fbp.mat")["reconFullFbp"]
    assert correlation(tomo.reconstruct(scan[0], scan.geometry())[24:-24, 24:-24], theirs) > 0.98
