"""Where the rays of a scan run. The conventions are those of ASTRA's line projectors."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks, _extension, _stopping
from .._arrays import place, to_host
from .._errors import InputError
from .._memory import SURELY_FREE, format_bytes, free_memory
from ..engines.compiled import CompiledBackend
from ..engines.protocol import Backend
from ..operators import BackendLike, Operator
from ..operators.convert import check_shape
from ..operators.matrix import Matrix
from ..operators.rows import RowSource
from ..operators.stream import Stream
from ..solver.settings import Settings
from .beam import Beam
from .products import Products, RowProducts, placed_views
from .projector import Projector, are_whole_views, whole_views
from .rays import RayTable
from .stacks import Slices
from .tracing import Lines, Paths, paths_of, trace

_RAYS_AT_ONCE = 2**14  # whose temporaries stay in cache


def sides_of(name: str, value: Any, *axes: str) -> tuple[int, ...]:
    """One number stands for them all."""
    sides = tuple(value) if np.iterable(value) else (value,) * len(axes)
    if len(sides) != len(axes):
        raise InputError(f"{name} must be a number or ({', '.join(axes)}), not {value!r}")
    return tuple(_checks.integer(name, side, 1) for side in sides)


def check_is_of_one_slice(geometry: Any, user: str, for_a_cone: str) -> None:
    if not isinstance(geometry, Geometry):
        raise InputError(
            f"{user} takes a ParallelBeam or a FanBeam, not a {type(geometry).__name__}; "
            f"for a cone, use {for_a_cone}"
        )


def image_shape(size: Any) -> tuple[int, int]:
    rows, columns = sides_of("size", size, "rows", "columns")
    return rows, columns


def check_room_for_matrix(entries: int, dtype: np.dtype) -> None:
    need = entries * (4 + dtype.itemsize)
    if need > SURELY_FREE and need > (free := free_memory()):
        raise InputError(
            f"this matrix needs {format_bytes(need)}, and {format_bytes(free)} is free; "
            "pass the geometry itself as A, and its rows are traced on demand"
        )


def described(geometry: Any, lengths: dict[str, float]) -> str:
    named = ", ".join(f"{name}={value:g}" for name, value in lengths.items())
    return (
        f"{type(geometry).__name__}(<{len(geometry.angles)} angles>, "
        f"detectors={geometry.detectors}, size={geometry.size}, {named})"
    )


def checked_angles(angles: Any) -> np.ndarray:
    angles = to_host(_checks.finite_array("angles", angles))
    if angles.ndim != 1 or not len(angles):
        raise InputError(f"angles must be a flat list of radians, not of shape {angles.shape}")
    return _checks.frozen(angles)


class Geometry(RowSource):
    """Row ``view * detectors + d`` of A has a ray's length within each pixel. A geometry can
    stand for A in a `Problem`. Blocks of whole views then need no matrix, and other methods trace
    the rows, on demand if they do not all fit."""

    dtype = np.dtype(np.float32)
    _kept_table: RayTable | None = None

    def __init__(
        self,
        angles: Any,
        detectors: int,
        size: int | tuple[int, int] | None = None,
        center: float | None = None,
        *,
        spacing: float = 1.0,
    ) -> None:
        self.angles = checked_angles(angles)
        self.detectors = _checks.integer("detectors", detectors, 1)
        self.size = image_shape(detectors if size is None else size)
        middle = (self.detectors - 1) / 2
        self.center = middle if center is None else _checks.number("center", center, -math.inf)
        self.spacing = _checks.positive("spacing", spacing)
        self.shape = (len(self.angles) * self.detectors, self.size[0] * self.size[1])
        check_shape(self.shape)

    def matrix(self, dtype: Any = np.float32) -> sparse.csr_array:
        """A, with exact ray lengths in pixels. Each row lists its pixels along the ray."""
        dtype, paths = _checks.float_type(dtype), self._paths(np.arange(self.shape[0]))
        check_room_for_matrix(int(paths.sizes.sum()), dtype)
        return trace(paths, self.shape[1], dtype, np, _extension.default_threads()).to_scipy()

    def project(self, images: Any, *, backend: str = "auto", threads: int | None = None) -> Any:
        """A times images of shape (..., row, column), as sinograms (..., view, detector).

        No matrix is made. The answer is a CuPy array if the images are one. It is float32 if they
        are, and otherwise float64.
        """
        stack = Slices.of("images", images, self.size, "(row, column)")
        return self._multiply(stack, Settings(backend=backend, threads=threads), is_forward=True)

    def backproject(
        self, sinograms: Any, *, backend: str = "auto", threads: int | None = None
    ) -> Any:
        """The transpose of `project`. For a picture of the object, use `fbp`."""
        stack = Slices.of("sinograms", sinograms, self._sinogram_shape, "(view, detector)")
        return self._multiply(stack, Settings(backend=backend, threads=threads), is_forward=False)

    def _multiply(self, stack: Slices, settings: Settings, is_forward: bool) -> Any:
        stack.refuse_flaws()
        backend = stack.backend(settings, self._beam)
        products = self._products(backend, stack.vectors.dtype)
        product = products.project if is_forward else products.backproject
        views = placed_views(backend.xp, np.arange(len(self.angles)))
        found = product(views, place(backend.xp, stack.vectors))
        return stack.answer(found, self._sinogram_shape if is_forward else self.size)

    def _products(self, backend: Backend, dtype: np.dtype) -> Products | RowProducts:
        if isinstance(backend, CompiledBackend):
            return Products(backend, self._table.fields(backend, dtype), dtype)
        return RowProducts(backend, Stream(_InPrecision(self, dtype)), self.detectors, dtype)

    @property
    def _sinogram_shape(self) -> tuple[int, int]:
        return len(self.angles), self.detectors

    def row_sizes(self) -> np.ndarray:
        return np.concatenate([paths.sizes for paths in self._pieces(np.arange(self.shape[0]))])

    def read(self, rows: np.ndarray) -> sparse.csr_array:
        rows = _checks.indices("rows", rows, self.shape[0])
        return self._load(rows, np, _extension.default_threads()).to_scipy()

    def _load(self, rows: np.ndarray, xp: Any, threads: int) -> Matrix:
        return trace(self._paths(rows), self.shape[1], self.dtype, xp, threads)

    def _load_many(self, rows: np.ndarray, sizes: np.ndarray, backend: BackendLike) -> Matrix:
        return self._load(rows, backend.xp, backend.threads)

    def _identity(self, backend: BackendLike | None = None) -> list[np.ndarray]:
        return [self.angles, np.array([self.detectors, *self.size, *self._lengths().values()])]

    def _identities_in_version_1(self) -> list[Iterable[np.ndarray]]:
        return [self._identity()]

    def _lengths(self) -> dict[str, float]:
        return {"center": self.center, "spacing": self.spacing}

    def _pieces(self, rows: np.ndarray) -> Iterator[Paths]:
        for piece in np.array_split(rows, len(rows) // _RAYS_AT_ONCE + 1):
            _stopping.check()
            yield paths_of(self._lines(piece), self.size)

    def _paths(self, rows: np.ndarray) -> Paths:
        *arrays, bits = zip(*self._pieces(rows), strict=True)
        table, lengths, sizes = map(np.concatenate, arrays)
        return Paths(table, lengths, sizes, bits[0])

    @cached_property
    def _turns(self) -> np.ndarray:
        """Cosines and sines, made exact at right angles so that a ray can follow a pixel edge."""
        turns = np.array([np.cos(self.angles), np.sin(self.angles)])
        return np.where(abs(turns) < 1e-12, 0.0, turns)

    def _lines(self, rows: np.ndarray) -> Lines:
        return self._beam.lines(rows)

    @property
    def _beam(self) -> Beam:
        cos, sin = self._turns
        return Beam(cos, sin, self.detectors, self.size, self.center, *self._pitch_and_source())

    @abstractmethod
    def _pitch_and_source(self) -> tuple[float, float]:
        """As `Beam` has them."""

    @property
    def _table(self) -> RayTable:
        """Kept for as long as the geometry's numbers stay as they are."""
        beam = self._beam
        if self._kept_table is None or self._kept_table.beam[2:] != beam[2:]:
            self._kept_table = RayTable(beam)
        return self._kept_table

    @property
    def _rows_together(self) -> int:
        return self.detectors

    def _without_rows(
        self, traced: Operator, rows: np.ndarray | None, backend: BackendLike, blocks: Any
    ) -> Operator | None:
        views = np.arange(len(self.angles)) if rows is None else whole_views(rows, self.detectors)
        if not isinstance(backend, CompiledBackend) or views is None:
            return None
        if are_whole_views(blocks, traced.shape[0], self.detectors):
            return Projector(self._table, traced, views)
        return None

    def _with_size(self, size: tuple[int, int]) -> "Geometry":
        other = copy.copy(self)
        other.size, other.shape = size, (self.shape[0], math.prod(size))
        return other

    def __repr__(self) -> str:
        return described(self, self._lengths())


class _InPrecision(RowSource):
    """A geometry's rows, with entries of any type."""

    def __init__(self, geometry: Geometry, dtype: np.dtype) -> None:
        self.geometry, self.shape, self.dtype = geometry, geometry.shape, dtype

    def row_sizes(self) -> np.ndarray:
        return self.geometry.row_sizes()

    def read(self, rows: np.ndarray) -> sparse.csr_array:
        return trace(self.geometry._paths(rows), self.shape[1], self.dtype, np, 1).to_scipy()


class ParallelBeam(Geometry):
    """Parallel rays. At angle t the detector runs along (cos t, sin t).

    A geometry can stand for A in a `Problem`, as a `RowSource`. Its x and b are then an image and
    its sinogram, flattened.

    Parameters
    ----------
    angles
        In radians, in any order.
    detectors
        The number of detector columns.
    size
        The image's side or (rows, columns); by default the detector's width.
    center
        The 0-based detector column under the rotation axis; by default the middle.
    spacing
        The width of a detector column, in pixels.

    Examples
    --------
    >>> ParallelBeam([0], detectors=2).matrix().toarray().tolist()
    [[1.0, 0.0, 1.0, 0.0], [0.0, 1.0, 0.0, 1.0]]
    """

    def _pitch_and_source(self) -> tuple[float, float]:
        return self.spacing, math.inf


class FanBeam(Geometry):
    """A fan onto a flat detector. At angle t the source is at ``source_distance (sin t, -cos t)``.

    ``source_distance`` and ``detector_distance`` are measured from the rotation axis, in pixels.
    The other parameters are those of `ParallelBeam`.
    """

    def __init__(
        self,
        angles: Any,
        detectors: int,
        size: int | tuple[int, int] | None = None,
        center: float | None = None,
        *,
        source_distance: float,
        detector_distance: float,
        spacing: float = 1.0,
    ) -> None:
        super().__init__(angles, detectors, size, center, spacing=spacing)
        self.source_distance = _checks.positive("source_distance", source_distance)
        self.detector_distance = _checks.number("detector_distance", detector_distance)
        if self.source_distance < (reach := math.hypot(*self.size) / 2):
            raise InputError(
                f"the source, {self.source_distance:g} pixels from the axis, would pass through "
                f"the image, which reaches {reach:g}; check its units, or use a smaller size"
            )

    def _lengths(self) -> dict[str, float]:
        return super()._lengths() | {
            "source_distance": self.source_distance,
            "detector_distance": self.detector_distance,
        }

    def _pitch_and_source(self) -> tuple[float, float]:
        depth = self.source_distance + self.detector_distance
        return self.spacing * (self.source_distance / depth), self.source_distance
