"""The cuda backend: CSR resident on the device, and our own kernels through CuPy."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np

from ... import _stopping
from ..._arrays import Array, on_device
from ..._structs import Struct
from ...operators.matrix import Matrix
from ..compiled import CompiledBackend
from ..prepare.blocks import Blocks
from ..protocol import Engine, Iterates, Task
from .engine import CudaEngine
from .launch import THREADS, launch, limits
from .shapes import Grid, transposed_copy
from .transfers import upload

_COUNTS_AT_ONCE = 2**24  # of columns, over all the thread blocks that find CAV's norms


class CudaBackend(CompiledBackend):
    name = "cuda"
    xp = cupy
    row_order = "disjoint"
    shares_cores = False

    @property
    def _cache_key(self) -> Hashable:
        return (self.name, cupy.cuda.runtime.getDevice(), self.deterministic)

    def engine(self, task: Task, iterates: Iterates) -> Engine:
        return CudaEngine(self, task, iterates)

    def run(self, kernel: str, arguments: Struct, items: int = 1) -> None:
        _stopping.check()
        launch(kernel, min(-(-items // THREADS), limits().grid), THREADS, arguments)

    def run_product(self, matrix: Matrix, product: Struct, count: int, transposed: bool) -> None:
        kernel = "backward" if transposed else "forward"
        if transposed and self.deterministic:
            matrix = transposed_copy(matrix, None, matrix.dtype)
            kernel, product = "forward", product.set(**matrix.fields())
        grid = Grid.of(matrix, count, matrix.shape[0])
        launch(
            kernel,
            grid.blocks,
            THREADS,
            product,
            self.struct("Grid", matrix.dtype).set(**grid.fields()),
        )

    def run_cav_norms(self, matrix: Matrix, blocks: Blocks, arguments: Struct) -> None:
        n = max(matrix.shape[1], 1)
        most = self.allowance.at_once(4 * n, _COUNTS_AT_ONCE // n)
        thread_blocks = max(min(matrix.count * blocks.count, limits().threads // THREADS, most), 1)
        work = self.struct("Work", matrix.dtype).set(**Grid.of(matrix, 1, 1, most=1).fields())
        work.set(counts=cupy.zeros(thread_blocks * n, np.int32))
        launch("cav_norms", thread_blocks, THREADS, arguments, work)

    def lay_out(self, x: Array, is_shared: bool) -> Array:
        """Members that share a matrix lie side by side, so that the lanes' reads coalesce."""
        return cupy.asarray(x, order="F" if is_shared and len(x) > 1 else "C")

    def bytes_an_entry(self, stored: np.dtype, wanted: np.dtype) -> int:
        """To repeat exactly, it needs a transposed copy in each of the types."""
        transposes = (
            sum(4 + dtype.itemsize for dtype in {stored, wanted}) if self.deterministic else 0
        )
        return super().bytes_an_entry(stored, wanted) + transposes

    def free_memory(self) -> int:
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    def fetch(self, loaders: Iterable[Callable[[], Matrix]]) -> Iterator[Matrix]:
        """A thread loads and uploads the next matrix on its own stream while this one is used."""
        device, stream = cupy.cuda.Device(), cupy.cuda.Stream(non_blocking=True)

        def bring(load: Callable[[], Matrix]) -> Matrix:
            with device, stream:
                matrix = load()
                if not on_device(matrix.values):
                    values, columns, offsets = map(upload, matrix.arrays)
                    matrix = Matrix(values, columns, offsets, matrix.shape)
                stream.synchronize()
                return matrix

        with ThreadPoolExecutor(1) as pool:
            ready = None
            for load in loaders:
                coming = pool.submit(bring, load)
                if ready is not None:
                    yield from self._lend(ready.result())
                ready = coming
            if ready is not None:
                yield from self._lend(ready.result())

    def _lend(self, matrix: Matrix) -> Iterator[Matrix]:
        """Its memory goes back to the loading stream's pool, so no kernel may still be using it."""
        try:
            yield matrix
        finally:
            cupy.cuda.get_current_stream().synchronize()
