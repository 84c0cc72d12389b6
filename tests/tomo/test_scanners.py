"""Reading the folders of laboratory scanners."""

import re
import shutil

import numpy as np
import pytest

from gpuproj.tomo import read_scan
from gpuproj.tomo.read import open_scan

from .scan_files import assert_degrees, assert_holds, assert_refused
from .scanner_files import (
    FRAMES,
    MAKERS,
    NIKON,
    PHOENIX,
    SKYSCAN,
    changed,
    write_frames,
    write_scan,
)

tifffile = pytest.importorskip("tifffile")
pytestmark = pytest.mark.filterwarnings("error")

# The angles, the row that is level with the source, and the column under the axis.
EXPECTED = {
    "Nikon": ([-10, -100, -190, -280], None, 4),
    "SkyScan": ([0, 62.5, 125, 187.5], 1, None),
    "Phoenix": ([0, 90, 180, 270], None, 3.25),
}
CTDATA = "Projections\tFrames\tExposure(ms)\n4\t1\t708.00\nProjection\tAngle(deg)\tTime(s)\n"
CTDATA += "1\t000.5\t002.8\n2\t091.5\t003.5\n3\t180.0\t004.2\n4\t272.5\t004.9\n5\t360.5\t005.6\n"


def assert_as_written(stored, maker):
    angles, center_row, center = EXPECTED[maker]
    assert_holds(stored.data, FRAMES[:4])
    assert_holds(stored.flats, np.full((1, 6, 8), 60000))
    assert_degrees(stored, angles)
    assert stored.is_cone and stored.kind == "counts" and stored.darks is None
    assert stored.fan == pytest.approx((125, 375))
    assert stored.pixel_size == pytest.approx((1e-4, 1e-4))
    assert (stored.center_row, stored.center) == pytest.approx((center_row, center))


@pytest.mark.parametrize("maker", MAKERS)
def test_a_folder_and_its_settings_file_give_the_geometry(maker, tmp_path):
    (tmp_path / "scan").mkdir()
    path = write_scan(tmp_path / "scan", maker)
    for named in (path, path.parent, tmp_path):
        stored = open_scan(named)
        assert_as_written(stored, maker)
        assert stored.format == f"{maker} folder" and not stored.passed_over
    assert set(stored.choices) == {"cone", "angles", "flats"}
    assert all(path.name in text for text in stored.choices.values())
    assert "axis 50 mm and the detector 200 mm" in stored.choices["cone"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("maker", MAKERS)
def test_the_white_level_makes_line_integrals(maker, tmp_path):
    write_scan(tmp_path, maker, frames=np.full((4, 6, 8), 15000, "u2"))
    assert np.allclose(read_scan(tmp_path, tilt=0)[2], np.log(4))


SAVINGS = {
    "CRLF and Latin-1": lambda text: text.replace("\n", "\r\n").encode("latin-1"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text).encode(),
    "upper case": lambda text: text.upper().encode(),
    "spaces": lambda text: text.replace("=", " = ").replace("\n", " \n\n  ").encode(),
    "comments": lambda text: re.sub(r"(?m)^(.*\d)$", r"\1 ; was 7\n;\1", text).encode(),
    "twice": lambda text: (2 * text).encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("maker", MAKERS)
def test_files_as_windows_saves_them(maker, saving, tmp_path):
    path = write_scan(tmp_path, maker)
    path.unlink()
    path.with_name(path.name.upper()).write_bytes(SAVINGS[saving](MAKERS[maker][1]))
    assert_as_written(open_scan(tmp_path), maker)


NEEDED = {
    "Nikon": "SrcToObject,SrcToDetector,DetectorPixelSizeX,DetectorPixelsX,DetectorPixelsY,"
    "Projections,WhiteLevel,AngularStep",
    "SkyScan": "Object to Source (mm),Camera to Source (mm),Image Pixel Size (um),Number Of Rows,"
    "Number Of Columns,Number Of Files,Rotation Step (deg)",
    "Phoenix": "FOD,FDD,VoxelSizeX,DimX,DimY,NumberImages,FreeRay,RotationSector",
}


@pytest.mark.parametrize(
    ("maker", "key"), [(maker, key) for maker in NEEDED for key in NEEDED[maker].split(",")]
)
def test_a_bad_key_is_named_with_its_file(maker, key, tmp_path):
    path = write_scan(tmp_path, maker)
    flaws = ["", "=", "=0", "=many", "=nan", "=inf", f"=3\n{key}=5"]
    flaws += [] if re.search("Step|Sector", key) else ["=-4"]
    for flaw in flaws:
        path.write_text(changed(MAKERS[maker][1], key + flaw), "utf-8")
        assert_refused(tmp_path, rf"{path.name}: .*{key.partition(' (')[0]}")


@pytest.mark.parametrize(
    ("maker", "line", "message"),
    [
        ("Nikon", "ObjectTilt=30", r"tilted axis \(ObjectTilt=30\)"),
        ("Nikon", "Units=cubits", "Units are 'cubits'"),
        ("Nikon", "DetectorPixelSizeY=0.41", "must be square"),
        ("Nikon", "SrcToDetector=40", "SrcToDetector is less than its SrcToObject"),
        ("Nikon", "WhiteLevel=60,000", "WhiteLevel, 60,000, could mark decimals or thousands"),
        ("Nikon", "Projections=4.5", "whole number"),
        ("Nikon", "Projections=1e12", "up to a million"),
        ("Nikon", "Projections=2", "2 views, but the frames go on to bone_0004.tif"),
        ("Nikon", "InputDigits=1e12", "InputDigits"),
        ("SkyScan", "Scanning Trajectory=SPIRAL", "helical.*SPIRAL"),
        ("SkyScan", "Number Of Horizontal Offset Positions=2", "stitched.*Positions=2"),
        ("SkyScan", "Camera Offset=ON", "stitched.*Camera Offset"),
        ("SkyScan", "Camera binning=2x1", "must be square"),
        ("SkyScan", "Rotation Direction=UP", "must be CC or CW"),
        ("SkyScan", "Flat Field Correction=MAYBE", "neither on nor off"),
        ("SkyScan", "Number Of Rows=7", "7 rows and 8 columns, but they have 6 and 8"),
        ("Phoenix", "Type=2", "helical.*Type=2"),
        ("Phoenix", "Active=1", "helical.*Trajectory"),
        ("Phoenix", "NumTiles=2", "stitched.*NumTiles=2"),
        ("Phoenix", "NoRotation=1", "NoRotation"),
        ("Phoenix", "Tilt=-45", "tilted axis"),
        ("Phoenix", "VoxelSizeY=0.2", "must be square"),
        ("Phoenix", "DimX=10", "no binning explains"),
    ],
)
def test_what_is_not_modelled_is_refused(maker, line, message, tmp_path):
    write_scan(tmp_path, maker, line)
    assert_refused(tmp_path, message)


def test_helical_files_and_multiscans_are_refused(tmp_path):
    path = write_scan(tmp_path, "Phoenix")
    path.write_text(PHOENIX.replace("[Multiscan]\nActive=0", "[Multiscan]\nActive=1"), "utf-8")
    assert_refused(path, "stitched.*Multiscan")
    path.unlink()
    path = write_scan(tmp_path, "Nikon").rename(tmp_path / "bone.xtekhelixct")
    assert_refused(path, "helical")
    assert_refused(tmp_path, "helical")


@pytest.mark.parametrize(
    ("maker", "lines", "message"),
    [
        ("Nikon", ["VoxelSizeX=0.15"], "voxels of 100 um, .* 150 um by its VoxelSizeX"),
        ("Nikon", ["ObjectTilt=0.5"], "ObjectTilt of 0.5 degrees .* not corrected"),
        ("SkyScan", ["Camera Pixel Size (um)=300"], "150 um by its Camera Pixel Size"),
        ("SkyScan", ["Camera X/Y Ratio=0.98", "Geometrical Correction"], "wrong by 2.0%"),
        ("SkyScan", ["Number of connected scans=2"], "not stitched"),
        ("Phoenix", ["PixelsizeX=0.3", "PixelsizeY=0.3"], "75 um by its PixelsizeX"),
    ],
)
def test_what_is_doubtful_is_warned_of(maker, lines, message, tmp_path):
    write_scan(tmp_path, maker, *lines)
    with pytest.warns(UserWarning, match=message):
        assert_as_written(open_scan(tmp_path), maker)


def test_other_units(tmp_path):
    lines = ["Units=cm", "SrcToObject=5", "SrcToDetector=20", "VoxelSizeX=0.01"]
    lines += ["DetectorPixelSizeX=0.04", "DetectorPixelSizeY=0.04", "ObjectOffsetX=0.005"]
    assert_as_written(open_scan(write_scan(tmp_path, "Nikon", *lines)), "Nikon")
    path = write_scan(tmp_path, "SkyScan")
    text = SKYSCAN.replace("(mm)=50.000", "(cm)=5").replace("(um)", "(\u00b5m)")
    path.write_text(text, "latin-1")
    assert_as_written(open_scan(path), "SkyScan")
    for unit, other in (("(mm)", "(cubits)"), ("(deg)", "(rad)")):
        path.write_text(SKYSCAN.replace(unit, other), "utf-8")
        assert_refused(path, f"is in '{other[1:-1]}'")


@pytest.mark.parametrize(
    ("maker", "lines", "center_row", "center"),
    [
        ("Nikon", ["DetectorOffsetY=0.6", "DetectorOffsetX=0.8"], 4, 2),
        ("Nikon", ["ObjectOffsetX=0"], None, None),
        ("SkyScan", ["Optical Axis (line)"], None, None),
        ("Phoenix", ["cy=4", "cx=2"], 4, 1.75),
        ("Phoenix", ["cy", "cx"], None, None),
    ],
)
def test_offsets(maker, lines, center_row, center, tmp_path):
    stored = open_scan(write_scan(tmp_path, maker, *lines))
    assert (stored.center_row, stored.center) == pytest.approx((center_row, center))


def test_a_source_beyond_the_frames_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="row -4, which is off the frames"):
        assert open_scan(write_scan(tmp_path, "SkyScan", "Optical Axis (line)=9")).center_row == -4


def test_older_nikon_files_give_the_axis_at_the_detector(tmp_path):
    path = write_scan(tmp_path, "Nikon")
    ends = "CentreOfRotationTop=-0.2\nCentreOfRotationBottom=-0.6"
    path.write_text(NIKON.replace("ObjectOffsetX=0.05", ends), "utf-8")
    assert open_scan(path).center == pytest.approx(2.5)


def test_frames_that_were_binned_since(tmp_path):
    path = write_scan(tmp_path, "Phoenix", "cy=0.5", frames=FRAMES[:4, :3, :4])
    stored = open_scan(path)
    assert stored.fan == pytest.approx((62.5, 187.5)) and stored.flats.shape == (1, 3, 4)
    assert stored.pixel_size == pytest.approx((2e-4, 2e-4))
    assert (stored.center_row, stored.center) == (0, 1.375)
    assert "binned 2 x 2" in stored.choices["cone"]


def test_frames_that_were_cropped_to_nikons_region(tmp_path):
    region = ["RegionStartX=1", "RegionPixelsX=4", "RegionStartY=2", "RegionPixelsY=3"]
    stored = open_scan(write_scan(tmp_path, "Nikon", *region, frames=FRAMES[:4, 2:5, 1:5]))
    assert stored.fan == pytest.approx((125, 375))
    assert (stored.center_row, stored.center) == pytest.approx((0.5, 3))
    assert_as_written(open_scan(write_scan(tmp_path, "Nikon", *region)), "Nikon")


@pytest.mark.parametrize("maker", ["Nikon", "Phoenix"])
def test_the_closing_frame_is_passed_over(maker, tmp_path):
    stored = open_scan(write_scan(tmp_path, maker, frames=FRAMES))
    assert_as_written(stored, maker)
    assert stored.passed_over == [MAKERS[maker][2].format(5)]


def test_missing_frames_leave_the_others_their_angles(tmp_path):
    write_scan(tmp_path, "Phoenix")
    for name in ("bone00001.tif", "bone00003.tif"):
        (tmp_path / name).unlink()
    with pytest.warns(UserWarning, match="lack 2 of the 4 views in bone.pca, from number 1"):
        stored = open_scan(tmp_path)
    assert_holds(stored.data, FRAMES[[1, 3]])
    assert_degrees(stored, [90, 270])


def test_frames_must_be_one_to_a_number(tmp_path):
    path = write_scan(tmp_path, "Phoenix")
    tifffile.imwrite(tmp_path / "bone00002.tif", FRAMES[:2])
    assert_refused(path, "several pages")
    tifffile.imwrite(tmp_path / "bone00002.tiff", FRAMES[0])
    assert_refused(path, "bone00002.tif and bone00002.tiff have one number")


def test_numbers_may_outgrow_their_digits(tmp_path):
    frames = np.concatenate([FRAMES, FRAMES + 500])
    path = write_scan(tmp_path, "Nikon", "InputDigits=1", "Projections=10", frames=[])
    write_frames(tmp_path, "bone_{}.tif", frames, 1)
    assert_holds(open_scan(path).data, frames)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("_ctdata.txt", CTDATA),
        ("Bone_ctdata.txt", CTDATA.replace(".", ",").replace("\n", "\r\n\r\n")),
        ("bone_ctdata.txt", CTDATA.replace("\t", ",")),
        ("bone.ang", "Proj Angle(deg)\n  1: 10.0\n  2: 279.0\n  3: 190.5\n  4: 98.0\n"),
    ],
    ids=["plain", "decimal commas", "commas between", "falling through zero"],
)
def test_nikons_lists(name, text, tmp_path):
    write_scan(tmp_path, "Nikon")
    (tmp_path / name).write_text(text, "utf-16")
    stored = open_scan(tmp_path)
    assert_degrees(stored, [-10, -101, -189.5, -282])
    assert name in stored.choices["angles"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CTDATA.partition("4\t272")[0], "3 angles for 4 views"),
        (CTDATA.replace("3\t180.0\t004.2\n", ""), "have a gap"),
        (CTDATA.replace("180.0", "lost"), "projection 3 must have one angle"),
        (CTDATA + "3\t181\t9\n", "projection 3 must have one angle"),
        (CTDATA.replace("272.5", "175"), "strays from AngularStep"),
    ],
    ids=["short", "gap", "word", "twice", "uneven"],
)
def test_a_list_that_does_not_fit_gives_way_to_the_step(text, message, tmp_path):
    write_scan(tmp_path, "Nikon")
    (tmp_path / "_ctdata.txt").write_text(text)
    with pytest.warns(UserWarning, match=f"_ctdata.txt: .*{message}"):
        assert_as_written(open_scan(tmp_path), "Nikon")


def test_an_uneven_list_is_used_if_the_file_asks_for_it(tmp_path):
    write_scan(tmp_path, "Nikon", "AngleFile_Use=True")
    (tmp_path / "_ctdata.txt").write_text(CTDATA.replace("272.5", "175"))
    assert_degrees(open_scan(tmp_path), [-10, -101, -189.5, -184.5])


def test_a_nikon_folder_after_a_reconstruction(tmp_path):
    write_scan(tmp_path, "Nikon")
    write_frames(tmp_path, "bone/bone_{:04}.tif", np.zeros((9, 8, 8), "u2"))
    write_frames(tmp_path, "white_shading{}.tif", FRAMES[:1])
    for name in ("bone_01.xtekct", "bone/bone.xtekct", "._bone.xtekct"):
        (tmp_path / name).write_text(changed(NIKON, "ObjectOffsetX=0.15"), "utf-8")
    stored = open_scan(tmp_path)
    assert_as_written(stored, "Nikon")
    slices = "bone/bone_0000.tif to bone_0008.tif (9 files)"
    assert stored.passed_over == [slices, "white_shading0.tif", "bone_01.xtekct"]
    assert open_scan(tmp_path / "bone_01.xtekct").center == pytest.approx(5)
    (tmp_path / "bone.xtekct").rename(tmp_path / "bone_02.xtekct")
    assert_refused(tmp_path, "name one of .*bone_01.xtekct, .*bone_02.xtekct")


def test_nikons_frames_in_a_folder_of_their_own(tmp_path):
    write_scan(tmp_path, "Nikon", "InputFolderName=D:\\scans\\raw\\", frames=[])
    write_frames(tmp_path, "raw/bone_{:04}.tif", FRAMES[:4], 1)
    assert_as_written(open_scan(tmp_path), "Nikon")


def test_a_skyscan_folder_after_a_reconstruction(tmp_path):
    write_scan(tmp_path, "SkyScan", "Number Of Files=5", "Camera X/Y Ratio=0.98")
    for name in ("bone_arc.tif", "bone_pp1.tif", "bone_Rec/bone_rec0001.tif"):
        write_frames(tmp_path, name, FRAMES[:1, :2])
    for name in ("bone_rec.log", "bone_Rec/bone_rec.log"):
        (tmp_path / name).write_text(SKYSCAN, "utf-8")
    stored = open_scan(tmp_path)
    assert_as_written(stored, "SkyScan")
    assert len(stored.passed_over) == 4 and "Ratio of 0.98" in stored.choices["cone"]


def test_skyscan_turns_either_way(tmp_path):
    stored = open_scan(write_scan(tmp_path, "SkyScan", "Rotation Direction=CW"))
    assert_degrees(stored, [0, -62.5, -125, -187.5])


def test_connected_scans_are_read_one_at_a_time(tmp_path):
    parts = "Number of connected scans=2"
    write_scan(tmp_path, "SkyScan", parts, name="bone~00", frames=FRAMES[1:])
    second = write_scan(tmp_path, "SkyScan", parts, name="bone~01")
    shutil.copy(tmp_path / "bone~00.log", tmp_path / "bone.log")
    with pytest.warns(UserWarning, match="one of 2 connected scans"):
        assert_as_written(open_scan(second), "SkyScan")
    assert_refused(tmp_path, "name one part's .log, such as bone~00.log")
    second.unlink()
    assert_refused(tmp_path, "name one part's .log")


def test_the_prefix_parts_scans_that_share_a_folder(tmp_path):
    first = write_scan(tmp_path, "Phoenix", name="bone1")
    write_scan(tmp_path, "Phoenix", name="bone10", frames=FRAMES[1:])
    assert_as_written(open_scan(first), "Phoenix")
    assert_refused(tmp_path, "several scans; name one of .*bone1.pca, .*bone10.pca")


@pytest.mark.parametrize(
    ("maker", "raw"), [("Phoenix", "GainImg="), ("SkyScan", "Flat Field Correction=OFF")]
)
def test_flats_are_applied_only_if_the_scanner_has_not(maker, raw, tmp_path):
    write_frames(tmp_path, "bone_bright_90kV.tif", FRAMES[:1] + 9000)
    write_frames(tmp_path, "bone_Dark_500.tif", FRAMES[:1] - 900)
    stored = open_scan(write_scan(tmp_path, maker))
    assert_as_written(stored, maker)
    assert len(stored.passed_over) == 2
    stored = open_scan(write_scan(tmp_path, maker, raw))
    assert_holds(stored.flats, FRAMES[:1] + 9000)
    assert_holds(stored.darks, FRAMES[:1] - 900)
    assert "bone_bright_90kV.tif" in stored.choices["flats"] and not stored.passed_over


@pytest.mark.parametrize("line", ["Reference Intensity", "Flat Field Correction=OFF"])
def test_a_skyscan_log_may_have_no_white_level(line, tmp_path):
    stored = open_scan(write_scan(tmp_path, "SkyScan", line))
    assert stored.flats is None and stored.kind == "counts" and "flats" not in stored.choices


def test_other_programs_files_change_nothing(tmp_path):
    write_frames(tmp_path, "bone{:08}.tif", FRAMES)
    (tmp_path / "bone.log").write_text("[Acquisition]\nExposure=3\nExposure=4\n")
    (tmp_path / "camera.log").write_bytes(b"\xff\xfe\x00\xd8\x01")
    (tmp_path / "packed.log").write_bytes(b"\x1f\x8b\x08" + bytes(7) + b"\xff" * 9)
    (tmp_path / "bone.pca").write_bytes(bytes(range(256)))
    (tmp_path / "old.log").mkdir()
    stored = open_scan(tmp_path)
    assert stored.format == "TIFF folder" and not stored.is_cone and not stored.passed_over
    assert_refused(tmp_path / "bone.log", "format is unknown")


def test_settings_without_their_frames(tmp_path):
    path = write_scan(tmp_path, "Nikon", frames=[])
    assert_refused(tmp_path, "such as bone_0001.tif, are not beside it")
    write_frames(tmp_path, "view{}.tif", FRAMES)
    assert_refused(path, "such as bone_0001.tif, are not beside it")
    with pytest.warns(UserWarning, match="bone.xtekct is not used"):
        assert open_scan(tmp_path).format == "TIFF folder"


def real_scan(data, folder, names, pattern, numbers, shape):
    """The real files, with links to one blank frame."""
    for name in names:
        if not (path := data / "tomography/scanners" / name).exists():
            pytest.skip(f"GPUPROJ_DATA has no tomography/scanners/{name}")
        shutil.copy(path, folder)
    first, *others = (folder / pattern.format(number) for number in numbers)
    tifffile.imwrite(first, np.zeros(shape, "u2"))
    for other in others:
        other.hardlink_to(first)
    return open_scan(folder)


def test_a_real_nikon_file(data, tmp_path):
    names = ["nikon.xtekct", "nikon_ctdata.txt"]
    stored = real_scan(data, tmp_path, names, "sample_{:04}.tif", range(1, 1572), (1000, 1000))
    assert stored.data.shape == (1570, 1000, 1000) and stored.passed_over == ["sample_1571.tif"]
    assert stored.fan == pytest.approx((84.939275, 1613.846475))
    assert stored.pixel_size == pytest.approx((20e-6, 20e-6))
    assert stored.angles[[0, 1, -1]] == pytest.approx([-40.20631, -40.43381, -401.01001])
    assert stored.center == pytest.approx(498.11279) and stored.center_row is None
    assert stored.flats[0, 0, 0] == 58500


def test_a_real_skyscan_file(data, tmp_path):
    names = ["skyscan_1272.log"]
    with pytest.warns(UserWarning, match="one of 2 connected scans"):
        stored = real_scan(data, tmp_path, names, "sample~00{:08}.tif", range(471), (896, 1075))
    # NRecon has noted the cone's angles in the log.
    cone = 2 * np.degrees(np.arctan(np.array([1075, 896]) / 2 / sum(stored.fan)))
    assert cone == pytest.approx([6.069781, 5.060536], rel=1e-5)
    assert stored.pixel_size == pytest.approx((19.797722e-6, 19.797722e-6))
    assert stored.angles[[0, -1]] == pytest.approx([0, 188])
    assert stored.center_row == 367 and stored.flats[0, 0, 0] == 57000


def test_a_real_phoenix_file(data, tmp_path):
    names = ["phoenix.pca"]
    stored = real_scan(data, tmp_path, names, "phoenix{:05}.tif", range(1, 1302), (2024, 2014))
    assert stored.fan == pytest.approx((207.64875, 3828.02798), rel=1e-5)
    assert stored.pixel_size == pytest.approx((10.29065e-6, 10.29065e-6))
    assert stored.angles[[650, -1]] == pytest.approx([180, 359.723077])
    assert stored.center == pytest.approx(1035.024) and stored.center_row is None
    assert stored.flats[0, 0, 0] == 3250
