"""The entry points. They check their arguments, and run here or on a cluster.

The solver and its engines are imported by the first call, which keeps ``import gpuproj`` quick.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import InputError, Interrupted
from .methods.method import Method
from .methods.presets import resolve
from .problem import limits
from .problem.problem import Problem
from .solver.outcomes import Outcome
from .solver.result import Result
from .solver.settings import Perturbation, Settings, checked_seed, is_list

if TYPE_CHECKING:
    from .solver.many import Job
    from .solver.progress import Progress


def solve(
    problem: Problem,
    method: str | Method = "auto",
    *,
    x0: Any = None,
    tol: float = Settings.tol,
    max_sweeps: int | None = None,
    time_limit: float | None = None,
    backend: str = Settings.backend,
    dtype: Any = None,
    threads: int | None = None,
    seed: int | Sequence[int] | np.ndarray = Settings.seed,
    callback: Callable[["Progress"], Any] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    max_memory: int | str | None = None,
    deterministic: bool = False,
    perturbation: Perturbation | None = None,
) -> Result:
    """Find a point that satisfies a problem, or each member of a batch.

    Parameters
    ----------
    method
        ``"auto"``, the name of one of `gpuproj.methods`, or a `Method`.
    x0
        The start, of shape (n,) or (B, n); by default 0. It is put into the box first.
    tol
        The violation, in the caller's units, at which a member ends as feasible.
    max_sweeps, time_limit
        Limits for each member's sweeps (by default 200,000) and for the call's seconds. With
        ``tol=0``, a `Method` makes exactly ``max_sweeps`` sweeps, unless x is exactly feasible,
        every block is within a flagging threshold, or x overflows.
    backend
        ``"auto"``, ``"cuda"``, ``"cpu"`` or ``"numpy"``. One that is named never falls back.
    dtype
        Of x: by default float32 for a float32 A, else float64.
    threads
        For the cpu backend and for BLAS; by default all the cores that this process may use. On
        a cluster each task gets one, and a system that is split by rows as many as the smallest
        worker has.
    seed
        For the shuffled and random orders. All the members share one number. With a list of B
        numbers, such as ``range(B)``, member b gets the orders that it would get alone with
        ``seed[b]``, and a single problem becomes a batch of B runs.
    callback
        Called with a `Progress` after every sweep. Returning true stops the solve; an array of
        truth values stops those members.
    progress
        Show a bar on standard error.
    checkpoint
        A file that is saved every 10 seconds, on Ctrl-C or SIGTERM and at the end, and from
        which the solve resumes if it exists.
    client
        A ``dask.distributed.Client``. A batch is spread over its workers. A single system is
        split by rows under a simultaneous method, or under ``auto`` if it is too large for one
        worker; otherwise it goes to one.
    max_memory
        Bytes, or a size like ``"4GB"``, that the solve may allocate; by default most of what is
        free. A matrix that would not fit on the backend is streamed.
    deterministic
        Make the cuda backend repeat bit for bit, as the others do anyway.
    perturbation
        A `Perturbation` of x between sweeps.

    Raises
    ------
    InputError, BackendError, Interrupted

    Examples
    --------
    >>> result = solve(Problem.equalities([[2, 0], [1, 1]], [2, 3]))
    >>> print(result.status, result.x.round(4))
    feasible [1. 2.]
    """
    settings = Settings.among(locals())
    return _run(_job("problem", problem, method, x0), settings, client)


def fit(
    problem: Problem,
    *,
    x0: Any = None,
    tol: float = Settings.tol,
    max_sweeps: int | None = None,
    time_limit: float | None = None,
    backend: str = Settings.backend,
    dtype: Any = None,
    threads: int | None = None,
    seed: int | Sequence[int] | np.ndarray = Settings.seed,
    callback: Callable[["Progress"], Any] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    max_memory: int | str | None = None,
    deterministic: bool = False,
    perturbation: Perturbation | None = None,
) -> Result:
    """Find the x in the box with the least sum of squared violations, in the caller's units.

    For equalities with no box it is the shortest such x, whatever the rank of A and whatever
    ``x0``. ``success`` says that x passed the optimality test. The status is then ``feasible`` if
    the violation is within ``tol`` too, and ``optimal`` if not.

    The arguments are those of `solve`, but for these:

    Parameters
    ----------
    tol
        Also the accuracy of the fit, which is relative: it ends when the cosine between the
        residual and every column that is free to move is at most ``tol**2``, or the residual is
        that small beside A x. So A x is within about ``tol`` times the misfit of its best value
        if A, with columns of unit length, has a condition of up to ``1 / tol``.
    seed
        Changes no result, since nothing is drawn.
    perturbation
        Is refused, as a problem with sets is.

    Raises
    ------
    InputError, BackendError, Interrupted

    Examples
    --------
    >>> result = fit(Problem.equalities([[1, 0], [1, 0], [0, 1]], [1, 2, -1], bounds=(0, None)))
    >>> print(result.status, result.x.round(4))
    optimal [1.5 0. ]
    """
    settings = Settings.among(locals() | {"goal": "fit"})
    job = _job("problem", problem, "auto", x0)
    if problem.sets:
        raise InputError(
            "fit takes rows and a box, but no sets, whose misses are not in the units of the rows; "
            "solve(problem, 'cimmino') tends to the least sum of squared distances"
        )
    if perturbation is not None:
        raise InputError("fit takes no perturbation, which would move x off its fit; use solve")
    return _run(job, settings, client)


def nearest(
    problem: Problem,
    point: Any,
    *,
    tol: float = Settings.tol,
    max_sweeps: int | None = None,
    time_limit: float | None = None,
    backend: str = Settings.backend,
    dtype: Any = None,
    threads: int | None = None,
    seed: int | Sequence[int] | np.ndarray = Settings.seed,
    callback: Callable[["Progress"], Any] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    max_memory: int | str | None = None,
    deterministic: bool = False,
    perturbation: Perturbation | None = None,
) -> Result:
    """Find the feasible x with the least Euclidean distance to a point, or to each of a batch.

    ``success`` says that x passed the optimality test, and the status is then ``feasible``. If
    there is no feasible point it is ``infeasible``, with a proof, or ``stalled`` where none can be
    given, as with sets. Each set needs a true projection, which a ``Sublevel`` or ``Cutter`` lacks.

    The arguments are those of `solve`, but for these:

    Parameters
    ----------
    point
        Of shape (n,), or (B, n) for a batch. It need not lie in the box.
    tol
        Also sets the accuracy. It ends when x is the exact answer to a problem whose rows and sets
        have each been moved by at most ``tol / 100000``, or by a rounding error. So x is within
        ``tol`` of the answer unless the rows that meet there have a condition above 100,000.
    seed
        Changes no result, since nothing is drawn.
    perturbation
        Is refused.

    Raises
    ------
    InputError, BackendError, Interrupted

    Examples
    --------
    >>> triangle = Problem([[1, 1]], upper=1, bounds=(0, None))
    >>> nearest(triangle, [[1, 1], [3, 1], [0.2, 0.3]]).x.round(6).tolist()
    [[0.5, 0.5], [1.0, 0.0], [0.2, 0.3]]
    """
    settings = Settings.among(locals() | {"goal": "nearest"})
    job = _job("problem", problem, "auto", None)
    point = limits.finite_vector("point", point, problem.shape[1], "columns")
    limits.batch_size({"the problem": problem.batch_size, "point": limits.members_of(point)})
    for number, convex in enumerate(problem.sets):
        if not convex._projects:
            raise InputError(
                f"sets[{number}] is given by a function or a cutter, and nearest needs each set's "
                "own nearest point; give that as a gpuproj.sets.Projector"
            )
    if perturbation is not None:
        raise InputError("nearest takes no perturbation, which would move x off its answer")
    return _run(job._replace(x0=point), settings, client)


def solve_many(
    problems: Iterable[Problem],
    method: str | Method = "auto",
    *,
    x0: Iterable[Any] | None = None,
    tol: float = Settings.tol,
    max_sweeps: int | None = None,
    time_limit: float | None = None,
    backend: str = Settings.backend,
    dtype: Any = None,
    threads: int | None = None,
    seed: int | Sequence[int] | np.ndarray = Settings.seed,
    progress: bool = False,
    client: Any = None,
    max_memory: int | str | None = None,
    deterministic: bool = False,
) -> list[Result]:
    """Solve problems of any shapes, side by side on the cores or on a cluster's workers.

    ``x0`` has a start, or None, for each problem. ``seed`` is one number for all, or a list with
    each problem's own ``seed``. The other arguments are those of `solve`, and hold for each problem
    on its own. Problems of one shape are quicker as a batch. After Ctrl-C, ``Interrupted.result``
    is the list, in which those that had not ended are ``stopped``.

    Examples
    --------
    >>> problems = [Problem.equalities([[1]], [2]), Problem.equalities([[1, 1]], [2])]
    >>> [result.x.tolist() for result in solve_many(problems, "kaczmarz")]
    [[2.0], [1.0, 1.0]]
    """
    # One bar serves them all, and seeds of their own go with the jobs.
    settings = Settings.among(locals() | {"progress": False, "seed": 0 if is_list(seed) else seed})
    if not isinstance(problems, Iterable):
        raise InputError("problems must be a list of Problems; for a single one, use solve")
    problems = list(problems)
    starts = [None] * len(problems) if x0 is None else list(x0)
    if len(starts) != len(problems):
        raise InputError(f"x0 has {len(starts)} starts for {len(problems)} problems")
    jobs = [_job(f"problems[{i}]", problems[i], method, start) for i, start in enumerate(starts)]
    if is_list(seed):
        jobs = _with_own_seeds(jobs, seed)
    from tqdm import tqdm

    from .solver.many import filled_in, solve_here

    with tqdm(total=len(jobs), unit="problem", leave=False, disable=not progress) as bar:
        try:
            if client is None:
                results = solve_here(settings, jobs, bar.update)
            else:
                from .distributed.solve import solve_each_on_cluster

                results = solve_each_on_cluster(client, jobs, settings, bar.update)
        except Interrupted as interrupted:
            so_far = filled_in(interrupted.result, jobs, settings, Outcome.INTERRUPTED)
            raise Interrupted(so_far) from None
    return filled_in(results, jobs, settings, Outcome.TIME)


def _with_own_seeds(jobs: list["Job"], seeds: Any) -> list["Job"]:
    if len(seeds) != len(jobs):
        raise InputError(f"seed has {len(seeds)} entries for {len(jobs)} problems")
    checked = (checked_seed(f"seed[{i}]", seed) for i, seed in enumerate(seeds))
    return [job._replace(seed=seed) for job, seed in zip(jobs, checked, strict=True)]


def _run(job: "Job", settings: Settings, client: Any) -> Result:
    if client is None:
        from .solver.run import run_solve

        return run_solve(*job.under(settings))
    from .distributed.solve import solve_on_cluster

    return solve_on_cluster(client, job, settings)


def _job(name: str, problem: Problem, method: str | Method, x0: Any) -> "Job":
    from .solver.many import Job

    if not isinstance(problem, Problem):
        raise InputError(
            f"{name} is a {type(problem).__name__}, not a Problem; "
            "make one with, say, gpuproj.Problem.equalities(A, b)"
        )
    return Job(problem, resolve(method, problem.shape[0] + len(problem.sets)), x0)
