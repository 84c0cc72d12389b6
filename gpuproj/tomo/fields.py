"""Flat and dark fields: which of their frames are good, and their value at each view."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._errors import InputError
from .corrections import finite
from .frames import AXES, Frames
from .outliers import without_zingers

_STRAY_LIGHT = 0.02  # of the beam: a dark with more was lit
_SHUT = 0.1  # of the views' signal: a flat with less saw no beam
_DIMMED = 0.85  # of the flats taken with it: a flat with less saw only part of the beam


class Field(NamedTuple):
    frames: Frames
    used: np.ndarray  # the numbers of the good frames
    times: np.ndarray  # for each frame, the number of views taken before it
    drops_zingers: bool = True

    @classmethod
    def of(cls, name: str, stack: Any, data: Frames, times: np.ndarray | None) -> "Field | None":
        if stack is None or 0 in stack.shape:
            return None
        frames = _fitted(name, stack, data)
        count = frames.shape[1]
        return cls(frames, np.arange(count), np.zeros(count) if times is None else times)

    def at(self, rows: range, views: np.ndarray, tally: Counter[str]) -> np.ndarray:
        """(slice, view or 1, detector). Frames taken together are averaged, and a view between
        two such groups has its share of each."""
        values = self.frames.read(rows)
        groups = self.groups()
        means = [self._mean(values[:, group], tally) for group in groups]
        if len(groups) == 1:
            return means[0]
        times = [self.times[group[0]] for group in groups]
        shares = [np.interp(views + 0.5, times, own) for own in np.eye(len(groups))]
        with np.errstate(invalid="ignore"):
            return np.array(shares, np.float32).T @ np.concatenate(means, axis=1, dtype=np.float32)

    def groups(self) -> list[np.ndarray]:
        times = self.times[self.used]
        return [self.used[times == time] for time in np.unique(times)]

    def levels(self, rows: range) -> np.ndarray:
        return levels_of(self.frames.read(rows))

    def _mean(self, frames: np.ndarray, tally: Counter[str]) -> np.ndarray:
        frames = without_zingers(frames, tally) if self.drops_zingers else frames
        with np.errstate(invalid="ignore"):
            return frames.mean(axis=1, keepdims=True, dtype=float)


def levels_of(frames: np.ndarray) -> np.ndarray:
    """For each frame of (slice, frame, detector), that of its bright parts."""
    return np.quantile(finite(frames), 0.9, axis=(0, 2))


def _fitted(name: str, stack: Any, data: Frames) -> Frames:
    _checks.real_type(f"the {name}", stack.dtype)
    (slices, _, width), shape = data.shape, stack.shape
    if len(shape) < 3 and shape[-1:] == (width,):
        stack = np.asarray(stack).reshape((-1, 1, width) if slices == 1 else (1, -1, width))
    for axes in (data.axes, *AXES):
        if len(stack.shape) == 3 and Frames(stack, axes).shape[::2] == (slices, width):
            return Frames(stack, axes)
    raise InputError(f"the {name} have shape {shape}, but a frame is {slices} x {width}")


def good_darks(darks: Field, levels: np.ndarray, view_level: float) -> Field:
    is_dark = levels < 0.98 * view_level
    if is_dark.any():
        usual = np.quantile(levels[is_dark], 0.25, method="lower")
        is_dark &= levels <= usual + max(_STRAY_LIGHT * (view_level - usual), 0.05 * usual)
    return darks._replace(used=np.flatnonzero(is_dark))


def good_flats(flats: Field, signals: np.ndarray, view_signal: float) -> Field:
    """Signals are levels over that of the darks."""
    lit = flats._replace(used=np.flatnonzero(signals > max(_SHUT * view_signal, 0)))
    lit = _parted_at_refills(lit, signals)
    whole = [g[signals[g] >= _DIMMED * np.quantile(signals[g], 0.75)] for g in lit.groups()]
    return lit._replace(used=np.sort(np.concatenate(whole))) if whole else lit


def _parted_at_refills(flats: Field, signals: np.ndarray) -> Field:
    """Flats from just before and after a step in the beam have the same number of views before
    them. Each is like the set on its own side."""
    groups, times = flats.groups(), flats.times.astype(float)
    for earlier, group, later in zip(groups, groups[1:], groups[2:], strict=False):
        before, after = np.median(signals[earlier]), np.median(signals[later])
        is_later = abs(signals[group] - after) < abs(signals[group] - before)
        sides = np.where(is_later, after, before)
        is_step = min(before, after) < _DIMMED * max(before, after)
        if is_step and np.allclose(signals[group], sides, rtol=(1 - _DIMMED) / 3):
            times[group] += np.where(is_later, 0.25, -0.25)
    return flats._replace(times=times)
