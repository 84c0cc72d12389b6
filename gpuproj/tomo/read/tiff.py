"""TIFF files, of one page or many."""

import html
import itertools
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ... import _files
from ..._doubts import doubt
from ..._errors import InputError
from ..._extras import install_hint, require
from . import lzw, units
from .stacks import Index, Joined, empty_part, grey

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")

_LOST_PAGES = re.compile("invalid page offset|corrupted tag list|invalid circular")
_CUT_SHORT = "it is cut short or damaged: some of its pages are lost"
_LZW = 5
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_DEFAULT_DPI = (1, 2.54, 72, 75, 96, 100, 120, 144, 150, 200, 240, 300, 600)


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_stack(path: Path, is_one_of_many: bool = False) -> Joined:
    """A file that is one of many gives only its own pages, whatever it says of the others."""
    with _open(path, is_one_of_many) as file:
        stack = Joined([(path.name, part) for part in _parts(file)])
        promised = (file.imagej_metadata or {}).get("images", 0)
        if not is_one_of_many and not file.is_shaped and stack.shape[0] < promised:
            raise InputError(_CUT_SHORT)
        return stack


def is_reconstruction(path: Path) -> bool:
    """Whether gpuproj wrote it."""
    with _open(path, True) as file:
        return '"gpuproj"' in file.pages.first.description


def pixel_size(path: Path) -> tuple[float, float] | None:
    with _open(path) as file:
        return units.pixel_size(_pixel_side(file, "Y"), _pixel_side(file, "X"))


def _pixel_side(file: Any, axis: str) -> float | None:
    ome, tags = file.ome_metadata or "", file.pages.first.tags
    if size := re.search(rf'PhysicalSize{axis}="(\d*\.?\d+(?:[eE][-+]?\d+)?)"', ome):
        named = re.search(rf'PhysicalSize{axis}Unit="([^"]*)"', ome)
        return units.metres(float(size[1]), html.unescape(named[1]) if named else "um")
    resolution = tags.valueof(f"{axis}Resolution")
    if not isinstance(resolution, tuple) or len(resolution) != 2 or not resolution[0]:
        return None
    length = resolution[1] / resolution[0]
    if unit := (file.imagej_metadata or {}).get("unit"):
        return units.metres(length, str(unit))
    side = units.metres(length, _RESOLUTION_UNITS.get(tags.valueof("ResolutionUnit", 2), ""))
    is_default = side and np.isclose(0.0254 / side, _DEFAULT_DPI, rtol=1e-3).any()
    return None if is_default else side


@contextmanager
def _open(path: Path, alone: bool = False) -> Iterator[Any]:
    """tifffile only logs a broken chain of pages, and goes on with those that it has."""
    logger, complaints = logging.getLogger("tifffile"), []

    def note(record: logging.LogRecord) -> bool:
        complaints.append(record.getMessage())
        return False

    flags = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False} if alone else {}
    logger.addFilter(note)
    try:
        with _files.reading(path), require("tifffile").TiffFile(path, **flags) as file:
            if not len(file.pages) or any(_LOST_PAGES.search(text) for text in complaints):
                raise InputError(_CUT_SHORT)
            yield file
    except AssertionError as error:  # tifffile's, on tags that contradict one another
        raise InputError(f"{path}: its tags are damaged") from error
    finally:
        logger.removeFilter(note)


def _parts(file: Any) -> list[Any]:
    """A stack for each series of pages, without the thumbnails."""
    if not file.series:
        raise InputError("it must hold grey images")
    largest = max(math.prod(_frame_shape(series)[:2]) for series in file.series)
    full = [series for series in file.series if not _is_thumbnail(series, largest)] or file.series
    nbytes = sum(series.size * series.dtype.itemsize for series in full)
    _files.check_size("its images", nbytes, file.filehandle.size, resident=False)
    if "C" in full[0].axes and sum(size > 1 for size in full[0].shape) > 3:
        doubt(f"the channels of {file.filename} are read as frames")
    kinds = {(_frame_shape(series), series.keyframe.shape, series.dtype) for series in full}
    if len(full) > 1 and len(kinds) == 1:
        if full[0].kind == "generic":  # tifffile has sorted these pages by their encoding
            pages = [page for series in full for page in series]
            return [_Encoded(full, sorted(pages, key=lambda page: page.index))]
        if all(series.dataoffset is None for series in full):  # so the file is opened only once
            return [_Encoded(full, [page for series in full for page in series])]
    return [_part(series) for series in full]


def _part(series: Any) -> Any:
    if series.dataoffset is not None and not series.is_multifile:
        return _Plain(series)
    return _Encoded([series], list(series))


def _is_thumbnail(series: Any, largest: int) -> bool:
    return series.keyframe.is_reduced or 4 * math.prod(_frame_shape(series)[:2]) <= largest


def _frame_shape(series: Any) -> tuple[int, int, int]:
    """Rows, columns and channels."""
    shape = tuple(series.shape)
    has_channels = series.axes[-1] == "S" and shape[-1] <= 4
    if not has_channels and not (len(shape) > 3 and shape[-1] == 1):
        shape = (*shape, 1)
    if len(shape) < 3 or 0 in shape:
        raise InputError("it must hold grey images")
    return shape[-3], shape[-2], shape[-1]


class _Plain:
    """Frames that lie in the file as in memory, so that only the rows asked for are read."""

    def __init__(self, series: Any) -> None:
        file, frame = series.parent, _frame_shape(series)
        self._path, self._offset = Path(file.filehandle.path), series.dataoffset
        if self._offset + series.nbytes > file.filehandle.size:
            raise InputError(_CUT_SHORT)
        self._layout = (series.size // math.prod(frame), *frame)
        self._stored_type = series.dtype.newbyteorder(file.byteorder)
        self.shape, self.dtype = self._layout[:3], series.dtype

    def __getitem__(self, index: Index) -> np.ndarray:
        with _files.reading(self._path):
            mapped = np.memmap(self._path, self._stored_type, "r", self._offset, self._layout)
            return np.array(grey(mapped[index]))


class _Encoded:
    """Frames in pages that are compressed, tiled or scattered. A page may hold several."""

    def __init__(self, all_series: list[Any], pages: list[Any]) -> None:
        self._frame = _frame_shape(all_series[0])
        frames = sum(series.size for series in all_series) // math.prod(self._frame)
        if any(page is None for page in pages) or frames % len(pages):
            raise InputError(f"{_CUT_SHORT}, or are in another file that is missing")
        self._pages = [(Path(page.parent.filehandle.path), page.index) for page in pages]
        self._per_page = frames // len(pages)
        self.shape, self.dtype = (frames, *self._frame[:2]), all_series[0].dtype

    def __getitem__(self, index: Index) -> np.ndarray:
        values = empty_part(self, index)
        for number, frame in enumerate(self._frames(range(self.shape[0])[index[0]])):
            values[number] = frame[index[1]]
        return values

    def _frames(self, wanted: range) -> Iterator[np.ndarray]:
        def place(frame: int) -> tuple[Path, int]:
            return self._pages[frame // self._per_page]

        for path, in_file in itertools.groupby(wanted, lambda frame: place(frame)[0]):
            with _open(path, True) as file:
                for (_, page), in_page in itertools.groupby(in_file, place):
                    images = grey(_decode(file.pages[page]).reshape(-1, *self._frame))
                    yield from (images[frame % self._per_page] for frame in in_page)


def _decode(page: Any) -> np.ndarray:
    _files.check_size("a page", page.nbytes)
    # tifffile would put zeros for the strips or tiles that are not there.
    if np.count_nonzero(page.databytecounts) < math.prod(page.chunked):
        raise InputError(_CUT_SHORT)
    if page.compression == _LZW:
        segments = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts)
        if not all(lzw.is_safe_to_decode(segment or b"") for segment, _ in segments):
            raise InputError(f"the compressed data of its page {page.index} is damaged")
    try:
        return page.asarray()
    except (ImportError, ValueError, KeyError, NotImplementedError) as error:
        if not isinstance(error, ImportError) and "imagecodecs" not in str(error):
            raise
        codec = getattr(page.compression, "name", page.compression)
        raise InputError(
            f"its encoding ({codec}) needs imagecodecs: {install_hint('tomo')}"
        ) from error
