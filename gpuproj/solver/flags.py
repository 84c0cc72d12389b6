"""Lopping and flagging: which blocks rest, for each member."""

import numpy as np

from .run import Run


class Flags:
    def __init__(self, run: Run, blocks: int, threshold: float, rest: int) -> None:
        self.threshold, self.rest = threshold, min(rest, 2**31 - 1)
        self._resting = run.book("resting", (blocks,), np.int32)  # sweeps still to sit out
        self._lopped = run.book("lopped", (blocks,), bool)  # since x last moved

    def awake(self, members: np.ndarray) -> np.ndarray:
        """The blocks of the next sweep. Sweeps in which every block would rest are skipped."""
        resting = self._resting[members]
        resting -= resting.min(axis=1, keepdims=True)
        awake = resting == 0
        self._resting[members] = resting - ~awake
        return awake

    def absorb(
        self, members: np.ndarray, order: np.ndarray, proximities: np.ndarray, strings: int
    ) -> np.ndarray:
        """Flag the blocks that were lopped. Returns who has had all lopped since x last moved."""
        visits = proximities.shape[1]
        moved = proximities > self.threshold
        any_moved = moved.any(axis=1)
        self._lopped[members[any_moved]] = False
        if visits:
            # The averaging of strings moves x once more, after every visit.
            last_move = visits - 1 - (moved[:, ::-1].argmax(axis=1) if strings == 1 else 0)
            live, visit = np.divmod(np.flatnonzero(proximities >= 0), visits)
            at = members[live], order[live if len(order) > 1 else 0, visit]
            lopped = ~moved[live, visit]
            # Where a block is visited twice, the later visit counts.
            self._resting[at] = self.rest * lopped
            self._lopped[at] = lopped & (visit > np.where(any_moved, last_move, -1)[live])
        return self._lopped[members].all(axis=1)
