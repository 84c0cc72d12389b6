"""Whether to doubt the images, and why."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._doubts import doubt
from .noise import MEDIAN_SIZE
from .recipe import Group, Recipe

# A fit is poor if its residual is so many times what should be left of the data. That is its noise;
# a share of its finest detail, which square pixels miss; and a share of the volume's strongest
# slice for what no model here has: beam hardening, scatter, and a beam that drifts.
_TIMES_THE_NOISE, _SHARE_OF_DETAIL, _SHARE_OF_THE_DATA = 2.0, 0.6, 0.02
_MOST_BLUR = 4  # times by which a scintillator hides noise from differences along the detector
_STILL_FALLING = 0.85  # of the residual in the sweep before
_STEADY = 0.5  # of its fall in the first half of the sweeps, for that in the second
MOST_MASKED = 0.5
_BLACK = 0.95  # of the pixels
_OF_NOISE_ALONE = 0.64  # its negative half has 0.71 of the root mean square


@dataclass
class _Slice:
    number: int
    unsteadiness: float  # of the views' totals, over their mean
    size: float  # of its integrals, as a root mean square; and so are the next three
    negative: float
    unfit: float  # noise and detail
    residual: float = np.nan  # NaN if the last sweep still gained much
    is_slow: bool = False  # the method gains little in a sweep, but has not levelled off
    at_zero: float = 0.0  # the share of its pixels
    at_upper: float = 0.0

    @property
    def is_black(self) -> bool:
        return self.at_zero == 1 or (
            self.at_zero > 0 and self.negative > _OF_NOISE_ALONE * self.size
        )

    @classmethod
    def of(cls, number: int, sinogram: np.ndarray) -> "_Slice":
        measured = np.flatnonzero(np.isfinite(sinogram).any(axis=1))
        chosen = measured[:: len(measured) // 64 + 1]
        views = sinogram[chosen].astype(np.float64)
        views[~np.isfinite(views)] = np.nan
        totals = np.nansum(views, axis=1)
        return cls(
            number,
            unsteadiness=totals.std() / abs(totals.mean()) if totals.sum() else 0.0,
            size=_root_mean_square(views),
            negative=_root_mean_square(views.clip(None, 0)),
            unfit=_unfit(sinogram, chosen),
        )


class Verdict:
    """Sees the data and the images of each group, and warns once they are all done."""

    noun, options_of_the_geometry = "slice", "--center, --angles and --fan"

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.slices: dict[int, _Slice] = {}
        self.masked_shares: dict[int, float] = {}  # of each slice's rays

    def see_data(self, numbers: Sequence[int], sinograms: np.ndarray) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # the solve refuses such values
            for number, sinogram in zip(numbers, sinograms, strict=True):
                self.slices[number] = _Slice.of(number, sinogram)
                self.masked_shares[number] = 1 - np.isfinite(sinogram).mean()

    def see_images(self, numbers: Sequence[int], group: Group) -> None:
        upper = np.inf if self.recipe.bounds is None else np.max(self.recipe.bounds[1])
        for number, image, residuals in zip(numbers, group.images, group.residuals, strict=True):
            own = self.slices[number]
            own.residual = own.size * self._final(residuals)
            own.is_slow = self._is_slow(residuals)
            own.at_zero, own.at_upper = (image == 0).mean(), (image >= 0.9999 * upper).mean()

    def warn(self) -> None:
        for message in self._doubts() if self.slices else ():
            doubt(message)

    def _final(self, residuals: np.ndarray) -> float:
        """A residual that is still falling says only that the method needs more sweeps."""
        met = residuals[np.isfinite(residuals)]
        is_level = len(met) > 1 and met[-1] > _STILL_FALLING * met[-2]
        return met[-1] if is_level else np.nan

    def _is_slow(self, residuals: np.ndarray) -> bool:
        """Only a simultaneous method is. Those with blocks level off within a few sweeps."""
        met, method = residuals[np.isfinite(residuals)], self.recipe.method
        if method is None or method.blocks is not None or len(met) < 2:
            return False
        first, middle, last = met[[0, (len(met) - 1) // 2, -1]]
        return bool(last < _STILL_FALLING * middle or middle - last > _STEADY * (first - middle))

    def _doubts(self) -> list[str]:
        slices, doubts = [self.slices[number] for number in sorted(self.slices)], []
        shares = self.masked_shares
        if masked := [number for number in sorted(shares) if shares[number] > MOST_MASKED]:
            doubts.append(
                f"up to {max(shares.values()):.0%} of the data was masked in "
                f"{self._named(masked)}; look for rows with no beam (--slices), NaN, or wrong "
                "--flats or --darks"
            )
        slack = _SHARE_OF_THE_DATA * max(s.size for s in slices)
        poor = [s for s in slices if s.residual > _TIMES_THE_NOISE * np.hypot(s.unfit, slack)]
        if poor:
            doubts.append(self._poor_fit(poor))
        elif not masked and all(s.is_black for s in slices):
            doubts.append(
                "the images are black or only noise: the data show no sample; "
                "check --slices, --kind and --flats"
            )
        return doubts

    def _where_poor(self, numbers: list[int]) -> str:
        return self._named(numbers)

    def _poor_fit(self, poor: list[_Slice]) -> str:
        worst = max(poor, key=lambda s: s.residual)
        where = self._where_poor([s.number for s in poor])
        if worst.at_zero > _BLACK:
            flaw = f"the image is nearly all 0 in {where}"
        else:
            flaw = (
                f"the residual is far above the noise in {where}, at up to "
                f"{worst.residual / worst.size:.0%} of the data"
            )
        return f"{flaw}; {self._likely_cause(worst)}"

    def _likely_cause(self, worst: _Slice) -> str:
        if worst.at_upper > 0.1 * (1 - worst.at_zero) > 0:
            return f"{worst.at_upper:.0%} of the pixels are at their upper bound, so raise --upper"
        if worst.negative > 0.5 * worst.residual and worst.at_zero:
            return (
                "many line integrals are negative, so check --flats and --kind, or give "
                "--allow-negative"
            )
        if worst.is_slow:
            return "the sweeps were still gaining, so give more --sweeps, or use --method sart"
        if self.recipe.has_support:
            return "the sample may reach beyond --support, or --center or --angles may be wrong"
        if worst.unsteadiness > 0.1:
            return (
                "the views' totals differ, so the beam may have changed (--flats), or the stack "
                "may lie another way (--axes, --horizontal)"
            )
        return f"check {self.options_of_the_geometry}, and whether the sample moved"

    def _named(self, numbers: list[int]) -> str:
        if (count := len(self.masked_shares)) == 1:
            return f"the {self.noun}"
        first = f"{self.noun} {numbers[0]}"
        if len(numbers) == 1:
            return first
        return f"{len(numbers)} of {count} {self.noun}s, from {first}"


def _unfit(sinogram: np.ndarray, views: np.ndarray) -> float:
    """What a good fit leaves of these views."""
    before, own, after = (
        sinogram.take(views + k, 0, mode="clip").astype(float) for k in (-1, 0, 1)
    )
    along, across = np.diff(own, 2) / 6**0.5, (before - 2 * own + after) / 6**0.5
    noise = np.clip(_deviation(across), _deviation(along), _MOST_BLUR * _deviation(along))
    return float(np.hypot(noise, _SHARE_OF_DETAIL * _root_mean_square(along)))


def _deviation(values: np.ndarray) -> float:
    """Of the Gaussian noise among them."""
    known = values[np.isfinite(values)]
    return float(np.median(abs(known))) / MEDIAN_SIZE if known.size else 0.0


def _root_mean_square(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt((known**2).mean())) if known.size else 0.0
