"""How one group of slices is reconstructed."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import to_host
from .._errors import InputError
from ..methods import presets
from ..methods.method import Flagging, Method
from ..problem.problem import Problem
from ..solver.phases.orders import spread
from ..solver.progress import Progress
from ..solver.result import Result
from ..solver.run import run_solve
from ..solver.settings import Settings
from .corrections import estimate_noise
from .geometry import Geometry, image_shape
from .variation import total_variation

_SWEEPS_BY_VIEW, _SWEEPS_AT_ONCE, _SWEEPS_WITH_TV = 8, 150, 40


class Group(NamedTuple):
    images: np.ndarray  # (slice, row, column)
    residuals: np.ndarray  # (slice, sweep), relative to the data; NaN once a slice has stopped
    backend: str  # "checkpoint" for a group that was found finished


@dataclass(frozen=True)
class _Cooling:
    """Full steps first, then ever shorter ones, which average the noise of the views."""

    rate: float

    def __call__(self, sweep: int) -> float:
        return 1 / (1 + self.rate * sweep)


@dataclass(frozen=True)
class _ByAngle:
    """The spread order, for views that were not taken in the order of their angles."""

    views: tuple[int, ...]

    def __call__(self, sweep: int) -> tuple[int, ...]:
        return self.views


def scan_method(
    method: str | Method, geometry: Any, detectors: int, with_tv: bool
) -> Method | None:
    """A named method, set up for a scan: a block is a view, and neighbours are kept apart."""
    if isinstance(method, Method) or method == "auto":
        return presets.resolve(method, 0)
    make = presets.PRESETS[_checks.choice("method", method, presets.PRESETS)]
    parts: dict[str, Any] = {"relaxation": _Cooling(0.05 if with_tv else 0.5)}
    if method in presets.BLOCKED:
        parts["order"] = "spread"
        if isinstance(geometry, Geometry) and len(set(np.sign(np.diff(geometry.angles))) - {0}) > 1:
            by_angle = np.argsort(geometry.angles)[spread(len(geometry.angles))]
            parts["order"] = _ByAngle(tuple(by_angle.tolist()))
        return replace(make(detectors, **parts), name=method)
    if make().blocks is None:
        return make()
    return replace(make(order="shuffled", **parts), name=method)


@dataclass
class Recipe:
    """The checked options of `reconstruct`."""

    size: tuple[int, int]
    method: Method | None
    sweeps: int
    bounds: tuple[Any, Any] | None
    noise: float | str | None
    slab: float
    discrepancy: float | None
    tv: float
    settings: Settings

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
        tv: float = 0.0,
    ) -> "Recipe":
        size = _image_size(geometry, problem, sinogram_shape, size)
        tv = _checks.number("tv", float(tv) if isinstance(tv, bool) else tv)
        chosen = scan_method(method, geometry, sinogram_shape[1], tv > 0)
        if flagging:
            if chosen is None or noise is None:
                raise InputError("flagging needs a noise level, and a method other than auto")
            chosen = replace(chosen, flagging=Flagging(0.0, 2))
        if sweeps is None:
            by_view = chosen is not None and chosen.blocks is not None
            sweeps = (_SWEEPS_WITH_TV if tv else _SWEEPS_BY_VIEW) if by_view else _SWEEPS_AT_ONCE
        if noise is not None and not (isinstance(noise, str) and noise == "auto"):
            noise = _checks.number("noise (or 'auto')", noise)
        return cls(
            size,
            chosen,
            _checks.integer("sweeps", sweeps, 1),
            _bounds(size, nonnegative, upper, support),
            noise,
            _checks.number("slab", slab),
            None if discrepancy is None else _checks.number("discrepancy", discrepancy),
            tv,
            settings,
        )

    def solve(
        self, problem: Problem, sinograms: np.ndarray, checkpoint: Any = None, tick: Any = None
    ) -> Result:
        """``tick`` is called after every sweep."""
        b = sinograms.reshape(len(sinograms), -1).astype(np.float64)
        lower = upper = b
        known, enough = np.isfinite(b), None
        if self.noise is not None:
            sigma = (
                estimate_noise(sinograms) if self.noise == "auto" else np.full(len(b), self.noise)
            )
            lower, upper = b - self.slab * sigma[:, None], b + self.slab * sigma[:, None]
            if self.discrepancy is not None:
                enough = self.discrepancy * sigma * np.sqrt(known.sum(axis=1) * _tail(self.slab))
        if not known.all():
            lower, upper = np.where(known, lower, -np.inf), np.where(known, upper, np.inf)

        def after_sweep(progress: Progress) -> Any:
            if tick:
                tick()
            return None if enough is None else progress.residual <= enough

        settings = replace(
            self.settings,
            max_sweeps=self.sweeps,
            checkpoint=checkpoint,
            measures=False,
            callback=after_sweep if tick or enough is not None else None,
            perturbation=total_variation(self.size, self.tv, self.sweeps) if self.tv else None,
        )
        posed = problem.replace(lower=lower, upper=upper, bounds=self.bounds)
        return run_solve(posed, self.method, None, settings)


def _tail(k: float) -> float:
    """The mean of (|e| - k)^2 over |e| > k, for standard Gaussian e: what noise leaves outside
    a slab of k deviations."""
    return (1 + k * k) * math.erfc(k / 2**0.5) - k * (2 / math.pi) ** 0.5 * math.exp(-k * k / 2)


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
        size = geometry.size if size is None else size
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
