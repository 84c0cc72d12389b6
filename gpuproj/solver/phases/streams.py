"""``numpy.random.default_rng([seed, sweep])`` for thousands of seeds at once.

NumPy spends most of that call on hashing the two numbers, and longer than a small system's sweep
takes. Here its hash, which it promises never to change, runs on an array of seeds.
"""

from collections.abc import Callable, Iterator
from itertools import permutations
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, default_rng
from numpy.random.bit_generator import ISeedSequence

_WORTH_AN_ARRAY = 24  # seeds
# The constants of numpy.random.SeedSequence.
_INTO_THE_POOL = 0x43B0D7E5, 0x931E8875
_OUT_OF_THE_POOL = 0x8B51F9DD, 0x58F38DED
_MIXING = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def generators(seeds: np.ndarray, sweep: int) -> Iterator[Generator]:
    if len(seeds) < _WORTH_AN_ARRAY:
        return (default_rng([seed, sweep]) for seed in seeds.tolist())
    return (Generator(PCG64(_Hashed(state))) for state in _states(seeds, sweep))  # type: ignore[arg-type]


class _Hashed(ISeedSequence):
    def __init__(self, state: np.ndarray) -> None:
        self.state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return self.state


def _states(seeds: np.ndarray, sweep: int) -> np.ndarray:
    """The four 64-bit words that start each seed's generator."""
    hash_in, hash_out = _hasher(*_INTO_THE_POOL), _hasher(*_OUT_OF_THE_POOL)
    pool = [hash_in(word) for word in _words(seeds, sweep)]
    for source, target in permutations(range(4), 2):
        pool[target] = _folded(_MIXING[0] * pool[target] - _MIXING[1] * hash_in(pool[source]))
    halves = np.stack([hash_out(word) for word in pool + pool], axis=1)
    return halves.astype("<u4").view("<u8").astype(np.uint64)


def _words(seeds: np.ndarray, sweep: int) -> np.ndarray:
    """Each number in as few 32-bit words as hold it, low first, and then zeros up to four."""
    high, low = np.divmod(seeds, 2**32)
    sweep_high, sweep_low = np.divmod(np.full_like(seeds, sweep), 2**32)
    long, short = [low, high, sweep_low, sweep_high], [low, sweep_low, sweep_high, 0 * low]
    return np.where(high > 0, long, short).astype(np.uint32)


def _hasher(key: int, factor: int) -> Callable[[np.ndarray], np.ndarray]:
    """Its key moves on with each use."""

    def hashed(words: np.ndarray) -> np.ndarray:
        nonlocal key
        before, key = key, key * factor % 2**32
        return _folded((words ^ np.uint32(before)) * np.uint32(key))

    return hashed


def _folded(words: np.ndarray) -> np.ndarray:
    return words ^ (words >> np.uint32(16))
