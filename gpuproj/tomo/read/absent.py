"""Data that an HDF5 dataset promises and does not have. The library reads zeros in its place."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ... import _files
from ..._doubts import doubt
from ..._errors import InputError
from ..._extras import require
from ...io.hdf5 import check_dataset, follow, missing_file, open_hdf5

_DEEPEST = 16  # virtual datasets within one another; more is taken for a loop
_LONGEST_GAP = 100  # in numbered source files, that is looked across


def absent_frames(dataset: Any, depth: int = 0) -> np.ndarray:
    """For each index of the first axis, whether it was never written. A lost file is an error."""
    check_dataset(dataset)
    frames = dataset.shape[0] if dataset.shape else 1
    _files.check_size(f"the frames of {dataset.name}", 16 * frames)
    if not dataset.size:
        return np.zeros(frames, bool)
    if dataset.is_virtual:
        return _absent_in_sources(dataset, frames, depth)
    if dataset.external:
        _check_raw_files(dataset)
        return np.zeros(frames, bool)
    if dataset.chunks:
        return _absent_chunks(dataset)
    return np.full(frames, dataset.id.get_storage_size() == 0)


def _absent_chunks(dataset: Any) -> np.ndarray:
    grid = [-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    written = dataset.id.get_num_chunks()
    if written >= math.prod(grid):
        return np.zeros(len(dataset), bool)
    starts: list[int] = []
    if written:
        dataset.id.chunk_iter(lambda chunk: starts.append(chunk.chunk_offset[0]))
    counts = np.bincount(np.array(starts, int) // dataset.chunks[0], minlength=grid[0])
    return counts[np.arange(len(dataset)) // dataset.chunks[0]] < math.prod(grid[1:])


def _check_raw_files(dataset: Any) -> None:
    folder = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    left = dataset.size * dataset.dtype.itemsize
    for name, offset, size in dataset.external:
        path, needed = Path(folder, name), min(size, left)
        left -= needed
        if needed and not path.is_file():
            raise InputError(
                f"{dataset.name} is stored in the raw file {name}, which is not found from the "
                "current folder; run the command in the folder that has it"
            )
        if needed and path.stat().st_size < offset + needed:
            raise InputError(f"{dataset.name} is stored in the raw file {name}, which is cut short")


def _absent_in_sources(dataset: Any, frames: int, depth: int) -> np.ndarray:
    if depth > _DEEPEST:
        raise InputError(f"the virtual dataset {dataset.name} is its own source")
    mapped, absent = np.zeros(frames), np.zeros(frames, bool)
    known: dict[tuple[str, str], tuple[tuple[int, ...], np.ndarray]] = {}
    for mapping, place, own in _mappings(dataset):
        if place not in known:
            source = _source(dataset, *place)
            known[place] = source.shape, _absent_in_source(source, depth + 1)
        shape, lacking = known[place]
        pixels = _pixels_per_frame(mapping.vspace, dataset.shape)
        if len(shape) == dataset.ndim and _pixels_per_frame(mapping.src_space, shape) == pixels:
            absent[own] |= _absent_among(mapping.src_space, lacking, len(own))
        else:  # the source's frames are not ours
            absent[own] |= lacking.any()
        mapped[own] += pixels
    pixels = dataset.size // frames
    if 0 < mapped.max() < pixels:  # as between the modules of a detector
        share = 1 - mapped.max() / pixels
        doubt(f"{share:.0%} of each frame of {dataset.name} is in no file")
    return absent | (mapped < np.clip(mapped.max(), 1, pixels))


def _absent_in_source(source: Any, depth: int) -> np.ndarray:
    with _files.reading(source.file.filename):
        return absent_frames(source, depth)


def _absent_among(space: Any, lacking: np.ndarray, count: int) -> np.ndarray:
    """Of the ``count`` frames that a mapping takes from a source, which may have ended early."""
    taken = _selected(space, 0, len(lacking))[:count]
    return np.r_[lacking[taken], np.ones(count - len(taken), bool)]


def _mappings(dataset: Any) -> Iterator[tuple[Any, tuple[str, str], np.ndarray]]:
    """Each mapping, the file and dataset that it names, and the frames that it fills."""
    for mapping in dataset.virtual_sources():
        frames = _selected(mapping.vspace, 0, dataset.shape[0]) if dataset.shape else np.arange(1)
        names = (mapping.file_name, mapping.dset_name)
        blocks = [frames]
        if any("%b" in name for name in names):  # a numbered source for each block
            size = mapping.vspace.get_regular_hyperslab()[3][0]
            blocks = [frames[start : start + size] for start in range(0, len(frames), size)]
            _check_last_source(dataset, mapping.file_name, len(blocks))
        for number, block in enumerate(blocks):
            yield mapping, (_numbered(names[0], number), _numbered(names[1], number)), block


def _numbered(pattern: str, number: int) -> str:
    return pattern.replace("%b", str(number)).replace("%%", "%")


def _check_last_source(dataset: Any, pattern: str, count: int) -> None:
    """The library ends the dataset at the first numbered file that it does not find."""
    holder = Path(dataset.file.filename)
    later = [_find_source(_numbered(pattern, count + k), holder) for k in range(_LONGEST_GAP)]
    if not later[0] and (any(later) or not count):
        raise InputError(missing_file(dataset.name, _numbered(pattern, count)))


def _selected(space: Any, axis: int, size: int) -> np.ndarray:
    """The indices below ``size`` that a selection has along an axis."""
    indices = np.arange(size)
    if space.get_select_type() != require("h5py").h5s.SEL_HYPERSLABS:
        return indices
    if space.is_regular_hyperslab():
        start, stride, count, block = (float(part[axis]) for part in space.get_regular_hyperslab())
        steps, within = np.divmod(indices - start, stride if count > 1 else size + 1)
        return indices[(steps >= 0) & (steps < count) & (within < block)]
    ends = space.get_select_hyper_blocklist()[:, :, axis].astype(int)
    return np.unique(np.concatenate([indices[first : last + 1] for first, last in ends]))


def _pixels_per_frame(space: Any, shape: tuple[int, ...]) -> int:
    return math.prod(len(_selected(space, axis, shape[axis])) for axis in range(1, len(shape)))


def _source(dataset: Any, name: str, inside: str) -> Any:
    holder = Path(dataset.file.filename)
    path = holder if name == "." else _find_source(name, holder)
    if path is None:
        raise InputError(missing_file(dataset.name, name))
    with _files.reading(path):
        source = follow(open_hdf5(path), inside)
    if source is None:
        raise InputError(f"{dataset.name} is stored in {inside} of {path}, which that file lacks")
    return source


def _find_source(name: str, holder: Path) -> Path | None:
    """Look where the HDF5 library does, and in its order."""
    path = Path(name)
    if path.is_absolute():
        if path.is_file():
            return path
        path = Path(path.name)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(holder.parent))
    folders = [
        *filter(None, prefixes.split(os.pathsep)),
        holder.parent,
        "",
        holder.resolve().parent,
    ]
    places = (Path(str(folder), path) for folder in folders)
    return next((place for place in places if place.is_file()), None)
