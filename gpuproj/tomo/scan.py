"""A scan on disk, read a few slices at a time."""

import math
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _files
from .._errors import InputError
from . import corrections
from .center import arc_of
from .cone.geometry import ConeBeam
from .geometry import FanBeam, ParallelBeam, image_shape
from .read import open_frames, open_scan
from .read.stored import Stored
from .survey import Survey
from .survey.axis import Axis
from .survey.cone_axis import ConeAxis
from .tilt import MOST_DEGREES, rows_needed, straightened

KINDS = ("counts", "integrals")


def read_scan(
    path: _files.PathLike,
    *,
    angles: Any = None,
    axes: str | None = None,
    kind: str | None = None,
    flats: _files.PathLike | None = None,
    darks: _files.PathLike | None = None,
    fan: tuple[float, float] | None = None,
    binning: int = 1,
    stripes: bool = False,
    dataset: str | None = None,
    horizontal: bool | None = None,
    tilt: float | None = None,
    cone: tuple[float, float] | None = None,
    center_row: float | None = None,
) -> "Scan":
    """Open a scan, whose sinograms are then read as they are needed.

    ``path`` is HDF5 (NeXus, Data Exchange or other), TIFF, PNG, MRC, .npy, or a Helsinki .mat
    file; a folder of frames; or the folder of a Nikon, SkyScan or Phoenix scanner.

    What is neither given here nor said by the file is worked out from the data, and listed in
    `Scan.assumptions`. A doubtful guess gives a warning, and one that the data cannot decide an
    `InputError`.

    Parameters
    ----------
    angles
        In radians; or ``slice(start, stop)`` for evenly spaced ones, with ``stop`` left out.
    axes
        Whether a stack holds ``"projections"`` (view, slice, detector) or ``"sinograms"``.
    kind
        Whether the values are ``"counts"`` or line ``"integrals"``.
    flats, darks
        Files or folders of frames.
    fan
        The source's and the detector's distance from the axis, in detector columns. A pixel is
        then a column's width at the axis.
    binning
        Average so many neighbouring detector columns, and rows of a cone. Pixels grow to match.
    stripes
        Apply `suppress_stripes`.
    dataset
        The path of the frames, or of their entry, within an HDF5 file.
    horizontal
        Whether the rotation axis runs along the frames' rows, so that each is transposed.
    tilt
        The angle by which the axis leans towards higher columns in higher rows, in radians. The
        frames are turned back by it; 0 leaves them as they are.
    cone
        As ``fan``, for a cone onto square pixels. A scanner's own file gives it.
    center_row
        The file's 0-based row that is level with a cone's source; by default the middle.
    """
    if tilt is not None and abs(math.degrees(_checks.number("tilt", tilt, -np.inf))) > MOST_DEGREES:
        raise InputError(
            f"tilt is {math.degrees(tilt):g} degrees, but at most {MOST_DEGREES} can be corrected"
        )
    if fan is not None and cone is not None:
        raise InputError("a beam is a fan or a cone, so give only one of them")
    binning, fields = _checks.integer("binning", binning, 1), {}
    for name, source in (("flats", flats), ("darks", darks)):
        if source is not None:
            with _files.reading(source) as file:
                fields[name] = open_frames(file, name)
    with _files.reading(path) as file:
        stored = open_scan(file, dataset, is_plain=fan is not None)
        for name in fields:
            stored.choices.pop(name, None)
        if "flats" in fields:
            stored.flats, stored.views_before_flats, stored.white = fields["flats"], None, None
        stored.darks = fields.get("darks", stored.darks)
        stored.kind = stored.kind if kind is None else _checks.choice("kind", kind, KINDS)
        if horizontal is None and stored.is_cone:
            horizontal = False
        _set_beam(stored, fan, cone)
        if center_row is not None and not stored.is_cone:
            raise InputError("only a cone has a center_row; give --cone (cone=) too")
        _checks.real_type("the data", stored.data.dtype)
        if len(shape := stored.data.shape) != 3 or 0 in shape:
            raise InputError(f"its data has shape {shape}; a scan needs 2 or 3 axes, none empty")
        survey = Survey.of(stored, angles, axes, horizontal)
        if stored.is_cone:
            _set_center_row(stored, center_row, survey)
        return Scan(file, stored, survey, binning, stripes, tilt)


def _set_beam(stored: Stored, fan: Any, cone: Any) -> None:
    for name, given in (("fan", fan), ("cone", cone)):
        if given is not None:
            if np.shape(given) != (2,):
                raise InputError(f"{name} must be (source, detector), not {given!r}")
            stored.fan = _checks.positive(name, given[0]), _checks.number(name, given[1])
            stored.is_cone = name == "cone"
            stored.choices.pop("cone", None)
    if stored.is_cone and stored.is_single:
        raise InputError("it is one sinogram, which has no cone; give --fan (fan=)")


def _set_center_row(stored: Stored, given: float | None, survey: Survey) -> None:
    rows = survey.conversion.data.shape[0]
    if given is not None:
        stored.center_row = _checks.number("center_row", given, -np.inf)
        if not -rows <= given <= 2 * rows:
            raise InputError(f"center_row is {given:g}, far from the rows 0 to {rows - 1}")
        return
    why = "file's"
    if stored.center_row is None:
        stored.center_row, why = (rows - 1) / 2, "middle"
    survey.notes.add(
        "center-row", f"the source is level with row {stored.center_row:.2f}, the {why}"
    )


class Scan:
    """What `read_scan` returns. ``scan[i]`` or ``scan[i:j]`` reads sinograms of line integrals.

    Attributes
    ----------
    shape
        (slices, views, detectors) after binning; a lone sinogram counts as one slice. A cone has
        detector rows in place of slices.
    assumptions
        Maps the name of an option to what was assumed because it was not given.
    left_out
        Counts the bad frames, by their flaw. A view that is left out reads as NaN.
    mended
        Counts the bad pixels in all that has been read, by their flaw.
    voxel_size
        (slice, row, column) in metres, if the file gives the size of its pixels.
    """

    def __init__(
        self,
        path: Path,
        stored: Stored,
        survey: Survey,
        binning: int,
        stripes: bool,
        tilt: float | None,
    ) -> None:
        self._path, self._stored, self._survey = path, stored, survey
        self._binning, self._stripes, self._tilt = binning, stripes, tilt
        slices, views, self._width = survey.conversion.data.shape
        self._height, self._rows_joined = slices, binning if stored.is_cone else 1
        if binning > self._width:
            raise InputError(f"binning is {binning}, but there are only {self._width} detectors")
        if self._rows_joined > slices:
            raise InputError(f"binning is {binning}, but the cone has only {slices} rows")
        self.shape = (slices // self._rows_joined, views, self._width // binning)
        self.assumptions, self.left_out = survey.notes.assumptions, survey.notes.left_out
        self.mended: Counter[str] = Counter()
        self.voxel_size: tuple[float, float, float] | None = None
        if stored.pixel_size:
            height, width = stored.pixel_size
            self.voxel_size = (self._rows_joined * height, binning * width, binning * width)
        self._last_geometry: tuple[Any, float | None, Any] = (None, None, None)

    @property
    def angles(self) -> np.ndarray:
        """In radians. A cone's are checked against all of its data when they are first needed."""
        if not self._stored.is_cone:
            return self._survey.angles
        assert isinstance(self._axis, ConeAxis)
        with _files.reading(self._path):
            return np.pi - self._axis.angles if self._is_mirrored else self._axis.angles

    @angles.setter
    def angles(self, angles: np.ndarray) -> None:
        self._survey = self._survey._replace(angles=angles)
        if isinstance(axis := vars(self).get("_axis"), ConeAxis):
            axis.angles = np.pi - angles if self._is_mirrored else angles

    @cached_property
    def _is_mirrored(self) -> bool:
        with _files.reading(self._path):
            return isinstance(self._axis, ConeAxis) and self._axis.mirrors_frames

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int | slice) -> np.ndarray:
        chosen = range(len(self))[index]
        if isinstance(chosen, int):
            return self[chosen : chosen + 1][0]
        if not chosen:
            return np.empty((0, *self.shape[1:]), np.float32)
        direction = 1 if chosen.step > 0 else -1
        with _files.reading(self._path):
            values = self._joined(chosen[::direction])
        values = corrections.binned(values, self._binning)[::direction]
        values = values[..., ::-1] if self._is_mirrored else values
        return corrections.suppress_stripes(values) if self._stripes else values

    def geometry(self, center: float | None = None, size: Any = None) -> Any:
        """The scan's geometry. ``center`` is in the file's columns, and is found if not given.

        The image is as wide as the detector, unless a whole turn about an axis near its edge sees
        more. Of a cone, a ``size`` with fewer than three sides is that of each slice.
        """
        last = self._width - 1
        if (
            center is not None
            and not -0.5 <= _checks.number("center", center, -np.inf) <= last + 0.5
        ):
            raise InputError(f"center is {center:g}, but the detector has columns 0 to {last}")
        # Bad distances or sizes are refused before the axis is sought.
        _geometry_of(self._stored, self._survey.angles, self.shape, self._binning, None, size)
        axis = self._axis
        with _files.reading(self._path):
            column = axis.center() if center is None else center
            if center is not None:
                axis.doubt_a_given_center()
        geometry = self._geometry_at(column, size)
        if size is None:
            self.assumptions.pop("size", None)
            geometry = self._geometry_at(column, self._all_that_is_seen(geometry))
        self._last_geometry = (geometry, center, size)
        return geometry

    def __repr__(self) -> str:
        slices, views, detectors = self.shape
        return (
            f"<Scan: {self._stored.format}, {slices} slices, {views} views, {detectors} detectors>"
        )

    def _all_that_is_seen(self, geometry: Any) -> tuple[int, ...]:
        if not isinstance(axis := self._axis, ConeAxis):
            return axis.whole_field(geometry)
        image = axis.whole_field(geometry._fan)
        return axis.whole_height(geometry), *image

    def _geometry_at(self, center: float | None = None, size: Any = None) -> Any:
        if center is not None and self._stored.is_cone and self._is_mirrored:
            center = self._binning * self.shape[2] - 1 - center
        return _geometry_of(self._stored, self.angles, self.shape, self._binning, center, size)

    @cached_property
    def _axis(self) -> Axis:
        survey, stored = self._survey, self._stored
        conversion, rest = survey.conversion, (self._tilt, survey.notes)
        if stored.is_cone:
            rays = _geometry_of(stored, survey.angles, conversion.data.shape, 1, stored.center, 1)
            return ConeAxis(conversion, survey.sample, rays, *rest)
        return Axis(conversion, survey.sample, self._geometry_at(size=1), self._binning, *rest)

    def _joined(self, rows: range) -> np.ndarray:
        """Each is the mean of some of the file's."""
        joined = self._rows_joined
        if joined == 1:
            return self._upright(rows)
        if rows.step > 1 and len(rows) > 1:
            return np.concatenate([self._joined(range(row, row + 1)) for row in rows])
        at_once = -(-len(rows) // joined)  # which take the memory of these rows unbinned
        parts = (rows[first : first + at_once] for first in range(0, len(rows), at_once))
        read = (self._upright(range(joined * own[0], joined * (own[-1] + 1))) for own in parts)
        return np.concatenate([corrections.binned(values.T, joined).T for values in read])

    def _upright(self, rows: range) -> np.ndarray:
        conversion, lean = self._survey.conversion, self._axis.lean
        if lean is None:
            return conversion.read(rows, self.mended)
        if rows.step > 1 and len(rows) > 1:
            return np.concatenate([self._upright(range(row, row + 1)) for row in rows])
        held = rows_needed(rows, lean.slope, conversion.data.shape)
        around = conversion.read_around(held, rows, self.mended)
        return straightened(around, held, rows, lean, self._height)

    def _in_version_1(self, geometry: Any) -> tuple["Scan", Any]:
        """As the release that wrote version 1 of a folder read it, which a resumed one must match:
        with every frame, pixel and row as it is. Likewise the geometry, if it came from here."""
        survey = self._survey.in_version_1()
        old = Scan(self._path, self._stored, survey, self._binning, self._stripes, tilt=0.0)
        last, center, size = self._last_geometry
        if geometry is not last or last is None:
            return old, geometry
        if center is None:
            center = old._axis.center() if arc_of(self.angles) >= np.pi else old._axis.middle()
        return old, old._geometry_at(center, size)


def _geometry_of(
    stored: Stored,
    angles: np.ndarray,
    shape: tuple[int, int, int],
    binning: int,
    center: float | None,
    size: Any,
) -> Any:
    """``shape`` is the binned scan's, and ``center`` counts the file's columns."""
    rows, _, detectors = shape
    column, row = (
        None if at is None else (at - (binning - 1) / 2) / binning
        for at in (center, stored.center_row)
    )
    if stored.fan is None:
        return ParallelBeam(angles, detectors, size, column)
    source, detector = _checks.positive("fan", stored.fan[0]), _checks.number("fan", stored.fan[1])
    spacing = (source + detector) / source
    lengths = {
        "source_distance": source * spacing / binning,
        "detector_distance": detector * spacing / binning,
        "spacing": spacing,
    }
    if not stored.is_cone:
        return FanBeam(angles, detectors, size, column, **lengths)
    if size is not None and np.size(size) < 3:
        size = rows, *image_shape(size)
    return ConeBeam(angles, (rows, detectors), size, column, center_row=row, **lengths)
