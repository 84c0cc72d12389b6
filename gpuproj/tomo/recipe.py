"""The options of a reconstruction, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import to_host
from .._errors import InputError
from ..engines.costs import Workload
from ..methods import presets
from ..methods.method import Flagging, Method
from ..problem.problem import Problem
from ..solver.settings import Settings
from ..solver.system import workload_of
from .filtering import FILTERS, checked_geometry
from .geometry import Geometry, image_shape
from .penalised import default_sweeps
from .scan_methods import named_method, sart_on_subsets

_SWEEPS_BY_VIEW, _SWEEPS_AT_ONCE, _SWEEPS_WITH_TV = 8, 150, 40
_SWEEPS_UNTIL_LEVEL = 3  # as a rule

Tick = Callable[[], Any] | None  # called after every sweep


class Group(NamedTuple):
    """Some slices, reconstructed."""

    images: np.ndarray  # (slice, row, column)
    residuals: np.ndarray  # (slice, sweep), relative to the data; NaN once a slice has stopped
    backend: str  # "checkpoint" for a group that was found finished


@dataclass
class Recipe:
    size: tuple[int, int]
    method: Method | None  # None for auto, and for the kinds that need none
    sweeps: int
    bounds: tuple[Any, Any] | None
    noise: float | str | None
    slab: float
    discrepancy: float | None
    tv: float
    settings: Settings
    kind: Literal["sweeps", "fbp", "tv auto"] = "sweeps"
    filter: str = "ramp"
    starts_from_fbp: bool = False
    stops_by_data: bool = False
    may_widen: bool = False  # the image, if the object reaches beyond it

    @classmethod
    def of(
        cls,
        geometry: Any,
        problem: Problem,
        sinogram_shape: tuple[int, ...],
        settings: Settings,
        *,
        size: Any = None,
        method: str | Method = "sart",
        sweeps: int | None = None,
        nonnegative: bool = True,
        upper: float | None = None,
        support: Any = None,
        noise: float | str | None = None,
        slab: float = 1.0,
        discrepancy: float | None = 1.0,
        flagging: bool = False,
        tv: float | str = 0.0,
        filter: str = "ramp",
    ) -> "Recipe":
        size = _image_size(geometry, problem, sinogram_shape, size)
        if not isinstance(method, Method):
            _checks.choice("method", method, ("auto", "fbp", *presets.PRESETS))
        if _checks.choice("filter", filter, FILTERS) != "ramp" and method != "fbp":
            raise InputError(f"filter is {filter!r}, but only the method 'fbp' takes one")
        recipe = cls(
            size,
            None,
            0 if sweeps is None else _checks.integer("sweeps", sweeps, 1),
            _bounds(size, nonnegative and method != "fbp", upper, support),
            None if noise is None else _number_or_auto("noise", noise),
            _checks.number("slab", slab),
            None if discrepancy is None else _checks.number("discrepancy", discrepancy),
            0.0,
            settings,
        )
        strength = _number_or_auto("tv", float(tv) if isinstance(tv, bool) else tv)
        of_slabs = {"slab": slab != 1, "discrepancy": discrepancy != 1, "flagging": flagging}
        if method == "fbp":
            checked_geometry(geometry, "the method 'fbp'")
            _refuse_with("the method 'fbp'", sweeps=sweeps, noise=noise, tv=tv, **of_slabs)
            return replace(recipe, kind="fbp", filter=filter)
        # A support says that the object lies within it, and a `Method` may be made for one size.
        is_free = support is None and isinstance(method, str) and isinstance(geometry, Geometry)
        recipe = replace(recipe, may_widen=is_free)
        if isinstance(strength, str):
            passes = default_sweeps(checked_geometry(geometry, "tv='auto'"))
            other_method = {f"the method {method}": method != "sart"}
            _refuse_with("tv='auto'", **other_method, **of_slabs)
            return replace(recipe, kind="tv auto", sweeps=recipe.sweeps or passes)
        return replace(recipe, tv=strength)._with(method, flagging, geometry, sinogram_shape[1])

    def _with(self, name: str | Method, flagging: bool, geometry: Any, detectors: int) -> "Recipe":
        is_default = name == "sart" and isinstance(geometry, Geometry)
        if is_default:
            method: Method | None = sart_on_subsets(geometry, self.tv > 0)
        elif isinstance(name, Method) or name == "auto":
            method = presets.resolve(name, 0)
        else:
            method = named_method(name, geometry, detectors, self.tv > 0)
        if flagging:
            if method is None or self.noise is None:
                raise InputError("flagging needs a noise level, and a method other than auto")
            method = replace(method, flagging=Flagging(0.0, 2))
        by_view = method is not None and method.blocks is not None
        usual = (_SWEEPS_WITH_TV if self.tv else _SWEEPS_BY_VIEW) if by_view else _SWEEPS_AT_ONCE
        is_told_when = self.sweeps or self.tv or self.noise is not None or not self.discrepancy
        return replace(
            self,
            method=method,
            sweeps=self.sweeps or usual,
            starts_from_fbp=is_default,
            stops_by_data=is_default and not is_told_when,
        )

    def in_version_1(self, geometry: Any) -> "Recipe":
        """What the same options meant to the release that wrote version 1 of a folder: "sart" took
        one view a block, from zero, and made all its sweeps. No image was widened."""
        if not self.starts_from_fbp or self.method is None:
            return replace(self, may_widen=False)
        method = named_method("sart", geometry, geometry.detectors, self.tv > 0)
        method = replace(method, flagging=self.method.flagging)
        return replace(
            self, method=method, starts_from_fbp=False, stops_by_data=False, may_widen=False
        )

    def dtype_on(self, problem: Problem) -> np.dtype:
        return self.settings.dtype or problem._operator.dtype

    def workload(self, problem: Problem, slices: int) -> Workload:
        if self.kind == "sweeps" and not self.starts_from_fbp:
            settings = replace(self.settings, max_sweeps=self.sweeps)
            return workload_of(problem, self.method, slices, settings)
        work = problem.A._beam.workload(slices, self.dtype_on(problem), self.sweeps_expected + 0.5)
        return work._replace(steps=self.method._block_sizes(work.rows)[0] if self.method else 1)

    @property
    def sweeps_expected(self) -> int:
        return _SWEEPS_UNTIL_LEVEL if self.stops_by_data else self.sweeps

    @property
    def has_support(self) -> bool:
        return self.bounds is not None and np.ndim(self.bounds[0]) > 0

    @property
    def label(self) -> str:
        if self.kind == "fbp":
            return f"fbp with the {self.filter} filter"
        return str(self.method or "auto") if self.kind == "sweeps" else self.kind


def _number_or_auto(name: str, value: Any) -> float | str:
    is_auto = isinstance(value, str) and value == "auto"
    return value if is_auto else _checks.number(f"{name} (or 'auto')", value)


def _refuse_with(choice: str, **others: Any) -> None:
    if unused := [name for name, value in others.items() if value]:
        raise InputError(f"{choice} cannot be combined with {' or '.join(unused)}")


def _image_size(
    geometry: Any, problem: Problem, shape: tuple[int, ...], size: Any
) -> tuple[int, int]:
    m, n = problem.shape
    if isinstance(geometry, Geometry):
        if shape != (wanted := (len(geometry.angles), geometry.detectors)):
            raise InputError(
                f"a sinogram has shape {shape}, but the geometry has {wanted[0]} views of "
                f"{wanted[1]} detectors; the axes are (slice, view, detector)"
            )
        if size is not None and image_shape(size) != geometry.size:
            raise InputError(f"size is {size}, but the geometry's image has {geometry.size}")
        size = geometry.size
    elif math.prod(shape) != m:
        raise InputError(f"a sinogram has {math.prod(shape)} values, but the matrix has {m} rows")
    size = image_shape(max(math.isqrt(n), 1) if size is None else size)
    if math.prod(size) != n:
        raise InputError(
            f"the matrix has {n} columns, which is not {size[0]} x {size[1]}; give size"
        )
    return size


def _bounds(size: tuple[int, int], nonnegative: bool, upper: float | None, support: Any) -> Any:
    low = 0.0 if nonnegative else -np.inf
    high = np.inf if upper is None else _checks.number("upper", upper, low)
    if support is None:
        return (low, high) if nonnegative or upper is not None else None
    if isinstance(support, str):
        _checks.choice("support", support, ("circle",))
        y, x = (np.arange(side) - (side - 1) / 2 for side in size)
        support = np.hypot(x, y[:, None]) <= min(size) / 2
    inside = to_host(_checks.finite_array("support", support)) != 0
    if inside.shape != size:
        raise InputError(f"support has shape {inside.shape}, but the image has {size}")
    return np.where(inside, low, 0.0).ravel(), np.where(inside, high, 0.0).ravel()
