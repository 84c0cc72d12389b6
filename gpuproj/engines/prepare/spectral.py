"""Largest eigenvalues of many positive semidefinite maps at once."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from ... import _blas, _stopping
from ..._arrays import Array, place, reciprocal, to_host

_LARGEST_UNTHREADED = 16  # order of a matrix for which LAPACK starts no threads
_CELLS_AT_ONCE = 2**16  # of the tridiagonal matrices, which are stored in full


def largest_eigenvalues(
    apply: Callable[[Array], Array], shape: tuple[int, int], xp: Any, steps: int | None = None
) -> Array:
    """Lanczos's method on the rows of an array of this ``shape``, which ``apply`` maps.

    It takes the given number of ``steps``, or goes on until the values stand still.
    """
    count, size = shape
    start = np.random.default_rng(0).uniform(-0.5, 1, size)
    v = place(xp, np.tile(start / np.sqrt((start * start).sum()), (count, 1)))
    behind, scale = 0.0, None
    diagonal, beside = [], []
    values = np.zeros(count)
    last = steps or 512
    for step in range(1, last + 1):
        _stopping.check()
        w = apply(v)
        if scale is None:  # keeps the squares below from overflowing
            scale = abs(w).max(axis=1, keepdims=True)
            shrink = reciprocal(scale)
        w = w * shrink - behind
        alpha = (w * v).sum(axis=1, keepdims=True)
        w -= alpha * v
        beta = xp.sqrt((w * w).sum(axis=1, keepdims=True))
        beta *= beta > 1e-13
        behind, v = beta * v, w * reciprocal(beta)
        diagonal.append(alpha)
        beside.append(beta)
        if step == last or (steps is None and (step == size or step % 8 == 0)):
            before, values = values, _top(*(to_host(xp.hstack(t)) for t in (diagonal, beside)))
            if size == 1 or (values - before <= 1e-13 * values).all():
                break
    return place(xp, values)[:, None] * scale


def _top(diagonal: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """The largest eigenvalue of each symmetric tridiagonal matrix."""
    count, size = diagonal.shape
    at, values, at_once = np.arange(size), np.empty(count), _CELLS_AT_ONCE // size**2 + 1
    for first in range(0, count, at_once):
        _stopping.check()
        some = slice(first, first + at_once)
        tridiagonal = np.zeros((len(values[some]), size, size))
        tridiagonal[:, at, at] = diagonal[some]
        tridiagonal[:, at[1:], at[:-1]] = beside[some, :-1]
        with _blas.limited(1, size) if size > _LARGEST_UNTHREADED else nullcontext():
            values[some] = np.linalg.eigvalsh(tridiagonal)[:, -1]
    return values
