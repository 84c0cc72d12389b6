"""The `Method` class and its parts."""

import dataclasses
import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks
from .._arrays import to_host
from .._errors import InputError
from .labels import Name, show, tag
from .schedules import ByStep, Schedule, moment
from .select import All, Selection
from .steps import Project, Step

ORDERS = ("cyclic", "symmetric", "shuffled", "random", "spread", "disjoint")
WEIGHTS = ("uniform", "cav", "drop", "sart", "landweber", "equilibrated")

_WHERE_TWO_IS_ALLOWED = (
    ". The papers allow 2 only for Project with uniform weights or an array of them and no "
    "extrapolation, for Szwarc's coefficients, and for Overshoot"
)


@dataclass(frozen=True)
class Flagging:
    """Lopping and flagging, after algorithm 31 of Kolobov, Reich and Zalas.

    A block whose largest proximity is at most ``threshold`` (by default the solve's ``tol``)
    makes no update (it is lopped), and is not read in the next ``rest`` sweeps (it is flagged).
    Feasibility is then not tested after every sweep, but when all the blocks have been lopped.
    """

    threshold: float | None = None
    rest: int = 1

    def __post_init__(self) -> None:
        if self.threshold is not None:
            _checks.number("Flagging's threshold", self.threshold)
        _checks.integer("Flagging's rest", self.rest)


class Diagonal:
    """Censor and Elfving's general weights: row i of ``g`` is the diagonal of G_i.

    ``g`` is dense or sparse, with a row for each row of A and for each set. It is nonnegative,
    positive on A's nonzeros, and within each block its columns sum to 1 (or 0, if unused).
    Then ``M_i = 1 / sum_j (a_ij^2 / g_ij)``.

    ``g`` may also be a function from the sweep number to such a matrix, and each is checked. A row
    that is all zero there sits out that sweep, which gives the paper's variable blocks.

    The paper's proofs need a relaxation of at most 1, on consistent problems too.

    Examples
    --------
    >>> import gpuproj as gp
    >>> in_turn = Diagonal(lambda k: [[0], [1]] if k % 2 else [[1], [0]])
    >>> problem = gp.Problem.equalities([[1], [1]], [3, 5])
    >>> [gp.solve(problem, Method(weights=in_turn), max_sweeps=k).x.item() for k in (1, 2, 3)]
    [3.0, 5.0, 3.0]
    """

    _schedule: Callable[[int], Any] | None = None  # in place of _g
    _lets_rows_sit_out = False

    def __init__(self, g: Any) -> None:
        if isinstance(g, ByStep):
            raise InputError(
                "g has a row for every row of A, and serves a whole sweep, so it takes no ByStep; "
                "with one block, each sweep is one step"
            )
        if callable(g):
            self._schedule = g
        else:
            self._g = _checked_g(g)

    def __repr__(self) -> str:
        if self._schedule is not None:
            return f"Diagonal({show(self._schedule)})"
        return f"Diagonal(<{self._g.shape[0]} x {self._g.shape[1]} {tag(self._g)}>)"

    @cached_property
    def _cache_key(self) -> Hashable:
        if self._schedule is not None:
            return _DiagonalBySweep(self._schedule)
        g = self._g
        digest = _digest(np.array(g.shape), g.data, g.indices, g.indptr)
        return (digest, "of one sweep") if self._lets_rows_sit_out else digest

    def _of_sweep(self, sweep: int) -> "Diagonal":
        assert self._schedule is not None
        fixed = Diagonal(_checked_g(self._schedule(sweep)))
        fixed._lets_rows_sit_out = True
        return fixed

    def _sits_out(self, rows: Any) -> Any:
        starts = self._g.indptr
        return self._lets_rows_sit_out & (starts[rows] == starts[rows + 1])


@dataclass(frozen=True)
class _DiagonalBySweep:
    """Tells it from Szwarc's function in a method's key. Checkpoints store a digest of its name."""

    function: Callable[[int], Any]


def _checked_g(g: Any) -> sparse.csr_array:
    if not sparse.issparse(g):
        g = to_host(_checks.real_array("g", g))
    if g.ndim != 2:
        raise InputError(f"g has shape {g.shape}; it needs a row for each row of A")
    _checks.real_type("g", g.dtype)
    g = sparse.csr_array(g, dtype=np.float64, copy=True)
    g.sum_duplicates()
    g.eliminate_zeros()
    _checks.refuse("g.data", g.data, ~((g.data > 0) & (g.data < np.inf)), "g must be >= 0")
    return g


def _digest(*arrays: np.ndarray) -> str:
    """Checkpoints store it, so the recipe must not change."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


@dataclass(frozen=True, eq=False, repr=False)
class Method:
    """One update with interchangeable parts.

    A step takes a block J, selects I within it, gives each selected row a move t_i, and sets
    ``x <- Q(x + relaxation * D * sum over I of M_i t_i a_i)``. A sweep offers each block once.

    Parameters
    ----------
    blocks
        Rows per block; None for one block; or a list of index arrays, which may overlap.
    order
        ``"cyclic"``; ``"symmetric"``, backwards in every other sweep; ``"shuffled"`` anew each
        sweep; ``"random"``, drawn by squared norm; ``"spread"``, neighbours far apart in time;
        ``"disjoint"``, single rows grouped so that a GPU can run each group at once; or a
        function from the sweep number to a list of blocks.
    select
        One of `gpuproj.select`, or of your own subclass of its ``Selection``.
    step
        One of `gpuproj.steps`, or of your own subclass of its ``Step``.
    weights
        M and D: ``"uniform"``, ``"cav"``, ``"drop"``, ``"sart"``, ``"landweber"``,
        ``"equilibrated"``; an array with a share for each row; a function from the sweep number
        to Szwarc's coefficients, or a `ByStep` of them; or `Diagonal`.
    relaxation
        Above 0 and below 2: a number, a function of the sweep number, or a `ByStep`. It may be 2,
        which reflects, for `Project` with uniform weights or an array of them and no
        extrapolation, for Szwarc's coefficients, and for `Overshoot`.
    extrapolate
        Lengthen each step as far as a consistent system allows.
    flagging
        A `Flagging`, to skip blocks that were satisfied.
    proximity
        What selection and flagging compare: ``"residual"`` or ``"distance"``.
    box
        Q: ``"clip"`` to the box, or ``"reflect"`` at its face and then clip.
    strings
        Cut each sweep into this many runs from the same x, and average their ends.
    momentum
        Nesterov's acceleration with adaptive restart, for the plain simultaneous step.
    name
        What a result calls this method. A copy with other parts adds those to the name.

    Examples
    --------
    >>> from gpuproj import select
    >>> Method(blocks=25, select=select.Top(5), relaxation=1.5)
    Method(blocks=25, select=Top(t=5), relaxation=1.5)
    """

    blocks: int | Sequence[Any] | None = None
    order: str | Callable[[int], Any] = "cyclic"
    select: Selection = All()  # noqa: RUF009 (frozen)
    step: Step = Project()  # noqa: RUF009 (frozen)
    weights: Any = "uniform"
    relaxation: Schedule = 1.0
    extrapolate: bool = False
    flagging: Flagging | None = None
    proximity: str = "residual"
    box: str = "clip"
    strings: int | None = None
    _: KW_ONLY
    momentum: bool = False
    name: str | None = None
    _named: Name | None = None  # lets a copy by dataclasses.replace see which parts it changed

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", _checked_blocks(self.blocks))
        object.__setattr__(self, "weights", _checked_weights(self.weights))
        if not callable(self.order):
            _checks.choice("order", self.order, ORDERS)
        _checks.choice("proximity", self.proximity, ("residual", "distance"))
        _checks.choice("box", self.box, ("clip", "reflect"))
        for name, kind, example in (
            ("select", Selection, "gpuproj.select.Active()"),
            ("step", Step, "gpuproj.steps.Valiant()"),
            ("flagging", Flagging | None, "gpuproj.Flagging()"),
            ("extrapolate", bool | np.bool_, "True"),
            ("momentum", bool | np.bool_, "True"),
        ):
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"{name} must be a value such as {example}, not {value!r}")
        if self.strings is not None:
            _checks.integer("strings", self.strings, 1)
        if not callable(self.relaxation):
            self._relaxation(0)
        self._check_own_parts()
        self._check_combination()
        if self.name:
            self._settle_name(str(self.name))

    def _settle_name(self, given: str) -> None:
        named = self._named
        is_carried_over = named is not None and named.text == given
        named = (
            named.for_parts(self._texts())
            if named and is_carried_over
            else Name(given, (), self._texts())
        )
        object.__setattr__(self, "_named", named)
        object.__setattr__(self, "name", named.text)

    def _check_own_parts(self) -> None:
        if getattr(self.step.move, "__func__", None) is Step.move:
            raise InputError(f"the step rule {self.step} needs move(r, half_width, norm, sweep)")
        if getattr(self.select.keep, "__func__", None) is Selection.keep:
            raise InputError(f"the selection {self.select} needs keep(proximity)")

    def _check_combination(self) -> None:
        if self.order == "disjoint" and self.blocks != 1:
            raise InputError("order='disjoint' groups single rows, so it needs blocks=1")
        if self._kind == "equilibrated" and self.blocks is not None:
            raise InputError("equilibrated weights scale the whole matrix; use blocks=None")
        if self._has_strings and self.blocks is None:
            raise InputError("strings are runs of blocks, and there is only one block; set blocks")
        if isinstance(self.order, ByStep):
            raise InputError("an order gives a whole sweep's list of blocks, so it takes no ByStep")
        if self._has_strings and self._has_step_schedule:
            raise InputError(
                "strings run side by side, so their steps have no numbers for a ByStep schedule; "
                "give a function of the sweep"
            )
        if self.momentum:
            plain = Method(weights=self.weights, relaxation=self.relaxation)
            if self._key | {"momentum": False} != plain._key or self._has_varying_weights:
                raise InputError(
                    "momentum needs every sweep to be the same gradient step, so it combines "
                    "only with fixed weights and a relaxation"
                )

    @property
    def _kind(self) -> str:
        """Where M and D come from. Arrays and functions only add shares to uniform weights."""
        if isinstance(self.weights, Diagonal):
            return "diagonal"
        return self.weights if isinstance(self.weights, str) else "uniform"

    @property
    def _has_kernels(self) -> bool:
        """Whether the compiled backends know all its parts."""
        return self.step._kernel is not None and self.select._kernel is not None

    @property
    def _has_varying_diagonal(self) -> bool:
        return isinstance(self.weights, Diagonal) and self.weights._schedule is not None

    @property
    def _has_varying_weights(self) -> bool:
        return callable(self.weights) or self._has_varying_diagonal

    @property
    def _has_strings(self) -> bool:
        return (self.strings or 1) > 1

    @property
    def _has_step_schedule(self) -> bool:
        schedules = self.relaxation, self.step._schedule, self.weights
        return any(isinstance(schedule, ByStep) for schedule in schedules)

    def _block_sizes(self, rows: int) -> tuple[int, int]:
        """How many blocks it cuts so many rows into, and the rows of the longest."""
        if isinstance(self.blocks, int | None):
            longest = min(self.blocks or rows, rows)
            return -(-rows // max(longest, 1)), longest
        return len(self.blocks), max(map(len, self.blocks), default=0)

    @property
    def _normalises(self) -> bool:
        """Whether M is divided by the sum of the selected rows' shares."""
        return self._kind == "uniform" and not callable(self.weights)

    def _relaxations(self, numbers: range) -> np.ndarray:
        """At these sweeps, or at these steps if its schedule goes by step."""
        if callable(self.relaxation):
            return np.array([self._relaxation(k) for k in numbers])
        return np.full(len(numbers), float(self.relaxation))

    def _relaxation(self, k: int) -> float:
        name, value = "relaxation", self.relaxation
        if callable(value):
            name, value = f"relaxation at {moment(value, k)}", value(k)
        value = _checks.number(name, value, -np.inf)
        if self.momentum and not 0 < value <= 1:
            raise InputError(f"{name} is {value:g}; with momentum it must be above 0, at most 1")
        if not (0 < value < 2 or (value == 2 and self._allows_two)):
            top = "at most 2" if self._allows_two else "below 2"
            hint = _WHERE_TWO_IS_ALLOWED if value == 2 else ""
            raise InputError(f"{name} is {value:g}; it must be above 0 and {top}{hint}")
        return value

    @property
    def _averages_projections(self) -> bool:
        """Whether a step at relaxation 2 is a reflection, or a mean of reflections."""
        return self.step._kernel == "Project" and self._normalises and not self.extrapolate

    @property
    def _allows_two(self) -> bool:
        # Szwarc's coefficients bound only their product with the relaxation.
        return self._averages_projections or self.step._allows_two or callable(self.weights)

    @cached_property
    def _key(self) -> dict[str, Any]:
        """The parts by name, with arrays as their digests."""
        key = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        del key["name"], key["_named"]
        if isinstance(self.blocks, tuple):
            key["blocks"] = _digest(*self.blocks)
        if isinstance(self.weights, np.ndarray):
            key["weights"] = _digest(self.weights)
        elif isinstance(self.weights, Diagonal):
            key["weights"] = self.weights._cache_key
        return key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self._key == other._key

    def __hash__(self) -> int:
        return hash(tuple(self._key.values()))

    def _texts(self) -> dict[str, str]:
        """Each part as a name shows it."""
        parts = {part: getattr(self, part) for part in self._key}
        return {part: v if isinstance(v, str) else show(v) for part, v in parts.items()}

    def __repr__(self) -> str:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        changed = [part for part, value in self._key.items() if value != defaults[part]]
        return f"Method({', '.join(f'{part}={show(getattr(self, part))}' for part in changed)})"

    def __str__(self) -> str:
        return self.name or repr(self)


def _checked_blocks(blocks: Any) -> int | tuple[np.ndarray, ...] | None:
    if blocks is None:
        return None
    if isinstance(blocks, str) or not np.iterable(blocks):
        return _checks.integer("blocks", blocks, 1)
    checked = tuple(_checks.indices(f"blocks[{b}]", block) for b, block in enumerate(blocks))
    for b, block in enumerate(checked):
        if not len(block) or len(np.unique(block)) < len(block):
            raise InputError(f"blocks[{b}] must name at least one row, and no row twice")
    # Sorted, so that ties within a block go to the lower row.
    return tuple(_checks.frozen(np.sort(block)) for block in checked)


def _checked_weights(weights: Any) -> Any:
    if isinstance(weights, str):
        return _checks.choice("weights", weights, WEIGHTS)
    if callable(weights) or isinstance(weights, Diagonal):
        return weights
    shares = checked_shares("weights", weights)
    if len(shares) and not shares.any():
        raise InputError("weights are all zero, so no row could move x")
    return shares


def checked_shares(name: str, value: Any) -> np.ndarray:
    shares = to_host(_checks.finite_array(name, value))
    if shares.ndim != 1:
        raise InputError(f"{name} must have one number for each row, not shape {shares.shape}")
    _checks.refuse(name, shares, shares < 0, "it must be 0 or more")
    return _checks.frozen(shares)
