"""Conjugate gradients on the weighted squared violation, within a box.

On equalities with no box this is CGLS (Hestenes and Stiefel, 1952), whose iterates are LSQR's.
Other rows get an exact line search and Polak and Ribiere's directions. In a box, a step that would
leave it is projected, and columns leave their bounds only once they promise more than the others
do (Dostal's proportioning).
"""

from ...operators import Operator
from ..cpu.backend import CpuBackend
from ..protocol import Backend
from .compiled import CompiledDescent
from .reference import Descent
from .state import Objective, Paths

__all__ = ["Descent", "Objective", "Paths", "descent_for"]


def descent_for(backend: Backend, operator: Operator, objective: Objective) -> Descent:
    is_compiled = isinstance(backend, CpuBackend) and operator.matrix is not None
    return (CompiledDescent if is_compiled else Descent)(backend, operator, objective)
