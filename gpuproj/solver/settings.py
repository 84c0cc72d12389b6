"""The arguments of `solve`, checked once."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks, _memory
from .._arrays import to_host
from .._display import name_of
from .._errors import InputError
from .._extension import MOST_THREADS, default_threads
from ..engines import BACKENDS, Goal

_MAX_SWEEPS = 200_000  # where the caller gives no limit


@dataclass(frozen=True, repr=False)
class Perturbation:
    """Superiorization: steer x between sweeps by steps whose lengths have a finite sum.

    Before every sweep but the first, x takes ``steps`` steps along ``direction(x)``, scaled to
    unit length, and returns to its box. The i-th step of the solve has length
    ``size * decay**i``, so a method that resists bounded perturbations still converges.

    Parameters
    ----------
    direction
        From x, shaped as in the result, to a direction in which some penalty falls.
    relative
        Multiply ``size`` by each member's ``||x||``.
    """

    direction: Callable[[Any], Any]
    size: float = 1.0
    decay: float = 0.99
    steps: int = 1
    relative: bool = False

    def __post_init__(self) -> None:
        _checks.function("direction", self.direction)
        _checks.number("size", self.size)
        _checks.integer("steps", self.steps, 1)
        if _checks.number("decay", self.decay, 0, 1) == 1:
            raise InputError("decay must be below 1, or the steps would have no finite sum")

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({name_of(self.direction)}, size={self.size}, "
            f"decay={self.decay}, steps={self.steps}, relative={self.relative})"
        )

    def _lengths(self, earlier: np.ndarray) -> np.ndarray:
        """(step, member), for members that have been perturbed so many times before."""
        steps = earlier * self.steps + np.arange(self.steps)[:, None]
        return self.size * float(self.decay) ** steps


def is_list(seed: Any) -> bool:
    return bool(
        getattr(seed, "ndim", isinstance(seed, Sequence) and not isinstance(seed, str | bytes))
    )


def checked_seed(name: str, seed: Any) -> int | np.ndarray:
    """One for all the members, or a read-only array with one for each."""
    if not is_list(seed):
        return _checks.integer(name, seed)
    seeds = to_host(_checks.real_array(name, seed))
    if seeds.ndim != 1 or (seeds.size and seeds.dtype.kind not in "iu"):
        raise InputError(
            f"{name} must be a whole number below 2**63, or a flat list with one for each member"
        )
    signed = seeds.astype(np.int64)
    _checks.refuse(name, seeds, signed < 0, "it must be at least 0 and below 2**63")
    return _checks.frozen(signed)


@dataclass
class Settings:
    """`solve` says what each is. The entry points take their defaults from here."""

    tol: float = 1e-6
    max_sweeps: int | None = None
    time_limit: float | None = None
    backend: str = "auto"
    dtype: Any = None
    threads: int | None = None
    seed: Any = 0  # an int, or once checked an array with one for each member
    callback: Callable[[Any], Any] | None = None
    progress: bool = False
    checkpoint: Any = None
    max_memory: Any = None
    deterministic: bool = False
    perturbation: Perturbation | None = None
    goal: Goal = "solve"
    measures: bool = True  # False spares two passes over A, for a caller that only wants x
    # For a caller whose x0 and callback follow from the problem: a checkpoint does not compare x0,
    # which may round differently elsewhere, and what the callback stopped stays stopped.
    resumes_as_saved: bool = False

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Settings":
        """From those of a function's arguments that are settings."""
        return cls(**{name: arguments[name] for name in arguments.keys() & cls.__annotations__})

    @property
    def sweep_limit(self) -> int:
        return _MAX_SWEEPS if self.max_sweeps is None else self.max_sweeps

    @property
    def most_threads(self) -> int:
        return self.threads or default_threads()

    @property
    def may_stall(self) -> bool:
        """With ``tol=0``, a method makes all the sweeps that were asked for."""
        return self.tol > 0 or self.max_sweeps is None

    def __post_init__(self) -> None:
        self.tol = _checks.number("tol", self.tol)
        self.seed = checked_seed("seed", self.seed)
        _checks.choice("backend", self.backend, ("auto", *BACKENDS))
        if self.max_sweeps is not None:
            self.max_sweeps = _checks.integer("max_sweeps", self.max_sweeps)
        if self.time_limit is not None and self.time_limit != float("inf"):
            self.time_limit = _checks.number("time_limit", self.time_limit)
        if self.dtype is not None:
            self.dtype = _checks.float_type(self.dtype)
        if self.threads is not None:
            self.threads = min(_checks.integer("threads", self.threads, 1), MOST_THREADS)
        if self.callback is not None:
            _checks.function("callback", self.callback)
        if self.max_memory is not None:
            self.max_memory = _memory.parse_bytes("max_memory", self.max_memory)
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a path, not {self.checkpoint!r}")
        if not isinstance(self.perturbation, Perturbation | None):
            raise InputError("perturbation must be a gpuproj.Perturbation")
