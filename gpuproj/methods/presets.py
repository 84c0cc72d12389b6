"""The named methods. Each is only a `Method` with some parts set."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypedDict, Unpack

from .. import _checks
from .._errors import InputError
from .labels import Name, show
from .method import Flagging, Method
from .schedules import Schedule
from .select import Farthest, Selection, Threshold
from .steps import Art3, Intrepid, Overshoot, Step, Valiant

Blocks = int | Sequence[Any] | None

# Without a size, the block methods cut the rows into this many blocks.
DEFAULT_BLOCK_COUNT = 16


class Parts(TypedDict, total=False):
    """The parts of a `Method` that a preset lets you change."""

    order: str | Callable[[int], Any]
    select: Selection
    step: Step
    weights: Any
    relaxation: Schedule
    extrapolate: bool
    flagging: Flagging | None
    proximity: str
    box: str
    strings: int | None
    momentum: bool


def _preset(name: str, parts: Parts, *arguments: Any, **own: Any) -> Method:
    """``own`` are the preset's parts, and ``arguments`` what its name shows before ``parts``."""
    for part in parts:
        _checks.choice(f"part of {name}", part, Parts.__annotations__)
    own.update(parts)
    method = Method(**own)
    texts = method._texts()
    shown = [texts["blocks"]] if name in BLOCKED else []
    shown += [show(argument) for argument in arguments if argument is not None]
    shown += [f"{part}={texts[part]}" for part in parts]
    named = Name(name, tuple(shown), texts)
    return dataclasses.replace(method, name=named.text, _named=named)


def kaczmarz(**parts: Unpack[Parts]) -> Method:
    """One row at a time: ART, or Agmon-Motzkin-Schoenberg on inequalities."""
    return _preset("kaczmarz", parts, blocks=1)


def cimmino(**parts: Unpack[Parts]) -> Method:
    """The average of the projections onto all rows."""
    return _preset("cimmino", parts)


def cav(**parts: Unpack[Parts]) -> Method:
    """Component averaging: all rows at once, weighted by their sparsity."""
    return _preset("cav", parts, weights="cav")


def drop(**parts: Unpack[Parts]) -> Method:
    """Diagonally relaxed orthogonal projections."""
    return _preset("drop", parts, weights="drop")


def landweber(**parts: Unpack[Parts]) -> Method:
    """Gradient steps on the unweighted squared residual."""
    return _preset("landweber", parts, weights="landweber")


def sirt(**parts: Unpack[Parts]) -> Method:
    """All rows at once, with row and column sums as weights: ASTRA's SIRT."""
    return _preset("sirt", parts, weights="sart")


def accelerated(**parts: Unpack[Parts]) -> Method:
    """The simultaneous step on the equilibrated system, with restarted momentum."""
    return _preset("accelerated", parts, weights="equilibrated", momentum=True)


def bicav(blocks: Blocks, **parts: Unpack[Parts]) -> Method:
    """Block-iterative component averaging."""
    return _preset("bicav", parts, blocks=blocks, weights="cav")


def sart(blocks: Blocks, **parts: Unpack[Parts]) -> Method:
    """SIRT's step on one block at a time; for a scan, give the number of detectors."""
    return _preset("sart", parts, blocks=blocks, weights="sart")


def double_layer(blocks: Blocks, threshold: float = 0.5, **parts: Unpack[Parts]) -> Method:
    """In each block, the rows within ``threshold`` of its largest proximity."""
    return _preset("double_layer", parts, threshold, blocks=blocks, select=Threshold(threshold))


def motzkin(**parts: Unpack[Parts]) -> Method:
    """The most violated row of all."""
    return _preset("motzkin", parts, select=Farthest())


def arm(**parts: Unpack[Parts]) -> Method:
    """The automatic relaxation method: valiant projections, one row at a time."""
    return _preset("arm", parts, blocks=1, step=Valiant())


def art3(**parts: Unpack[Parts]) -> Method:
    """ART3, one row at a time."""
    return _preset("art3", parts, blocks=1, step=Art3())


def intrepid(**parts: Unpack[Parts]) -> Method:
    """Intrepid projections, one row at a time."""
    return _preset("intrepid", parts, blocks=1, step=Intrepid())


def finite(radius: Schedule | None = None, **parts: Unpack[Parts]) -> Method:
    """Overshooting projections, one row at a time, which aim to end exactly feasible."""
    return _preset("finite", parts, radius, blocks=1, step=Overshoot(radius))


_WHOLE = (kaczmarz, cimmino, cav, drop, landweber, sirt, accelerated, motzkin)
_ROW_RULES = (arm, art3, intrepid, finite)
BLOCKED: dict[str, Callable[..., Method]] = {f.__name__: f for f in (bicav, sart, double_layer)}
PRESETS: dict[str, Callable[..., Method]] = {f.__name__: f for f in _WHOLE + _ROW_RULES} | BLOCKED


@lru_cache(64)
def _named(name: str, blocks: int | None) -> Method:
    if blocks is None:
        return PRESETS[name]()
    return dataclasses.replace(PRESETS[name](blocks), name=name)


def resolve(method: Any, rows: int) -> Method | None:
    """The `Method` that ``method`` names, for a system of so many rows; None for ``"auto"``."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise InputError(f"method must be a name or a Method, such as kaczmarz(), not {method!r}")
    if _checks.choice("method", method, ("auto", *PRESETS)) == "auto":
        return None
    return _named(method, max(-(-rows // DEFAULT_BLOCK_COUNT), 1) if method in BLOCKED else None)
