"""`ConeBeam`."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from ... import _checks, _stopping
from ..._arrays import pack, place
from ...operators import BackendLike, Operator
from ...operators.convert import check_shape
from ...operators.rows import RowSource
from ...solver.settings import Settings
from ..geometry import FanBeam, check_room_for_matrix, described, sides_of
from ..products import placed_views
from ..stacks import Slices
from .layout import Cone
from .products import as_volume, as_voxels, products_for
from .projector import ConeProjector, part_of
from .reference import rows_of_a

SINOGRAM_AXES = "(detector row, view, column)"

_ENTRIES_AT_ONCE = 2**18


class ConeBeam(RowSource):
    """A cone onto a flat detector, from a source on a circle. Lengths are in voxels.

    Volumes are (slice, row, column), and data is (detector row, view, column). The slice number
    grows with the detector's row number. The plane of the source passes through the volume's
    middle, and is a `FanBeam` with the same arguments. It can stand for A in a `Problem`, whose
    x and b are then a volume and its data, flattened.

    Parameters
    ----------
    angles
        In radians, in any order.
    detectors
        (rows, columns) of square pixels.
    size
        (slices, rows, columns), or a cube's side; by default (detector rows, columns, columns).
    center
        The 0-based detector column under the rotation axis; by default the middle.
    source_distance, detector_distance
        From the rotation axis.
    spacing
        The side of a detector pixel.
    center_row
        The 0-based detector row that is level with the source; by default the middle.

    Examples
    --------
    >>> cone = ConeBeam([0, 1], (3, 4), source_distance=20, detector_distance=0)
    >>> cone.project(np.ones(cone.size)).shape
    (3, 2, 4)
    """

    dtype = np.dtype(np.float32)

    def __init__(
        self,
        angles: Any,
        detectors: tuple[int, int],
        size: int | tuple[int, int, int] | None = None,
        center: float | None = None,
        *,
        source_distance: float,
        detector_distance: float,
        spacing: float = 1.0,
        center_row: float | None = None,
    ) -> None:
        rows, columns = sides_of("detectors", detectors, "rows", "columns")
        size = (rows, columns, columns) if size is None else size
        self._slices, height, width = sides_of("size", size, "slices", "rows", "columns")
        distances = {"source_distance": source_distance, "detector_distance": detector_distance}
        self._fan = FanBeam(angles, columns, (height, width), center, spacing=spacing, **distances)
        self._rows, self._center_slice = rows, (self._slices - 1) / 2
        row = (rows - 1) / 2 if center_row is None else center_row
        self._center_row = _checks.number("center_row", row, -math.inf)
        self.shape = (rows * self._fan.shape[0], self._slices * self._fan.shape[1])

    @property
    def angles(self) -> np.ndarray:
        return self._fan.angles

    @property
    def detectors(self) -> tuple[int, int]:
        return self._rows, self._fan.detectors

    @property
    def size(self) -> tuple[int, int, int]:
        return self._slices, *self._fan.size

    @property
    def center(self) -> float:
        return self._fan.center

    @property
    def center_row(self) -> float:
        return self._center_row

    @property
    def spacing(self) -> float:
        return self._fan.spacing

    @property
    def source_distance(self) -> float:
        return self._fan.source_distance

    @property
    def detector_distance(self) -> float:
        return self._fan.detector_distance

    def matrix(self, dtype: Any = np.float32) -> sparse.csr_array:
        """A, for small sizes: ``A @ volume.ravel()`` is ``project(volume).ravel()``."""
        dtype = _checks.float_type(dtype)
        check_shape(self.shape)
        entries = 2 * self._rows * int(self._fan.row_sizes().sum())
        check_room_for_matrix(2 * entries, dtype)  # its pieces, and the whole
        return self._traced(np.arange(self.shape[0]), dtype)

    def project(self, images: Any, *, backend: str = "auto", threads: int | None = None) -> Any:
        """A times volumes of shape (..., slice, row, column), as (..., detector row, view, column).

        No matrix is made. The answer is a CuPy array if the volumes are one. It is float32 if they
        are, and otherwise float64.
        """
        stack = Slices.of("images", images, self.size, "(slice, row, column)")
        products, views = self._products(stack, Settings(backend=backend, threads=threads))
        found = products.backend.xp.empty((len(stack.vectors), self.shape[0]), products.dtype)
        for number, volume in enumerate(stack.vectors):
            voxels = as_voxels(
                place(products.backend.xp, volume).reshape(self.size), products.dtype
            )
            found[number] = products.project(views, voxels).ravel()
        return stack.answer(found, self._sinogram_shape)

    def backproject(
        self, sinograms: Any, *, backend: str = "auto", threads: int | None = None
    ) -> Any:
        """The transpose of `project`. For a picture of the object, use `fbp`."""
        stack = Slices.of("sinograms", sinograms, self._sinogram_shape, SINOGRAM_AXES)
        products, views = self._products(stack, Settings(backend=backend, threads=threads))
        xp = products.backend.xp
        found = xp.empty((len(stack.vectors), self.shape[1]), products.dtype)
        for number, values in enumerate(stack.vectors):
            values = xp.ascontiguousarray(place(xp, values)).reshape(self._sinogram_shape)
            voxels = products.backproject(views, values)
            found[number] = as_volume(voxels).ravel()
        return stack.answer(found, self.size)

    def _products(self, stack: Slices, settings: Settings) -> tuple[Any, Any]:
        stack.refuse_flaws()
        backend = stack.backend(settings, self._cone)
        views = placed_views(backend.xp, np.arange(len(self.angles)))
        return products_for(backend, self._cone, stack.vectors.dtype), views

    @property
    def _cone(self) -> Cone:
        slices, rows = range(self._slices), range(self._rows)
        return Cone(self._fan._table, slices, rows, self._center_slice, self.center_row)

    @property
    def _sinogram_shape(self) -> tuple[int, int, int]:
        return self._cone.values_shape(len(self.angles))

    def row_sizes(self) -> np.ndarray:
        return np.tile(2 * self._fan.row_sizes(), self._rows)

    def read(self, rows: np.ndarray) -> sparse.csr_array:
        return self._traced(_checks.indices("rows", rows, self.shape[0]), self.dtype)

    def _traced(self, rows: np.ndarray, dtype: np.dtype) -> sparse.csr_array:
        pieces = [sparse.csr_array((0, self.shape[1]), dtype=dtype)]
        for span in pack(np.full(len(rows), sum(self._fan.size)), _ENTRIES_AT_ONCE):
            _stopping.check()
            pieces.append(rows_of_a(self._cone, rows[span]).astype(dtype))
        return sparse.vstack(pieces, format="csr")

    def _identity(self, backend: BackendLike | None = None) -> list[np.ndarray]:
        own = self._slices, self._rows, self._center_slice, self.center_row
        return [*self._fan._identity(), np.array(own)]

    def _identities_in_version_1(self) -> list[Iterable[np.ndarray]]:
        return []

    @property
    def _rows_together(self) -> int:
        return self._fan.shape[0]

    @property
    def _rows_of_a_block(self) -> int:
        return math.prod(self.detectors)

    def _without_rows(
        self, traced: Operator, rows: np.ndarray | None, backend: BackendLike, blocks: Any
    ) -> Operator | None:
        whole = self._cone, np.arange(len(self.angles))
        if (part := whole if rows is None else part_of(*whole, rows)) is None:
            return None
        projector = ConeProjector(part[0], part[1], traced)
        return projector if projector.has_blocks(blocks) else None

    def _like(self, **changes: Any) -> "ConeBeam":
        given: dict[str, Any] = {
            "angles": self.angles,
            "detectors": self.detectors,
            "size": self.size,
        }
        given.update(self._lengths(), **changes)
        return ConeBeam(**given)

    def _as(self, cone: Cone) -> "ConeBeam":
        """With the band and the grid of a cone that has its rays."""
        detectors, size = (len(cone.rows), cone.beam.detectors), (len(cone.slices), *cone.beam.size)
        other = self._like(
            detectors=detectors, size=size, center_row=cone.center_row - cone.rows[0]
        )
        other._center_slice = cone.center_slice
        return other

    def _lengths(self) -> dict[str, float]:
        return self._fan._lengths() | {"center_row": self.center_row}

    def __repr__(self) -> str:
        return described(self, self._lengths())
