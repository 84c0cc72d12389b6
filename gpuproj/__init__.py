"""Projection methods for large sparse feasibility systems: ``lower <= A x <= upper``, in a box.

The public names are those in ``__all__``, here and in the modules that it lists.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from . import methods
from ._api import fit, nearest, solve, solve_many
from ._errors import BackendError, InputError, Interrupted
from .comparison import Comparison, compare
from .methods import select, steps
from .methods.method import Diagonal, Flagging, Method
from .methods.schedules import ByStep
from .operators.rows import RowSource
from .problem import generators, sets
from .problem.problem import Problem
from .solver.result import Result, Status
from .solver.settings import Perturbation

if TYPE_CHECKING:
    from . import io, theory, tomo
    from .solver.certificate import check_certificate
    from .solver.progress import Progress

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "ByStep",
    "Comparison",
    "Diagonal",
    "Flagging",
    "InputError",
    "Interrupted",
    "Method",
    "Perturbation",
    "Problem",
    "Progress",
    "Result",
    "RowSource",
    "Status",
    "check_certificate",
    "compare",
    "fit",
    "generators",
    "io",
    "methods",
    "nearest",
    "select",
    "sets",
    "solve",
    "solve_many",
    "steps",
    "theory",
    "tomo",
]

# So that `from gpuproj.steps import Valiant` works as `gpuproj.steps.Valiant` does.
for _module in (generators, select, sets, steps):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module


def __getattr__(name: str) -> Any:
    if name in ("io", "theory", "tomo"):
        return importlib.import_module(f"{__name__}.{name}")
    if home := {"Progress": "progress", "check_certificate": "certificate"}.get(name):
        return getattr(importlib.import_module(f"{__name__}.solver.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
