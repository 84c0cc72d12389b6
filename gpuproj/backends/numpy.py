"""The numpy backend: the reference engine on SciPy's products."""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array
from ..problem.matrix import Matrix
from ..problem.products import Entries, Products
from .protocol import Backend, Engine, State, Task
from .reference import ReferenceEngine

_TRANSFORMS: dict[Entries, Any] = {
    "Plain": np.asarray,
    "Absolute": abs,
    "Squared": np.square,
    "Nonzero": np.sign,
}


class ScipyProducts(Products):
    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.shape, self.count = matrix.placed(np), matrix.shape, matrix.count

    def forward(self, x: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        return self._multiply(self._csr(entries, members), x, *self.shape)

    def backward(self, t: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        return self._multiply(self._csr(entries, members).T, t, *self.shape[::-1])

    def _multiply(self, a: sparse.sparray, x: Array, outputs: int, inputs: int) -> Array:
        x = np.ones((self.count, inputs)) if x is None else x.astype(float, copy=False)
        if self.matrix.members is None:
            return (a @ x.T).T
        return (a @ x.ravel()).reshape(len(x), outputs)

    def _csr(self, entries: Entries, members: Array) -> sparse.csr_array:
        """In float64. The members' own matrices go down the diagonal of one."""
        (m, n), matrix = self.shape, self.matrix
        everyone = matrix.members is None or members is None or len(members) == self.count

        def build() -> sparse.csr_array:
            chosen = matrix if everyone else matrix.select(members)
            a = chosen.to_scipy()
            values = a.data.astype(float, copy=False)
            values = _TRANSFORMS[entries](abs(values) if entries == "Nonzero" else values)
            columns = a.indices
            if matrix.members is not None:
                member = np.arange(chosen.count * m) // max(m, 1)
                columns = columns + np.repeat(member * n, np.diff(a.indptr))
            return sparse.csr_array((values, columns, a.indptr), (a.shape[0], chosen.count * n))

        return self.cached("csr", build) if everyone and entries == "Plain" else build()


class NumpyBackend(Backend):
    name = "numpy"

    def engine(self, task: Task, state: State) -> Engine:
        return ReferenceEngine(self, task, state)

    def products(self, matrix: Matrix) -> Products:
        return matrix.cached("scipy products", lambda: ScipyProducts(matrix))
