"""Lopping and flagging: which blocks rest, for each member."""

from dataclasses import dataclass

import numpy as np

from ...engines.protocol import Plan


@dataclass
class Flags:
    resting: np.ndarray  # (members, blocks): sweeps still to sit out
    lopped: np.ndarray  # (members, blocks): since x last moved
    is_strict: np.ndarray  # (members,): only blocks with no residual at all are lopped

    @classmethod
    def blank(cls, size: int, blocks: int) -> "Flags":
        shape = (size, blocks)
        return cls(np.zeros(shape, np.int32), np.zeros(shape, bool), np.zeros(size, bool))

    def awake(self, members: np.ndarray) -> np.ndarray:
        """The blocks of the next sweep. Sweeps in which every block would rest are skipped."""
        resting = self.resting[members]
        resting -= resting.min(axis=1, keepdims=True)
        awake = resting == 0
        self.resting[members] = np.where(awake, 0, resting - 1)
        return awake

    def update(self, plan: Plan, proximities: np.ndarray, rest: int) -> np.ndarray:
        """Flag the blocks that were lopped. Returns who has had all lopped since x last moved."""
        members, order, visits = plan.members, plan.order[0], plan.visits
        moved = proximities > plan.lop
        any_moved = moved.any(axis=1)
        self.lopped[members[any_moved]] = False
        if visits:
            # The averaging of strings moves x once more, after every visit.
            last_move = visits - 1 - (moved[:, ::-1].argmax(axis=1) if plan.strings == 1 else 0)
            live, visit = np.divmod(np.flatnonzero(proximities >= 0), visits)
            cells = members[live], order[live if len(order) > 1 else 0, visit]
            lopped = ~moved[live, visit]
            # Where a block is visited twice, the later visit counts.
            self.resting[cells] = min(rest, 2**31 - 1) * lopped
            self.lopped[cells] = lopped & (visit > np.where(any_moved, last_move, -1)[live])
        return self.lopped[members].all(axis=1)

    def make_strict(self, members: np.ndarray) -> None:
        self.is_strict[members] = True
        self.resting[members] = 0
        self.lopped[members] = False
