"""The sweep in kernels: wholly on the cpu, and between the two products on a GPU."""

import numpy as np

from ..._arrays import Array
from ..._structs import Struct
from ..compiled import CompiledBackend, per_member
from ..cpu.backend import CpuBackend, work_of_a_sweep
from ..sweeping import Sweeping
from .reference import Ascent
from .state import STRIDES, Duals, Terms


class FusedAscent(Ascent):
    backend: CpuBackend

    def sweep_work(self, members: int) -> float:
        return work_of_a_sweep(self.operator, members)

    def sweep(
        self, duals: Duals, members: np.ndarray, sweeps: int, largest_allowed: float
    ) -> Sweeping:
        assert self.operator.matrix is not None
        matrix, report = self.operator.matrix.placed(np), Sweeping.blank(len(members), sweeps)
        arrays = self.terms._asdict()
        arrays |= arrays.pop("limits")._asdict()
        job = Struct("Ascent", matrix.dtype).set(**matrix.fields(), **vars(duals))
        job.set(**{name: per_member(array) for name, array in arrays.items()})
        job.set(members=members.astype(np.int32), count=len(members), sweeps=sweeps)
        job.set(largest_allowed=largest_allowed, **STRIDES._asdict(), **report.fields())
        self.backend.run("ascend", job)
        return report


class KernelAscent(Ascent):
    backend: CompiledBackend

    def _step(self, own: Duals, values: Array, terms: Terms) -> tuple[Array, Array]:
        xp, (count, rows) = self.backend.xp, values.shape
        stepped, residuals = xp.empty((2, count, rows))
        job = self.backend.struct("RowAscent", np.dtype(np.float64)).set(count=count, rows=rows)
        job.set(lower=per_member(terms.limits.lower), upper=per_member(terms.limits.upper))
        job.set(multipliers=own.multipliers, earlier_multipliers=own.earlier_multipliers)
        job.set(values=xp.ascontiguousarray(values), momentum=own.momentum, stride=own.stride)
        job.set(stepped=stepped, residuals=residuals)
        self.backend.run("step_multipliers", job, count * rows)
        return stepped, residuals
