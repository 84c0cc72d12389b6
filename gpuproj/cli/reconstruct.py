"""``gpuproj reconstruct``."""

import hashlib
import math
import shutil
import time
from glob import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from click.core import ParameterSource

from .. import __version__, _checks, _files
from .._errors import InputError
from .._extras import install_hint
from ..solver.settings import Settings
from .common import COUNT, FILE, cluster, machine_options, say, shows_progress
from .scan_report import Watch, say_what_the_data_decide, say_what_was_read

if TYPE_CHECKING:
    from ..tomo.scan import Scan

_READING = (
    *("angles", "axes", "kind", "flats", "darks", "fan"),
    *("binning", "stripes", "dataset", "horizontal", "tilt", "cone", "center_row"),
)
# A job that gives none of these keeps the folder that it had before they existed.
_ADDED = ("filter", "dataset", "horizontal", "tilt", "cone", "center_row")
_MACHINE = ("backend", "dtype", "threads", "max_memory")


@click.command()
@click.argument("file", type=FILE)
@click.option("-o", "--output", type=FILE, required=True, help="A .tif, .h5 or .npy file.")
@click.option("--preview", type=FILE, help="Draw slices, a misfit and the residuals, as .png.")
@click.option("--slices", metavar="START:STOP[:STEP]", help="Which slices, from 0; or one number.")
@click.option("--center", type=float, help="The file's 0-based column under the axis.")
@click.option("--tilt", type=float, metavar="DEGREES", help="How the axis leans; 0 for not at all.")
@click.option("--horizontal/--vertical", default=None, help="How the axis runs in the frames.")
@click.option("--angles", metavar="START:STOP", help="Degrees, STOP left out; or a file of them.")
@click.option("--dataset", metavar="PATH", help="The frames, or their entry, in an HDF5 file.")
@click.option("--axes", type=click.Choice(["projections", "sinograms"]), help="What a stack holds.")
@click.option("--kind", type=click.Choice(["counts", "integrals"]), help="What the values are.")
@click.option("--flats", type=FILE, help="A file or folder of flat fields.")
@click.option("--darks", type=FILE, help="A file or folder of dark fields.")
@click.option("--fan", metavar="SOURCE:DETECTOR", help="Distances from the axis, in columns.")
@click.option("--cone", metavar="SOURCE:DETECTOR", help="As --fan, for a cone beam.")
@click.option("--center-row", type=float, help="The 0-based row level with a cone's source.")
@click.option("--matrix", type=FILE, help="Your own system matrix, in place of the geometry.")
@click.option("--size", metavar="N|[SLICES:]ROWS:COLUMNS", help="[default: detector's width]")
@click.option("--bin", "binning", type=COUNT, default=1, help="Join columns, and a cone's rows.")
@click.option("--stripes", is_flag=True, help="Suppress the stripes that become rings.")
@click.option("--method", default="sart", show_default=True, help="fbp, or a preset's name.")
@click.option("--filter", metavar="NAME", help="For fbp: ramp, shepp-logan, cosine, hamming, hann.")
@click.option("--sweeps", type=COUNT, help="[default: sart stops by the data]")
@click.option("--nonnegative/--allow-negative", default=True, help="[default: nonnegative]")
@click.option("--upper", type=float, help="The largest attenuation per pixel.")
@click.option("--support", metavar="circle|FILE", help="A mask outside which pixels are 0.")
@click.option("--noise", metavar="SIGMA|auto", help="Deviation of the line integrals.")
@click.option("--slab", default=1.0, show_default=True, help="Deviations that a ray may miss by.")
@click.option("--discrepancy", default=1.0, show_default=True, help="Stop at this times the noise.")
@click.option("--flagging", is_flag=True, help="Rest the blocks that are within their slabs.")
@click.option(
    "--tv",
    metavar="auto|STRENGTH",
    default="0",
    is_flag=False,
    flag_value="1",
    help="Favour images of low total variation.",
)
@click.option("--checkpoint", type=FILE, help="The folder to resume from.  [default: by OUTPUT]")
@machine_options
def reconstruct(
    file: Path, output: Path, preview: Path | None, checkpoint: Path | None, **options: Any
) -> None:
    """Turn a scan into images.

    FILE is HDF5 (NeXus, Data Exchange or other), a TIFF or PNG file or folder, MRC, .npy, a
    Helsinki .mat file, or the folder of a Nikon, SkyScan or Phoenix scanner. What is not given is
    worked out and printed. Run an interrupted command again to resume it.
    """
    from ..io import read_problem
    from ..tomo import preview as pictures
    from ..tomo.cone.volume import Volume
    from ..tomo.folder import is_of_version_1
    from ..tomo.output import check_output, write_volume
    from ..tomo.posing import pose

    started, connection = time.perf_counter(), cluster(options)
    check_output(output)
    if output.resolve() == file.resolve():
        raise InputError(f"the output would replace the scan {file}; give another name")
    if preview:
        pictures.check_preview(preview)
    if options["tv"] != "auto":
        (options["tv"],) = _numbers("tv", options["tv"], float, (1,))
    options = {name: v for name, v in options.items() if v is not None or name not in _ADDED}
    _refuse_a_bound_on_fbp(options)
    given = {name: str(v) if isinstance(v, Path) else v for name, v in options.items()}
    settings = Settings(0.0, **{name: options.pop(name) for name in _MACHINE})
    _parse(options)
    scan = _open(file, options)
    chosen = options.pop("slices")
    if not (is_cone := scan._stored.is_cone):
        _slices(chosen, len(scan))  # before the axis is sought
    center, matrix = options.pop("center"), options.pop("matrix")
    geometry = None if matrix else scan.geometry(center, options["size"])
    folder = checkpoint or _scratch_folder(file, output, given)
    if is_of_version_1(folder) and not is_cone:
        scan, geometry = scan._in_version_1(geometry)
    if is_cone and geometry:
        options["size"] = None  # which the geometry has
    a = read_problem(matrix)._operator if matrix else geometry
    posed = pose(scan, a, settings, options)
    recipe, slices = posed.recipe, _slices(chosen, posed.size[0])

    say_what_was_read(file, scan, geometry is not None)
    if options["nonnegative"] and recipe.kind != "fbp":
        say("assumed: no pixel is negative (--allow-negative)")
    record: dict[str, Any] = {
        "software": f"gpuproj {__version__}",
        "input": file.name,
        "options": given,
    }
    record |= {"assumed": scan.assumptions, "geometry": repr(geometry), "sweeps": recipe.sweeps}
    is_single = scan._stored.is_single
    shape = recipe.size if is_single else (len(slices), *recipe.size)
    voxel_size = scan.voxel_size if geometry else None
    if voxel_size:
        voxel_size = (slices.step * voxel_size[0], *voxel_size[1:])
    with connection as client:
        groups = posed.groups(slices, checkpoint=folder, client=client, progress=shows_progress())
        if isinstance(groups, Volume):
            groups.measures_fit = bool(preview)
        watch = Watch(slices, groups.recipe)
        say_what_the_data_decide(groups.recipe, "the volume" if is_cone else "a slice")
        try:
            write_volume(output, shape, watch.images(groups), record, voxel_size)
        except InputError:
            if not checkpoint and not any([*folder.glob("group*"), *folder.glob("cone*")]):
                shutil.rmtree(folder, ignore_errors=True)
            raise
    for stale in output.parent.glob(f".{escape(output.name)}.*.resume"):
        shutil.rmtree(stale, ignore_errors=True)

    if scan.mended:
        say(f"mended pixels: {', '.join(f'{n} {flaw}' for flaw, n in scan.mended.items())}")
    watch.report()
    say(f"wrote {output}: {' x '.join(map(str, shape))}, in {time.perf_counter() - started:.1f} s")
    groups.verdict.warn()
    if preview:
        watch.draw(preview, groups)
        say(
            f"wrote {preview}"
            + ("" if pictures.can_plot() else f"; for the curve, {install_hint('plot')}")
        )


def _open(file: Path, options: dict[str, Any]) -> "Scan":
    """Takes the options for reading out of the others."""
    from ..tomo.scan import read_scan

    reading = {name: options.pop(name) for name in _READING if name in options}
    has_center, has_matrix = options["center"] is not None, bool(options["matrix"])
    if has_matrix and "cone" in reading:
        raise InputError("--matrix takes the place of the geometry, so leave out --cone")
    if has_matrix and reading["angles"] is None:
        reading["angles"] = slice(0, math.pi)  # which it has no use for
    if "tilt" in reading or not (has_center or has_matrix):
        return read_scan(file, **reading)
    scan = read_scan(file, **reading, tilt=0)  # they were made for the frames as they are
    if not has_matrix and (scan._stored.is_cone or len(_slices(options["slices"], len(scan))) > 1):
        scan._axis.doubt_one_center_for_all()
    return scan


def _refuse_a_bound_on_fbp(options: dict[str, Any]) -> None:
    source = click.get_current_context().get_parameter_source("nonnegative")
    if options["method"] == "fbp" and options["nonnegative"] and source != ParameterSource.DEFAULT:
        raise InputError("--method fbp keeps negative pixels; leave it or --nonnegative out")


def _numbers(option: str, text: str, kind: type, counts: tuple[int, ...]) -> list[Any]:
    try:
        values = [kind(part) for part in text.split(":")]
    except ValueError:
        values = []
    if len(values) not in counts:
        raise InputError(f"--{option} {text} is not in the form that --help shows")
    return values


def _parse(options: dict[str, Any]) -> None:
    """From the options' texts to the library's arguments, in place."""
    from ..io import read_vector
    from ..tomo.read import open_frames

    if (angles := options["angles"]) is not None:
        if Path(angles).exists() or ":" not in angles:
            options["angles"] = np.radians(read_vector(angles))
        else:
            options["angles"] = slice(*map(math.radians, _numbers("angles", angles, float, (2,))))
    if "tilt" in options:
        options["tilt"] = math.radians(options["tilt"])
    for beam in ("fan", "cone"):
        if options.get(beam) is not None:
            options[beam] = tuple(_numbers(beam, options[beam], float, (2,)))
    if options["size"] is not None:
        sides = _numbers("size", options["size"], int, (1, 2, 3))
        options["size"] = tuple(sides * 2 if len(sides) == 1 else sides)
    if options["noise"] not in (None, "auto"):
        options["noise"] = _numbers("noise", options["noise"], float, (1,))[0]
    if options["support"] not in (None, "circle"):
        with _files.reading(options["support"]) as path:
            options["support"] = _checks.real_array("the mask", open_frames(path))
    options["discrepancy"] = options["discrepancy"] or None


def _slices(text: str | None, count: int) -> range:
    try:
        parts = [int(part) if part else None for part in (text or ":").split(":")]
        chosen = range(count)[
            slice(*parts) if len(parts) > 1 else slice(parts[0], (parts[0] or 0) + 1 or None)
        ]
    except (ValueError, TypeError):
        chosen = range(0)
    if not chosen or chosen.step < 0:
        raise InputError(f"--slices {text} picks none of the slices, which are 0 to {count - 1}")
    return chosen


def _scratch_folder(file: Path, output: Path, given: dict[str, Any]) -> Path:
    """Named after the inputs and the options, so that only the same job finds it again."""
    texts = [
        file,
        *(
            value
            for name, value in sorted(given.items())
            if name not in _MACHINE or name == "dtype"
        ),
    ]
    stamps = [
        Path(t).stat().st_mtime_ns for t in texts if isinstance(t, str | Path) and Path(t).exists()
    ]
    key = hashlib.sha256(repr((texts, stamps)).encode()).hexdigest()[:10]
    return output.with_name(f".{output.name}.{key}.resume")
