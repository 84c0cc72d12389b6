"""Which engine runs a task, and the tasks that none can."""

from .._errors import InputError
from ..methods.method import Diagonal
from .chunks import ChunkEngine
from .piecewise import resident_engine
from .prepare.weights import check_diagonal
from .protocol import Backend, Engine, Iterates, Task
from .reference import ReferenceEngine
from .sets import SetEngine
from .varying import VaryingEngine


def make_engine(backend: Backend, task: Task, iterates: Iterates) -> Engine:
    if reason := _obstacle(task):
        raise InputError(f"{task.method} cannot solve this problem: {reason}")
    if task.method._has_varying_diagonal:
        return VaryingEngine(backend, task, iterates, make_engine)
    if isinstance(task.method.weights, Diagonal):
        m, n = task.operator.shape
        check_diagonal(task.method.weights, task.blocks, (m + len(task.sets), n), backend)
    if task.sets:
        return SetEngine(backend, task, iterates)
    if own := task.operator.own_engine(backend, task, iterates):
        return own
    if task.operator.matrix is not None:
        return resident_engine(backend, task, iterates)
    if task.operator.chunk is not None:
        return ChunkEngine(backend, task, iterates)
    return ReferenceEngine(backend, task, iterates)


def _obstacle(task: Task) -> str | None:
    operator, method = task.operator, task.method
    if task.sets:
        if operator.matrix is None:
            return "sets mix only with a matrix that is held in memory"
        if method._kind not in ("uniform", "cav", "diagonal"):
            return f"{method._kind} weights need fixed rows; for sets use uniform, cav or Diagonal"
        if method._kind == "cav" and operator.members is not None:
            return "cav weights for sets need a matrix that the members share"
        if method.order in ("random", "disjoint"):
            return f"order={method.order!r} needs fixed rows, and sets have none; use 'shuffled'"
    if operator.matrix is None and method.order == "disjoint":
        return "the disjoint order needs the whole matrix in memory"
    if not operator.has_rows and method._kind == "diagonal":
        return "Diagonal weights need A's entries, and it gives only its products"
    if not operator.has_rows and method.blocks is not None:
        return (
            "blocks need single rows, and A gives only its products; use a simultaneous method "
            "such as 'landweber' or 'sirt'"
        )
    needs_entries = (
        method._kind not in ("landweber", "sart")
        or method.proximity == "distance"
        or method.step._uses_norms
        or (method.order == "random" and method.blocks is not None)
    )
    if needs_entries and not operator.has_entries:
        return (
            "it needs the rows' norms or entries, and a LinearOperator gives only products; "
            "use 'auto', 'landweber' or 'sirt', or pass a matrix"
        )
    return None
