"""The machine's read bandwidth, which bounds any sweep that has to read A from memory."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .core import THREADS, Timing, timed


def with_share(timing: Timing, a: Any, members: int = 1) -> Timing:
    """Adds the share of that bandwidth which reading A once in a sweep of the batch amounts to."""
    parts = np.split(np.ones(2**26, np.int64), THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        bandwidth = 2**29 / timed(lambda: list(pool.map(np.max, parts)), 5).seconds
    rate = (a.data.nbytes + a.indices.nbytes) / (timing.seconds * members)
    return timing._replace(
        facts={"share of bandwidth": rate / bandwidth, "of GB/s": bandwidth / 1e9}
    )
