"""A matrix known by its products, which is all that weights and simultaneous steps need."""

from abc import ABC, abstractmethod
from typing import Any, Literal, TypeAlias

import numpy as np

from .. import _checks
from .._arrays import Array, namespace, place, to_host
from .._errors import InputError
from .matrix import Prepared

Entries: TypeAlias = Literal["Plain", "Absolute", "Squared", "Nonzero"]
"""What stands in for each entry a of the matrix: a, |a|, a^2, or 1 unless a is 0."""


class Products(Prepared, ABC):
    """Vectors are the rows of 2-D arrays, and results are float64.

    None stands for a vector of ones. Where each member has its own matrix, vector i goes with
    the matrix ``members[i]``, by default the i-th.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    count = 1  # matrices
    xp: Any = np  # where the products of ones are put
    has_entries = True

    @abstractmethod
    def forward(self, x: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        """A x."""

    @abstractmethod
    def backward(self, t: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        """A^T t."""

    def identity(self) -> list[Array]:
        return [self.forward(np.cos(np.arange(self.shape[1]))[None]).astype(np.float32)]

    def part(self, rows: np.ndarray) -> "Products":
        """The products of some rows, for the kinds of system that allow blocks."""
        raise NotImplementedError

    def squared_norms(self) -> Array:
        """Of the rows, with shape (count, m)."""
        return self.cached("squared norms", lambda: self.forward(None, "Squared"))

    def norms(self) -> Array:
        return self.cached("norms", lambda: self.xp.sqrt(self.squared_norms()))


class Operator(Products):
    """A SciPy ``LinearOperator``."""

    has_entries = False

    def __init__(self, operator: Any) -> None:
        _checks.real_array("A", np.empty(0, operator.dtype))
        self.operator = operator
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.dtype = np.dtype(np.float32 if operator.dtype == np.float32 else np.float64)

    def forward(self, x: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        return self._apply(self.operator.matvec, x, self.shape[1], entries)

    def backward(self, t: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        try:
            return self._apply(self.operator.rmatvec, t, self.shape[0], entries)
        except NotImplementedError as error:
            raise InputError("the LinearOperator A needs an rmatvec") from error

    def norms(self) -> Array:
        """Only whether a row is empty can be told: 0 if it is, else 1."""
        probe = np.random.default_rng(0).normal(size=(1, self.shape[1]))
        return self.cached("norms", lambda: 1.0 * (self.forward(probe) != 0))

    def _apply(self, product: Any, vectors: Array, size: int, entries: Entries) -> Array:
        if entries == "Absolute" and not self.cached("nonnegative", self._seems_nonnegative):
            raise InputError(
                "sart weights need the sums of |A|, which a LinearOperator with negative entries "
                "cannot give; use 'landweber' or 'auto', or pass a matrix"
            )
        vectors = np.ones((1, size)) if vectors is None else vectors
        results = np.stack([product(vector) for vector in to_host(vectors).astype(float)])
        if np.isfinite(to_host(vectors)).all():
            results = _checks.finite_array("the LinearOperator's product", results)
        return place(namespace(vectors), results)

    def _seems_nonnegative(self) -> bool:
        """Without negative entries, no vector of signs gives a larger product than ones do."""
        rng, n = np.random.default_rng(0), self.shape[1]
        probes = np.ones((25, n))
        for k, probe in enumerate(probes[1:]):
            probe[rng.integers(0, n, max(n >> k % 12, 1))] = -1
        products = self.forward(probes)
        return bool((abs(products[1:]) <= products[0] + 1e-4 * abs(products[0])).all())
