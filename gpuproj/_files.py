"""Files that are written whole or not at all, and the archive format of all that gpuproj stores.

An archive is an uncompressed .npz: a JSON header that names the kind of content and its version,
and plain arrays. Nothing in one is ever unpickled.
"""

import json
import math
import os
import secrets
import shutil
import stat
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from ._errors import InputError
from ._memory import SURELY_FREE, format_bytes, free_memory

PathLike: TypeAlias = str | os.PathLike[str]

HEADER = "gpuproj"
_LOCAL_HEADER, _ZIP64_FIELD = 30, 20  # bytes of a zip entry
MAX_EXPANSION = 200  # times its size that a compressed file may grow to,
FREE_EXPANSION = 2**28  # unless it stays below this many bytes
BYTES_A_LINE = 32  # that a problem needs for each row and column, entries or not

# What readers of other people's formats raise on a damaged file.
_DAMAGE = (
    *(OSError, ValueError, TypeError, LookupError, ArithmeticError, EOFError, RuntimeError),
    *(AttributeError, SyntaxError, MemoryError, zipfile.BadZipFile, zlib.error, struct.error),
)


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Turn whatever goes wrong with a file into one line that names it."""
    path = path if isinstance(path, Path) else Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file")
    try:
        yield path
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error
    except _DAMAGE as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{path}: damaged, or not in the format expected ({cause})") from error


def check_size(what: str, nbytes: float, stored: int | None = None, resident: bool = True) -> None:
    """Refuse content that expands absurdly from ``stored`` bytes, or is resident and too big."""
    if stored is not None and nbytes > max(MAX_EXPANSION * stored, FREE_EXPANSION):
        raise InputError(
            f"{what} would take {format_bytes(nbytes)}, from {format_bytes(stored)} in the file; "
            f"the limit is {MAX_EXPANSION} times that, or {format_bytes(FREE_EXPANSION)}"
        )
    if resident and nbytes > SURELY_FREE and nbytes > (free := free_memory()):
        raise InputError(
            f"{what} would take {format_bytes(nbytes)}, and the limit is the "
            f"{format_bytes(free)} of memory that is free"
        )


def check_matrix_size(shape: tuple[int, int], stored: int) -> None:
    """A sparse matrix can declare any shape while storing nothing."""
    check_size(f"a {shape[0]} x {shape[1]} matrix", BYTES_A_LINE * sum(shape), stored)


def check_writable(path: PathLike) -> Path:
    """Fail before the work, not after it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if _is_special(path):
        return path
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    if target.is_symlink():
        raise InputError(f"cannot write {path}: its symbolic links form a loop")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: no permission for {target.parent}")
    return path


def _is_special(path: Path) -> bool:
    """A pipe or a device, which can be written to but must not be replaced."""
    return path.exists() and not path.is_file()


@contextmanager
def replacing(path: PathLike, spare: str | None = None) -> Iterator[Path]:
    """Yield a draft to write to, which becomes the content of ``path`` if all goes well.

    A symbolic link keeps leading to the file, and the file keeps its mode and, where that is
    allowed, its owner. ``spare`` names the draft, so that the next run removes one left by a kill.
    """
    path = check_writable(path)
    if _is_special(path):
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, path.name)
            yield draft
            with draft.open("rb") as source, path.open("wb") as pipe:
                shutil.copyfileobj(source, pipe)
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.stem}.{spare or secrets.token_hex(4)}.part{path.suffix}")
    old = target.stat() if target.exists() else None
    try:
        draft.unlink(missing_ok=True)
        draft.touch(0o600 if old else 0o666)  # never more open than the file will be
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            _take_permissions(draft, old)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _take_permissions(path: Path, old: os.stat_result) -> None:
    """As far as the file system has them, and this user may give them."""
    for owner in (-1, old.st_uid):
        with suppress(OSError, AttributeError):
            os.chown(path, owner, old.st_gid)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


def npy_header(file: IO[bytes], stored: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, order and type of a .npy stream that has ``stored`` bytes in all."""
    fmt = np.lib.format
    read = (
        fmt.read_array_header_1_0 if fmt.read_magic(file) == (1, 0) else fmt.read_array_header_2_0
    )
    try:
        shape, fortran, dtype = read(file)
    except Exception as error:  # NumPy lets its tokenizer's own errors through
        raise InputError("an array's header is damaged") from error
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save plain arrays")
    if min(shape, default=0) < 0 or math.prod([*shape, dtype.itemsize or 1]) > stored:
        raise InputError(f"an array declares the shape {shape}, more than the file holds")
    return shape, fortran, dtype


def map_npy(path: Path, resident: bool = False) -> np.ndarray:
    with path.open("rb") as file:
        shape, _, dtype = npy_header(file, path.stat().st_size)
    check_size("its array", math.prod(shape) * dtype.itemsize, resident=resident)
    return np.load(path, "r" if math.prod(shape) else None, allow_pickle=False)


def read_npz(path: Path, mapped: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
    """The arrays of a .npz file. Those named in ``mapped`` stay in the file, mapped to memory."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        loaded = sum(info.file_size for name, info in members.items() if name not in mapped)
        check_size("its arrays", loaded, path.stat().st_size)
        for name, info in members.items():
            with archive.open(info) as file:
                shape, fortran, dtype = npy_header(file, info.file_size)
                if name in mapped and all(shape):
                    offset = _data_offset(path, info) + file.tell()
                    arrays[name] = np.memmap(path, dtype, "r", offset, shape, "CF"[fortran])  # type: ignore[call-overload]
                else:
                    file.seek(0)
                    arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
                    file.read()  # to the end, where the checksum is compared
    return arrays


def _data_offset(path: Path, info: zipfile.ZipInfo) -> int:
    if info.compress_type != zipfile.ZIP_STORED:
        raise InputError("a compressed file cannot be mapped to memory; save it uncompressed")
    with path.open("rb") as file:
        file.seek(info.header_offset + _LOCAL_HEADER - 4)
        return info.header_offset + _LOCAL_HEADER + sum(struct.unpack("<HH", file.read(4)))


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    spare: str | None = None,
) -> None:
    text = json.dumps({"kind": kind, "version": version, **header})
    with (
        replacing(path, spare) as draft,
        draft.open("wb") as file,
        zipfile.ZipFile(file, "w") as archive,
    ):
        for name, array in {HEADER: np.frombuffer(text.encode(), np.uint8), **arrays}.items():
            # Padding in the entry's header aligns the array, so that it can be mapped to memory.
            info = zipfile.ZipInfo(f"{name}.npy")
            padding = -(file.tell() + _LOCAL_HEADER + len(info.filename) + 4 + _ZIP64_FIELD) % 64
            info.extra = struct.pack("<HH", 0xD935, padding) + bytes(padding)
            with archive.open(info, "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


def read_archive(
    path: Path, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    arrays = read_npz(path)
    return archive_header(arrays, kind, newest), arrays


def archive_header(arrays: dict[str, np.ndarray], kind: str, newest: int) -> dict[str, Any]:
    """Take the header out of an archive's arrays, and check it."""
    if HEADER not in arrays:
        raise InputError(f"it is not a gpuproj {kind}")
    header = json.loads(arrays.pop(HEADER).tobytes())
    if header["kind"] != kind:
        raise InputError(f"it holds a gpuproj {header['kind']!r}, not a {kind}")
    if not 1 <= header["version"] <= newest:
        raise InputError(
            f"it has format version {header['version']}, and this gpuproj reads up to {newest}; "
            "upgrade gpuproj"
        )
    return header
