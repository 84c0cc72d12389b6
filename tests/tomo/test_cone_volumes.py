"""Volumes from a cone's data: their quality, and that slabs, checkpoints and clusters keep it."""

import shutil
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import ndimage

import gpuproj as gp
from gpuproj import InputError, Interrupted, methods, tomo
from gpuproj.tomo.cone import checkpoint, slabs
from gpuproj.tomo.cone.penalised import Penalised
from gpuproj.tomo.cone.sweeps import Sweeps

from ..helpers import ROOT, assert_close
from . import balls
from .test_cone import small_cone, view_blocks

pytestmark = pytest.mark.filterwarnings("error")


def orbit(side, views, arc=360, detectors=None, **options):
    """Its source is 2.5 sides from the axis, and its detector sees all of a cube."""
    angles = np.radians(np.linspace(0, arc, views, endpoint=False))
    lengths = {"source_distance": 2.5 * side, "detector_distance": 1.25 * side, "spacing": 1.5}
    detectors = detectors or (side * 5 // 4,) * 2
    return tomo.ConeBeam(angles, detectors, **{"size": side} | lengths | options)


def scan_of_balls(cone, value=1.0):
    some = balls.scaled(cone.size[1] / 2) * [value, 1, 1, 1, 1]
    return balls.chords(cone, some), balls.voxels(cone.size, some)


def test_balls_are_in_their_places():
    cone = orbit(128, 180, detectors=(192, 192))
    data, truth = scan_of_balls(cone)
    assert balls.error(tomo.fbp(data, cone), truth) < 0.07
    assert balls.error(tomo.reconstruct(data, cone), truth) < 0.04


@pytest.mark.parametrize(
    "cone",
    [
        orbit(48, 90, arc=215),
        orbit(48, 90, arc=-215),
        orbit(48, 180, detectors=(60, 40), center=7.3),
        orbit(48, 120, center=31.2, center_row=26.5),
        orbit(48, 120, detectors=(90, 90), spacing=1),
        orbit(48, 150, arc=450),
    ],
    ids=["short", "backwards", "offset detector", "off centre", "fine", "over a turn"],
)
def test_feldkamps_weights(cone):
    data, truth = scan_of_balls(cone)
    quick = tomo.fbp(data, cone)
    assert balls.error(quick[23:25], truth[23:25]) < 0.08  # only there is Feldkamp's exact
    assert quick[truth == 1].mean() == pytest.approx(1, abs=0.02)
    assert balls.error(tomo.reconstruct(data, cone), truth) < 0.08


def test_feldkamp_in_the_sources_plane_is_the_fans():
    cone = small_cone(center_row=2)
    data = cone.project(np.random.default_rng(0).random(cone.size))
    lengths = {"source_distance": 14, "detector_distance": 6, "spacing": 1.3}
    fan = tomo.FanBeam(cone.angles, 9, (6, 7), 4.3, **lengths)
    data[:, :, [0, -1]] = 0  # so that neither continues the views
    assert_close(tomo.fbp(data, cone, "hann")[2], tomo.fbp(data[2], fan, "hann"), 1e-8)


def rod(cone, radius):
    """Endless, on the axis, and of value 1."""
    rows, columns = cone.detectors
    u = (np.arange(columns) - cone.center) * cone.spacing
    v = (np.arange(rows) - cone.center_row) * cone.spacing
    run = np.hypot(u, cone.source_distance + cone.detector_distance)
    chords = 2 * np.sqrt((radius**2 - (cone.source_distance * u / run) ** 2).clip(0))
    frame = chords * np.hypot(1, v[:, None] / run)
    return np.repeat(frame[:, None], len(cone.angles), axis=1).astype(np.float32)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "sirt"},
        {"method": "bicav"},
        {"tv": "auto"},
        {"support": np.ones((24, 32, 32))},
    ],
)
def test_a_tall_sample_has_no_bright_ends(options):
    cone = orbit(32, 40, detectors=(24, 40), size=(24, 32, 32))
    volume = tomo.reconstruct(rod(cone, 12), cone, **options)
    y, x = np.ogrid[-15.5:16, -15.5:16]
    means = volume[:, np.hypot(x, y) < 10].mean(axis=1)
    assert abs(means - 1).max() < 0.03, means


@pytest.mark.parametrize("blind", [[13], [0, 1, 2, 21, 22, 23]])
def test_blind_rows_are_named_and_darken_no_slice_that_is_seen(blind):
    cone = orbit(32, 40, detectors=(24, 40), size=(24, 32, 32))
    data = rod(cone, 12)
    data[blind] = np.nan
    with pytest.warns(UserWarning, match=f"masked in .*detector row {blind[0]};"):
        volume = tomo.reconstruct(data, cone, "sirt")
    assert abs(volume[3:21, 10:22, 10:22].mean(axis=(1, 2)) - 1).max() < 0.03


def test_a_poor_fit_names_a_cones_options():
    data = scan_of_balls(orbit(32, 40, center=24))[0]
    with pytest.warns(UserWarning, match=r"above the noise in the volume.*--cone"):
        tomo.reconstruct(data, orbit(32, 40))


def test_a_mask_and_a_whole_numbered_out_are_not_passed_over():
    cone = orbit(16, 20)
    data = scan_of_balls(cone)[0]
    with pytest.raises(InputError, match="masked entries"):
        tomo.reconstruct(np.ma.masked_greater(data, 5), cone)
    with pytest.warns(UserWarning, match="out holds uint16"):
        tomo.reconstruct(data, cone, out=np.zeros(cone.size, np.uint16))


@pytest.fixture(scope="module")
def noisy():
    cone = orbit(32, 24)
    clean, truth = scan_of_balls(cone, 0.05)
    return cone, tomo.add_noise(clean, 5000).astype(np.float32), truth


def test_each_way_is_better_than_the_last(noisy):
    cone, data, truth = noisy
    ways = {"method": "fbp"}, {}, {"tv": "auto"}
    quick, plain, even = (balls.error(tomo.reconstruct(data, cone, **o), truth) for o in ways)
    assert even < 0.7 * plain and plain < 0.6 * quick


def test_total_variation_smooths_along_the_axis_too(noisy):
    cone, data, truth = noisy
    is_even = ndimage.binary_erosion(truth == np.float32(0.05), np.ones((3, 3, 3)))[1:]

    def roughness(**options):
        return abs(np.diff(tomo.reconstruct(data, cone, **options), axis=0))[is_even].mean()

    assert roughness(tv="auto") < 0.3 * roughness()
    assert roughness(tv=1) < 0.5 * roughness(sweeps=40)


@pytest.mark.parametrize("method", ["sart", "sirt", "cav", "bicav", "arm", "accelerated"])
def test_named_methods_with_noise_and_bounds(noisy, method):
    cone, data, truth = noisy
    options = {"noise": "auto", "upper": 0.1, "support": "circle"}
    volume = tomo.reconstruct(data, cone, method, **options)
    assert balls.error(volume, truth) < 0.35
    assert volume.min() == 0 and volume.max() <= np.float32(0.1) and not volume[:, 0, 0].any()


def test_a_support_in_three_dimensions(noisy):
    cone, data, truth = noisy
    volume = tomo.reconstruct(data, cone, support=truth != 0)
    assert not volume[truth == 0].any()
    assert balls.error(volume, truth) < balls.error(tomo.reconstruct(data, cone), truth)


@pytest.mark.parametrize("weights", [methods.sart, methods.bicav])
@pytest.mark.parametrize("groups", [([0, 1], [2, 3], [4, 5]), ([0, 3], [1], [2, 4, 5])])
def test_a_method_runs_as_it_does_on_the_matrix(weights, groups):
    cone = small_cone()
    data, blocks = (
        cone.project(np.random.default_rng(0).random(cone.size)),
        view_blocks(cone, *groups),
    )
    problem = gp.Problem.equalities(cone.matrix(np.float64), data.ravel(), bounds=(0, None))
    expected = gp.solve(problem, weights(blocks), tol=0, max_sweeps=3, backend="numpy").x
    own = weights(2 * 7 * 9 if len(groups[1]) == 2 else blocks)
    with warnings.catch_warnings(action="ignore"):
        found = tomo.reconstruct(data, cone, own, sweeps=3, dtype="float64")
    assert_close(found.ravel(), expected, 1e-6)


WAYS = {
    "fbp": {"method": "fbp"},
    "default": {},
    "sirt": {"method": "sirt", "sweeps": 3, "support": "circle"},
    "noise": {"noise": "auto", "upper": 0.1},
    "tv": {"tv": 1, "sweeps": 3},
    "tv auto": {"tv": "auto", "sweeps": 2},
}


@pytest.mark.filterwarnings("ignore:.*residual")
@pytest.mark.parametrize("way", WAYS)
def test_the_backends_agree(way):
    cone = orbit(12, 10)
    data = tomo.add_noise(scan_of_balls(cone, 0.1)[0], 5000)
    found, expected = (
        tomo.reconstruct(data, cone, backend=backend, dtype="float64", **WAYS[way])
        for backend in ("cpu", "numpy")
    )
    assert_close(found, expected, 1e-8)


@pytest.mark.parametrize("way", ["fbp", "default", "tv auto"])
def test_missing_values_are_passed_over(way):
    cone = orbit(32, 60)
    data, truth = scan_of_balls(cone)
    whole = balls.error(tomo.reconstruct(data, cone, **WAYS[way]), truth)
    data[:, 7], data[20, 3], data[15, :, 12], data[22, 30, 20] = np.nan, np.nan, np.nan, np.inf
    given = data.copy()
    assert balls.error(tomo.reconstruct(data, cone, **WAYS[way]), truth) < 1.25 * whole
    assert np.array_equal(data, given, equal_nan=True)


@pytest.fixture
def cuts(monkeypatch):
    """Each volume's slabs, as it is set up."""
    seen, set_up = [], slabs.Slabs.__init__

    def noting(self, *arguments):
        set_up(self, *arguments)
        seen.append(self)

    monkeypatch.setattr(slabs.Slabs, "__init__", noting)
    return seen


@pytest.mark.filterwarnings("ignore:.*residual")
@pytest.mark.parametrize("way", WAYS)
def test_slabs_give_the_resident_volume(noisy, way, cuts):
    cone, data, _ = noisy
    options = {"dtype": "float64", **WAYS[way]}
    whole, cut = (tomo.reconstruct(data, cone, max_memory=m, **options) for m in (None, "600kB"))
    assert len(cuts[0].slabs) == 1 and len(cuts[1].slabs) > 2 and cuts[1].shelf.on_disk
    assert_close(cut, whole, 1e-9)


@pytest.mark.filterwarnings("ignore:.*residual")
@pytest.mark.parametrize("options", [{"method": "fbp"}, {"sweeps": 1}, {"tv": "auto", "sweeps": 1}])
def test_a_volume_larger_than_max_memory(options):
    cone = orbit(64, 3, detectors=(400, 80), size=(400, 64, 64), spacing=1.4)
    data, out = scan_of_balls(cone)[0], np.zeros(cone.size, np.float32)
    tomo.reconstruct(data, cone, "fbp")  # which imports all that is needed
    tracemalloc.start()
    try:
        tomo.reconstruct(data, cone, max_memory=out.nbytes - 1, out=out, **options)
        assert tracemalloc.get_traced_memory()[1] < out.nbytes
    finally:
        tracemalloc.stop()


def test_too_little_memory_is_explained(noisy):
    cone, data, _ = noisy
    with pytest.raises(InputError, match="even in the thinnest slabs"):
        tomo.reconstruct(np.ones((4, 2, 900)), orbit(720, 2, detectors=(4, 900)), max_memory="1MB")
    with pytest.raises(InputError, match=r"holds the whole volume.*'sirt'"):
        tomo.reconstruct(data, cone, "cav", max_memory="600kB")


def stop_at(monkeypatch, kind, sweep):
    """Gives the numbers of the sweeps that are made. That one is interrupted, once."""
    made, run = [], kind.sweep

    def stopping(self, number):
        made.append(number)
        if number == sweep and made.count(sweep) == 1:
            raise KeyboardInterrupt
        return run(self, number)

    monkeypatch.setattr(kind, "sweep", stopping)
    monkeypatch.setattr(checkpoint, "_TIMES_ITS_COST", 0)
    return made


@pytest.mark.filterwarnings("ignore:.*residual")
@pytest.mark.parametrize(("tv", "kind"), [(0, Sweeps), (1, Sweeps), ("auto", Penalised)])
def test_a_checkpoint_resumes_also_in_other_slabs(noisy, tv, kind, tmp_path, monkeypatch):
    cone, data, _ = noisy
    options = {"tv": tv, "sweeps": 4, "dtype": "float64"}
    expected = tomo.reconstruct(data, cone, **options)
    made = stop_at(monkeypatch, kind, 2)
    with pytest.raises(Interrupted) as stop:
        tomo.reconstruct(data, cone, checkpoint=tmp_path, **options)
    assert stop.value.finished == 0 and 0 < balls.error(stop.value.result, expected) < 0.3
    for limit in ("600kB", None):  # the second finds it finished
        found = tomo.reconstruct(data, cone, checkpoint=tmp_path, max_memory=limit, **options)
        assert_close(found, expected, 1e-9)
    assert made == [0, 1, 2, 2, 3]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cone-finished.npy", "cone.npz"]


def test_a_checkpoint_of_another_job_is_refused(noisy, tmp_path):
    cone, data, _ = noisy
    expected = tomo.reconstruct(data, cone, "bicav", checkpoint=tmp_path)
    assert np.array_equal(tomo.reconstruct(data, cone, "bicav", checkpoint=tmp_path), expected)
    for given, message in (
        ((2 * data, cone, "bicav"), "other data"),
        ((data, cone, "sart"), "other settings"),
        ((data, orbit(32, 24, center_row=18), "bicav"), "other settings"),
    ):
        with pytest.raises(InputError, match=message):
            tomo.reconstruct(*given, checkpoint=tmp_path)
    volume = tmp_path / "cone-finished.npy"
    volume.write_bytes(volume.read_bytes()[:-100])
    with pytest.raises(InputError, match="cone-finished"):
        tomo.reconstruct(data, cone, "bicav", checkpoint=tmp_path)


def stored_job(tv, checkpoint=None):
    """Its data are whole numbers, so that every machine has the same."""
    cone = orbit(10, 8)
    data = scan_of_balls(cone)[0].round()
    return tomo.reconstruct(data, cone, tv=tv, sweeps=4, dtype="float64", checkpoint=checkpoint)


@pytest.mark.filterwarnings("ignore:.*residual")
@pytest.mark.parametrize(("tv", "kind"), [(0, Sweeps), ("auto", Penalised)])
def test_a_checkpoint_of_version_1_resumes(tv, kind, tmp_path, monkeypatch):
    """The stored folders were interrupted after two sweeps."""
    shutil.unpack_archive(ROOT / "tests/io/stored/cones-1.zip", tmp_path)
    expected, made = stored_job(tv), stop_at(monkeypatch, kind, None)
    assert_close(stored_job(tv, tmp_path / f"tv-{tv}"), expected, 1e-8)
    assert made == [2, 3]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_schedule_by_step_counts_the_blocks():
    cone, asked = orbit(8, 6), set()
    relaxation = gp.ByStep(lambda step: asked.add(step) or 1.0)
    method = methods.sart(2 * 10 * 10, relaxation=relaxation)
    tomo.reconstruct(scan_of_balls(cone)[0], cone, method=method, sweeps=2)
    assert asked == set(range(6))
