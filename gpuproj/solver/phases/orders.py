"""The order in which sweeps offer the blocks."""

from functools import cached_property

import numpy as np

from ... import _checks, _stopping
from ..._arrays import rows_of, to_host
from ...engines.prepare.blocks import Blocks
from ...engines.prepare.colouring import disjoint_groups
from ...methods.method import Method
from ...operators.base import squared_norms
from ..system import System
from .streams import generators

_GOLDEN = (5**0.5 - 1) / 2
_VISITS_PER_PLAN = 2**21
_OWN_VISITS_PER_PLAN = 2**24  # beyond which members with orders of their own take turns
_DRAWN_PER_PLAN = 256  # orders; each is dear, and wasted on a member that ends sooner
_DRAWS_BETWEEN_CHECKS = 2**16
_BYTES_A_VISIT = 24


def spread(count: int) -> np.ndarray:
    """Each block lies a golden section of the whole from the last, filling the widest gap.

    >>> spread(8).tolist()
    [0, 5, 2, 7, 4, 1, 6, 3]
    """
    return np.argsort(np.argsort(np.arange(count) * _GOLDEN % 1))


class Orders:
    """A random order depends only on a seed and the sweep, so there is no state to save."""

    def __init__(
        self, system: System, method: Method, blocks: Blocks, seed: int | np.ndarray
    ) -> None:
        self.system, self.order, self.blocks, self.seed = system, method.order, blocks, seed
        self.waves: np.ndarray | None = None
        self._fixed: np.ndarray | None = None
        if self.order == "disjoint" and system.operator.matrix is not None:
            self._fixed, self.waves = disjoint_groups(system.operator.matrix)
        elif self.order == "spread":
            self._fixed = spread(blocks.count).astype(np.int32)
        elif self.order == "cyclic" or (blocks.count == 1 and not callable(self.order)):
            self._fixed = np.arange(blocks.count, dtype=np.int32)
        if self._fixed is not None:
            self._fixed = self._fixed[None, None]

    @property
    def offers_each_once(self) -> bool:
        return self._fixed is not None or self.order in ("symmetric", "shuffled")

    @property
    def is_erratic(self) -> bool:
        return self._fixed is None and self.order != "symmetric"

    @property
    def _are_own(self) -> bool:
        """Whether each member draws from a seed of its own."""
        is_drawn = self._fixed is None and self.order in ("shuffled", "random")
        return is_drawn and isinstance(self.seed, np.ndarray)

    def members_in_a_plan(self) -> int:
        if not self._are_own:
            return self.system.size
        count = max(self.blocks.count, 1)
        most = min(_OWN_VISITS_PER_PLAN // count + 1, self.system.size)
        return self.system.backend.allowance.at_once(_BYTES_A_VISIT * count, most)

    def sweeps_in_a_plan(self, members: int) -> int:
        if self._fixed is not None:
            return _VISITS_PER_PLAN
        if not self.offers_each_once:
            return 1
        orders = members if self._are_own else 1
        visits = orders * self.blocks.count
        most = min(_VISITS_PER_PLAN // visits + 1, _DRAWN_PER_PLAN // orders + 1, 16)
        return self.system.backend.allowance.at_once(_BYTES_A_VISIT * visits, most)

    def plan(self, first: int, sweeps: int, members: np.ndarray) -> np.ndarray:
        """Of shape (sweeps or 1, members or 1, visits)."""
        if self._fixed is not None:
            return self._fixed
        orders = [np.atleast_2d(self._of(k, members)) for k in range(first, first + sweeps)]
        return np.array(orders, np.int32)

    def _of(self, sweep: int, members: np.ndarray) -> np.ndarray:
        count = self.blocks.count
        if callable(self.order):
            blocks = self.order(sweep)
            blocks = blocks if hasattr(blocks, "__len__") or not np.iterable(blocks) else [*blocks]
            return _checks.indices(f"order({sweep})", blocks, count)
        if self.order == "symmetric":
            return np.arange(count)[:: -1 if sweep % 2 else 1]
        if isinstance(self.seed, np.ndarray):
            return self._own(self.seed[members], sweep, members)
        rng = np.random.default_rng([self.seed, sweep])
        if self.order == "shuffled":
            return rng.permutation(count)
        # One search serves all the members: member i's chances are laid out from 2 i to 2 i + 1.
        chances = rows_of(self._cumulative_chances, members)
        shift = np.arange(len(chances))[:, None]
        ladder, draws = (chances + 2 * shift).ravel(), rng.random(count)
        drawn = np.empty((len(chances), count), np.int64)
        at_once = _DRAWS_BETWEEN_CHECKS // len(chances) + 1
        for first in range(0, count, at_once):
            _stopping.check()
            some = slice(first, first + at_once)
            drawn[:, some] = np.searchsorted(ladder, draws[some] + 2 * shift, "right")
        return np.minimum(drawn - shift * count, count - 1)

    def _own(self, seeds: np.ndarray, sweep: int, members: np.ndarray) -> np.ndarray:
        count = self.blocks.count
        orders = np.tile(np.arange(count), (len(members), 1))
        for order, member, rng in zip(
            orders, members.tolist(), generators(seeds, sweep), strict=True
        ):
            if self.order == "shuffled":
                rng.shuffle(order)
            else:
                chances = self._cumulative_chances
                order[:] = chances[member % len(chances)].searchsorted(rng.random(count), "right")
            _stopping.check()
        return np.minimum(orders, count - 1, out=orders)

    @cached_property
    def _cumulative_chances(self) -> np.ndarray:
        squares = to_host(squared_norms(self.system.operator, self.system.backend))
        sums = np.cumsum(self.blocks.sums(squares), axis=1)
        return sums / np.where(sums[:, -1:] > 0, sums[:, -1:], 1)
