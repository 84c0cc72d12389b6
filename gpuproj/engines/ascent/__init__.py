"""Accelerated ascent on the multipliers of the nearest point.

With a multiplier y_i for each row, the point of the box that is nearest to ``z - A^T y`` is the
answer once y is right. A sweep takes Hildreth's step on every row at once, with full momentum that
is dropped whenever a step runs against it (the greedy FISTA of Liang, Luo and Schoenlieb). A set
keeps Dykstra's correction in the place of a multiplier.
"""

from collections.abc import Sequence

from ..._arrays import Array
from ...operators import Operator
from ...problem.sets import ConvexSet
from ..compiled import CompiledBackend
from ..cpu.backend import CpuBackend
from ..protocol import Backend, Limits
from .compiled import FusedAscent, KernelAscent
from .reference import Ascent
from .sets import SetAscent
from .state import LONGEST_STRIDE, Duals, Terms
from .steps import row_steps

__all__ = ["LONGEST_STRIDE", "Ascent", "Duals", "ascent_for"]


def ascent_for(
    backend: Backend, operator: Operator, points: Array, limits: Limits, sets: Sequence[ConvexSet]
) -> Ascent:
    terms = Terms(points, limits, *row_steps(operator, backend))
    if sets:
        return SetAscent(backend, operator, terms, sets)
    if isinstance(backend, CpuBackend):
        kind = Ascent if operator.matrix is None else FusedAscent
    else:
        kind = KernelAscent if isinstance(backend, CompiledBackend) else Ascent
    return kind(backend, operator, terms)
