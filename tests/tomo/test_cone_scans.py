"""Cone-beam scans on disk: what is found from their data, and the command."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from gpuproj import tomo

from ..cli.running import gpuproj, refused
from ..helpers import correlation
from . import balls
from .scanner_files import write_scan

tifffile = pytest.importorskip("tifffile")

ROWS, COLUMNS = 56, 64
CONE = "--cone", "100:50"
SOME = balls.scaled(26) * [0.03, 1, 1, 1, 1]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frames_of(degrees, center=None, roll=0.0, source=100, detector=50, center_row=None, some=SOME):
    """Counts, as (view, row, column). The distances are in columns, and the roll in degrees."""
    spacing = (source + detector) / source
    lengths = {"source_distance": source * spacing, "detector_distance": detector * spacing}
    lengths |= {"spacing": spacing, "center_row": center_row}
    cone = tomo.ConeBeam(np.radians(degrees), (ROWS, COLUMNS), center=center, **lengths)
    integrals = balls.chords(cone, some, np.radians(roll)).swapaxes(0, 1)
    return np.random.default_rng(0).poisson(60000 * np.exp(-integrals)).astype(np.uint16)


def error_of(volume, binning=1):
    some = SOME * [binning, *[1 / binning] * 4]
    return balls.error(volume, balls.voxels(volume.shape, some))


def reconstructed(frames, *options):
    tifffile.imwrite("scan.tif", frames)
    result = gpuproj("reconstruct", "scan.tif", "-o", "v.npy", *options)
    return np.load("v.npy"), result.output


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("arc", "center", "roll"),
    [
        (360, 33.8, 0),
        (360, 29.4, 2),
        (360, 6.3, -1.5),
        (360, 57.8, 0),
        (-220, 33.1, 0),
        (220, 30.2, -2),
    ],
)
def test_the_axis_and_the_roll_are_found(arc, center, roll):
    degrees = np.arange(0, arc, np.sign(arc) * 4.0)
    tifffile.imwrite("scan.tif", frames_of(degrees, center, roll))
    tifffile.imwrite("flat.tif", np.full((ROWS, COLUMNS), 60000, np.uint16))
    scan = tomo.read_scan("scan.tif", cone=(100, 50), angles=np.radians(degrees), flats="flat.tif")
    geometry, lean = scan.geometry(), scan._axis.lean
    assert geometry.center == pytest.approx(center, abs=0.15)
    assert np.degrees(lean.slope if lean else 0) == pytest.approx(roll, abs=0.3)
    assert error_of(tomo.reconstruct(scan, geometry)) < 0.1


def test_from_frames_to_a_picture():
    frames = frames_of(np.arange(90) * 4, 33.3)
    volume, output = reconstructed(frames, *CONE, "--preview", "v.png")
    assert volume.shape == (ROWS, COLUMNS, COLUMNS) and error_of(volume) < 0.08
    assert "warning" not in output and "360 degrees" in output
    some = reconstructed(frames, *CONE, "--slices", "20:30:3")[0]
    assert balls.error(some, volume[20:30:3]) < 0.03
    turned = reconstructed(frames.swapaxes(1, 2), *CONE, "--horizontal")[0]
    assert balls.error(turned, volume) < 1e-4


def test_binning_joins_rows_too():
    frames = frames_of(np.arange(90) * 4, 33.3, center_row=25)
    volume = reconstructed(frames, *CONE, "--bin", 2, "--center-row", 25, "--size", "26:30:32")[0]
    assert volume.shape == (26, 30, 32) and error_of(volume, 2) < 0.12


def test_a_sample_that_turns_the_other_way():
    frames = frames_of(np.arange(90) * -4, 33.3)
    volume, output = reconstructed(frames, *CONE)
    assert "mirrored" in output and error_of(volume[:, ::-1]) < 0.08
    volume, output = reconstructed(frames, *CONE, "--angles", "0:-360")
    assert "mirrored" not in output and error_of(volume) < 0.08
    with pytest.warns(UserWarning, match="negate the --angles"):
        tomo.read_scan("scan.tif", cone=(100, 50), angles=slice(0, 2 * np.pi)).geometry()


@pytest.mark.parametrize("arc", [210, 340])
def test_another_arc_needs_its_angles(arc):
    tifffile.imwrite("scan.tif", frames_of(np.arange(60) * arc / 60))
    assert "--angles" in refused("reconstruct", "scan.tif", "-o", "v.npy", *CONE)


def geometry_of(frames, **options):
    tifffile.imwrite("scan.tif", frames)
    tifffile.imwrite("flat.tif", np.full(frames.shape[1:], 60000, np.uint16))
    scan = tomo.read_scan("scan.tif", cone=(100, 50), flats="flat.tif", **options)
    return scan.geometry(), scan.assumptions


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("some", "rows"),
    [
        (SOME * [0.008, 1, 1, 1, 1], ROWS),
        (np.r_[SOME, [[0.01, 0, 1, 2, 48]]], ROWS),
        ([[0.03, 4, 0, 0, 14]], ROWS),
        (SOME, 4),
    ],
    ids=["faint", "wider than the detector", "one ball", "few rows"],
)
def test_the_axis_of_a_difficult_sample(some, rows):
    frames, cut = frames_of(np.arange(90) * 4, 34.3, some=some), (ROWS - rows) // 2
    geometry, assumed = geometry_of(frames[:, cut : cut + rows])
    assert geometry.center == pytest.approx(34.3, abs=0.15) and "tilt" not in assumed


@pytest.mark.parametrize(
    ("pose", "warning"), [({"roll": 17}, "more than the 15 degrees"), ({"center": 60.8}, "edge")]
)
def test_an_axis_beyond_the_search_is_doubted(pose, warning):
    with pytest.warns(UserWarning, match=warning):
        geometry_of(frames_of(np.arange(90) * 4, **pose), angles=slice(0, 2 * np.pi))


@pytest.mark.parametrize(
    ("row", "slices", "note"), [(24.5, ROWS, "what 3 rows at one end see"), (7.5, 96, "96 slices")]
)
def test_a_source_off_the_middle_row(row, slices, note):
    geometry, assumed = geometry_of(frames_of(np.arange(90) * 4, center_row=row), center_row=row)
    assert geometry.size[0] == slices and note in assumed["size"]


# The angles, the row that is level with the source, and the lines that say so.
SETTINGS = {
    "Nikon": (
        -10 - 4 * np.arange(90),
        None,
        "Projections=90;AngularStep=4;DetectorPixelsX=64;DetectorPixelsY=56;RegionPixelsX=64;"
        "RegionPixelsY=56",
    ),
    "SkyScan": (
        2.5 * np.arange(80),
        25,
        "Number Of Files=80;Rotation Step (deg)=2.5;Optical Axis (line)=30;Number Of Rows=56;"
        "Number Of Columns=64",
    ),
    "Phoenix": (4 * np.arange(90), None, "NumberImages=90;DimX=64;DimY=56;cx=31.5;cy=27.5"),
}


@pytest.mark.parametrize("maker", SETTINGS)
def test_a_scanners_folder_needs_no_option(maker, tmp_path):
    """The source is 125 columns from the axis, and a voxel is 0.1 mm."""
    degrees, center_row, lines = SETTINGS[maker]
    frames = frames_of(degrees, 32.4, source=125, detector=375, center_row=center_row)
    write_scan(tmp_path / "bone", maker, *lines.split(";"), frames=frames)
    result = gpuproj("reconstruct", "bone", "-o", "v.tif")
    assert "warning" not in result.output and error_of(tifffile.imread("v.tif")) < 0.1
    assert tomo.read_scan("bone").voxel_size == pytest.approx([1e-4] * 3)


def test_a_white_level_above_the_air_is_doubted(tmp_path):
    degrees, _, lines = SETTINGS["Phoenix"]
    frames = frames_of(degrees, source=125, detector=375) // 4 * 3
    write_scan(tmp_path / "bone", "Phoenix", *lines.split(";"), frames=frames)
    with pytest.warns(UserWarning, match=r"white level is 60000, but .* only 45"):
        tomo.read_scan("bone")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((*CONE, "--fan", "100:50"), "only one"),
        (("--cone", "100"), "--cone 100"),
        (("--cone", "0:50"), "cone"),
        (("--cone", "10:5"), "source"),
        (("--center-row", "3"), "--cone"),
        ((*CONE, "--center-row", "500"), "rows 0 to 55"),
        ((*CONE, "--bin", "60"), "56 rows"),
    ],
)
def test_bad_options_are_named(options, message):
    tifffile.imwrite("scan.tif", frames_of(np.arange(30) * 12))
    assert message in refused("reconstruct", "scan.tif", "-o", "v.npy", *options)


@pytest.mark.filterwarnings("error")
def test_the_measured_cylinder(data):
    """Binned, against Feldkamp's volume from all the views, inside the tube."""
    options = {"cone": (416.9, 201.2), "horizontal": True, "binning": 2}
    scan = tomo.read_scan(data / "tomography/cylinder", **options)
    cone, values = scan.geometry(), scan[:]
    few = cone._like(angles=cone.angles[::6])
    y, x = np.ogrid[-43:44, -43:44]

    def inside(volume):
        return gaussian_filter(volume, 1)[:, np.hypot(x, y) < 25]

    def unlikeness(volume):
        return 1 - correlation(inside(volume), inside(tomo.fbp(values, cone)))

    assert unlikeness(tomo.reconstruct(values, cone)) < 0.07
    even = tomo.reconstruct(values[:, ::6], few, tv="auto")
    assert unlikeness(even) < 0.7 * unlikeness(tomo.fbp(values[:, ::6], few))
