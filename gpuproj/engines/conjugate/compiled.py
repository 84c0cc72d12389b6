"""Conjugate gradients in the cpu backend's own loop, for rows in memory."""

from functools import cached_property

import numpy as np

from ..._structs import Struct
from ..compiled import per_member
from ..cpu.backend import CpuBackend
from ..sweeping import Sweeping
from .reference import Descent
from .state import RULES, Paths

_MEMBERS_FOR_A_THREAD = 2  # with fewer in the batch, the threads share each member's rows


class CompiledDescent(Descent):
    backend: CpuBackend

    def sweep_work(self, members: int) -> int:
        return members * (self.operator.sweep_work + self.operator.shape[1])

    @cached_property
    def _job(self) -> Struct:
        assert self.operator.matrix is not None
        assert self.objective.weights is None or self.objective.low is None
        matrix, arrays = self.operator.matrix.placed(np), self.objective._asdict()
        job = Struct("Conjugate", matrix.dtype).set(**matrix.fields(), **RULES._asdict())
        return job.set(**{name: per_member(array) for name, array in arrays.items()})

    def sweep(self, paths: Paths, members: np.ndarray, sweeps: int) -> Sweeping:
        report = Sweeping.blank(len(members), sweeps)
        job = self._job.set(**vars(paths), sweeps=sweeps)
        job.set(members=members.astype(np.int32), count=len(members))
        # By the whole batch, so that a member's sums do not depend on who else is still running.
        job.set(shares_rows=len(paths.x) < _MEMBERS_FOR_A_THREAD * self.backend.threads)
        job.set(**report.fields())
        self.backend.run("conjugate", job)
        return report
