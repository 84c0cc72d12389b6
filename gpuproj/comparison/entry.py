"""`compare`, and the checks of its arguments."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._errors import InputError
from ..methods.method import Method
from ..methods.presets import resolve
from ..problem.problem import Problem
from ..solver.settings import Perturbation, Settings
from .request import OWN_QUANTITIES, Request
from .result import Comparison


def compare(
    problem: Problem,
    methods: Mapping[Any, str | Method] | Sequence[str | Method],
    *,
    sweeps: int | None = None,
    steps: int | None = None,
    reference: Any = None,
    x0: Any = None,
    every: int = 1,
    quantiles: Sequence[float] = (0.25, 0.75),
    measures: Mapping[str, Callable[[Any], Any]] | None = None,
    tol: float = 0.0,
    backend: str = Settings.backend,
    dtype: Any = None,
    threads: int | None = None,
    seed: int | Sequence[int] | np.ndarray = Settings.seed,
    max_memory: int | str | None = None,
    deterministic: bool = False,
    perturbation: Perturbation | None = None,
) -> Comparison:
    """Run several methods on one problem or batch, and measure each as it goes.

    Each method runs once, on all the members together. What is measured after k sweeps is what
    ``solve(problem, method, max_sweeps=k, tol=0)`` would give. A member that has ended keeps its
    last values. One that overflows counts as inf from then on, with a warning.

    The arguments that are not listed here are those of `solve`.

    Parameters
    ----------
    methods
        For each name, a `Method` or the name of one of `gpuproj.methods`. A number serves as a
        name too. The methods of a list go by their ``str``.
    sweeps, steps
        How far to run; give one of the two. A step is the turn of one block, even if the block
        rests under flagging. So with one block, as under momentum, a step is a sweep. Strings run
        side by side, and can only be compared by sweep.
    reference
        A point, of shape (n,) or (B, n), to which the Euclidean distance is measured.
    every
        Measure at the start, after every so many sweeps or steps, and at the end.
    quantiles
        Those to give beside the median, each from 0 to 1; ``()`` for none.
    measures
        Quantities of your own. For each name, a function from x, shaped as in a result, to a
        number for each member.
    tol
        A member ends after a sweep that leaves it within this, as in `solve`. But none is ended
        because its residuals have stopped falling.

    Raises
    ------
    InputError, BackendError

    Notes
    -----
    The time leaves out the measuring. It also leaves out what is prepared once, such as weights
    and kernels: each method first rehearses up to one sweep that moves nothing. A method with a
    step rule or selection of your own does not, so that those are called just as in `solve`. Each
    stop to measure adds about 0.1 ms, so raise ``every`` to time short steps.

    Examples
    --------
    >>> problem = Problem.equalities([[1, 0], [0, 1]], [8, 4])
    >>> table = compare(problem, {"rows": "kaczmarz", "mean": "cimmino"}, steps=2).table
    >>> table["method"].tolist(), table["step"].tolist()
    (['rows', 'rows', 'rows', 'mean', 'mean', 'mean'], [0, 1, 2, 0, 1, 2])
    >>> table["violation_median"].tolist()
    [8.0, 4.0, 0.0, 8.0, 4.0, 2.0]
    """
    settings = Settings.among(locals())
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is a {type(problem).__name__}, not a Problem; many problems of one shape "
            "are one Problem, whose A is a list of matrices or has the shape (B, m, n)"
        )
    if (sweeps is None) == (steps is None):
        raise InputError("say how far to run with either sweeps=K or steps=K")
    unit, last = ("sweep", sweeps) if steps is None else ("step", steps)
    request = Request(
        problem,
        x0,
        unit,
        _checks.integer(f"{unit}s", last),
        _checks.integer("every", every, 1),
        reference,
        _checked_measures({} if measures is None else measures),
        settings,
    )
    resolved, levels = _checked_methods(methods, request), _checked_quantiles(quantiles)
    from .recording import record_all  # with the solver, which is slow to import

    return Comparison(unit, *record_all(request, resolved), levels)


def _by_name(methods: Any) -> Mapping[Any, Any]:
    if not (isinstance(methods, Mapping | list | tuple) and methods):
        raise InputError(
            "methods must be a list, or a dict with a name for each method, such as "
            "{'rows': 'kaczmarz', 'blocks': gpuproj.Method(blocks=10)}"
        )
    names = [str(name) for name in methods]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two methods are called {twice[0]!r}; give a dict with a name for each")
    return methods if isinstance(methods, Mapping) else dict(zip(names, methods, strict=True))


def _checked_methods(methods: Any, request: Request) -> dict[Any, Method]:
    rows, resolved = request.problem.shape[0] + len(request.problem.sets), {}
    for name, given in _by_name(methods).items():
        if (method := resolve(given, rows)) is None:
            raise InputError(
                f"methods[{name!r}] is 'auto', much of whose work is neither sweeps nor steps; "
                "time it with solve, or compare its first stages, 'kaczmarz' and 'accelerated'"
            )
        if request.unit == "step" and method._has_strings:
            raise InputError(
                f"methods[{name!r}] has strings, which run side by side, so that there is no one x "
                "after a step; compare by sweeps"
            )
        resolved[name] = method
    return resolved


def _checked_measures(measures: Any) -> dict[str, Callable[[Any], Any]]:
    if not (isinstance(measures, Mapping) and all(isinstance(name, str) for name in measures)):
        raise InputError("measures must be a dict with a name for each function of x")
    if taken := measures.keys() & set(OWN_QUANTITIES):
        raise InputError(f"compare itself measures {min(taken)!r}; give yours another name")
    return {name: _checks.function(f"measures[{name!r}]", f) for name, f in measures.items()}


def _checked_quantiles(quantiles: Any) -> list[float]:
    levels = np.ravel(_checks.finite_array("quantiles", quantiles))
    _checks.refuse("quantiles", levels, (levels < 0) | (levels > 1), "it must be from 0 to 1")
    return sorted(set(levels.round(8).tolist()) - {0.5})
