"""What the machine can do at most, measured in the same process as the sweep."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .core import THREADS, Timing, timed


def read_bandwidth() -> float:
    """Bytes a second, from memory."""
    parts = np.split(np.ones(2**26, np.int64), THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        return 2**29 / timed(lambda: list(pool.map(np.max, parts)), 5).seconds


def multiply_rate(dtype: np.dtype) -> float:
    """Multiply-adds a second in BLAS's dense product, which needs few loads for them."""
    square = np.ones((2000, 2000), dtype)
    return len(square) ** 3 / timed(lambda: square @ square, 3).seconds


def with_shares(timing: Timing, a: Any, members: int = 1) -> Timing:
    """``timing`` is of a sweep, for each member. It reads A at least once, and each of its two
    products loads and multiplies one number for each entry and member."""
    bandwidth = read_bandwidth()
    bytes_of_a = a.data.nbytes + a.indices.nbytes
    facts = {
        "memory's GB/s": bandwidth / 1e9,
        "share of it for A": bytes_of_a / (timing.seconds * members) / bandwidth,
    }
    if members > 1:
        multiplies = 2 * a.nnz / timing.seconds
        facts["share of it for x and y"] = multiplies * a.dtype.itemsize / bandwidth
        facts["share of the multiply rate"] = multiplies / multiply_rate(a.dtype)
    return timing._replace(facts=facts)
