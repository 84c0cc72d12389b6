"""Which engine runs a task, and the tasks that none can."""

from .._errors import InputError
from ..methods import steps
from ..methods.method import Diagonal
from ..problem.matrix import Matrix
from ..problem.products import Products
from .protocol import Backend, Engine, State, Task
from .reference import ReferenceEngine
from .set_engine import SetEngine
from .stream_engine import StreamEngine
from .streaming import Stream
from .weights import check_diagonal


def make_engine(backend: Backend, task: Task, state: State) -> Engine:
    if reason := _obstacle(task):
        raise InputError(f"{task.method} cannot solve this problem: {reason}")
    if isinstance(task.method.weights, Diagonal):
        m, n = task.system.shape
        check_diagonal(task.method.weights._g, task.blocks, (m + len(task.sets), n))
    if task.sets:
        return SetEngine(backend, task, state)
    if isinstance(task.system, Matrix):
        return backend.engine(task, state)
    if isinstance(task.system, Stream):
        return StreamEngine(backend, task, state)
    return ReferenceEngine(backend, task, state)


def products_of(backend: Backend, system: Matrix | Products) -> Products:
    return backend.products(system) if isinstance(system, Matrix) else system


def _obstacle(task: Task) -> str | None:
    system, method = task.system, task.method
    if task.sets:
        if not isinstance(system, Matrix):
            return "sets mix only with a matrix that is held in memory"
        if method._kind not in ("uniform", "cav", "diagonal"):
            return f"{method._kind} weights need fixed rows; for sets use uniform, cav or Diagonal"
        if method._kind == "cav" and system.members is not None:
            return "cav weights for sets need a matrix that the members share"
        if method.order in ("random", "disjoint"):
            return f"order={method.order!r} needs fixed rows, and sets have none; use 'shuffled'"
    if isinstance(system, Matrix):
        return None
    if method._kind == "diagonal" or method.order == "disjoint":
        return "Diagonal weights and the disjoint order need the whole matrix in memory"
    if not isinstance(system, Stream) and method.blocks is not None:
        return (
            "blocks need single rows, and A gives only its products; use a simultaneous method "
            "such as 'landweber' or 'sirt'"
        )
    needs_entries = (
        method._kind not in ("landweber", "sart")
        or method.proximity == "distance"
        or isinstance(method.step, steps.Overshoot)
    )
    if needs_entries and not system.has_entries:
        return (
            "it needs the rows' norms or entries, and a LinearOperator gives only products; "
            "use 'auto', 'landweber' or 'sirt', or pass a matrix"
        )
    return None
