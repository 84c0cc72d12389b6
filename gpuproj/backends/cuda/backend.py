"""The cuda backend: CSR resident on the device, and our own kernels through CuPy."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np

from ..._arrays import Array, on_device
from ..._structs import Struct
from ...problem.matrix import Matrix
from ...problem.products import Products
from ..compiled import CompiledProducts
from ..protocol import Backend, Engine, State, Task
from .engine import CudaEngine
from .launch import THREADS, launch
from .shapes import Grid, transposed
from .transfers import upload


class CudaProducts(CompiledProducts):
    def __init__(self, matrix: Matrix, deterministic: bool) -> None:
        super().__init__(matrix, cupy)
        self.deterministic = deterministic

    def _launch(self, kernel: str, product: Struct, count: int) -> None:
        matrix = self.matrix
        if kernel == "backward" and self.deterministic:
            key = ("transpose", False, matrix.dtype)
            matrix = matrix.cached(key, lambda: transposed(self.origin, None, self.matrix.dtype))
            kernel, product = "forward", product.set(**matrix.fields())
        grid = Grid.of(matrix, count, matrix.shape[0])
        fields = Struct("Grid", matrix.dtype, device=True).set(**grid.fields())
        launch(kernel, grid.blocks, THREADS, product, fields)


class CudaBackend(Backend):
    name = "cuda"
    xp = cupy
    row_order = "disjoint"
    shares_cores = False

    @property
    def key(self) -> Hashable:
        return (self.name, cupy.cuda.runtime.getDevice(), self.deterministic)

    def engine(self, task: Task, state: State) -> Engine:
        return CudaEngine(self, task, state)

    def products(self, matrix: Matrix) -> Products:
        return CudaProducts(matrix, self.deterministic)

    def iterates(self, x: Array, dtype: np.dtype, shared: bool) -> Array:
        """Members that share a matrix lie side by side, so that the lanes' reads coalesce."""
        return cupy.array(x, dtype, order="F" if shared and len(x) > 1 else "C")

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
