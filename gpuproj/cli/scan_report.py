"""What ``gpuproj reconstruct`` says and draws."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .common import say

if TYPE_CHECKING:
    from ..tomo.cone.volume import Volume
    from ..tomo.groups import Groups
    from ..tomo.recipe import Group, Recipe
    from ..tomo.scan import Scan

_MOST_NAMES = 6


def say_what_was_read(file: Path, scan: "Scan", has_geometry: bool) -> None:
    say(f"{file.name}: {repr(scan)[7:-1]}")
    if unused := scan._stored.passed_over:
        more = f" and {len(unused) - _MOST_NAMES} more" if len(unused) > _MOST_NAMES else ""
        say(f"passed over: {', '.join(unused[:_MOST_NAMES])}{more}")
    if scan.left_out:
        say(f"left out: {', '.join(f'{flaw} ({n})' for flaw, n in scan.left_out.items())}")
    for option, text in scan.assumptions.items():
        if has_geometry or option not in ("fan", "angles"):
            say(f"assumed: {text} (--{option})")


def say_what_the_data_decide(recipe: "Recipe", what: str) -> None:
    if recipe.stops_by_data:
        say(f"assumed: {what} stops when its residual reaches the noise or levels off (--sweeps)")
    if recipe.kind == "tv auto" and not isinstance(recipe.noise, float):
        say("assumed: each ray's noise and the strength of tv, from the data (--noise)")


class Watch:
    """Passes the images on, and keeps what the report and the preview need."""

    def __init__(self, slices: range, recipe: "Recipe") -> None:
        self.slices, self.recipe = slices, recipe
        thirds = {slices[len(slices) // 3], slices[2 * len(slices) // 3]}
        self.shown: dict[int, Any] = dict.fromkeys(sorted(thirds))
        self.residuals: list[np.ndarray] = []
        self.backends: list[str] = []

    def images(self, groups: Iterable["Group"]) -> Iterator[np.ndarray]:
        for group in groups:
            self.residuals.append(group.residuals)
            for image in group.images:
                if (number := self.slices[len(self.backends)]) in self.shown:
                    self.shown[number] = image.copy()
                self.backends.append(group.backend)
                yield image

    def report(self) -> None:
        if resumed := self.backends.count("checkpoint"):
            say(f"resumed: {resumed} slices were already finished")
        where = "+".join(sorted(set(self.backends) - {"checkpoint"})) or "no backend"
        say(summary(self.recipe, where, np.concatenate(self.residuals)))

    def draw(self, path: Path, groups: "Groups | Volume") -> None:
        from ..tomo import preview

        last = max(self.shown)
        fit = groups.fit(last, self.shown[last])
        images = {f"slice {number}": image for number, image in self.shown.items()}
        preview.draw(path, images, np.concatenate(self.residuals), fit)


def summary(recipe: "Recipe", backend: str, residuals: np.ndarray) -> str:
    """Of how the sweeps went."""
    if recipe.kind == "fbp":
        return f"{recipe.label} on {backend}"
    sweeps = np.isfinite(residuals).sum(axis=1)
    last = np.nan_to_num(residuals[np.arange(len(sweeps)), sweeps - 1])
    made = " to ".join(map(str, sorted({sweeps.min(), sweeps.max()})))
    made += " sweep" if made == "1" else " sweeps"
    if recipe.stops_by_data and sweeps.max() < recipe.sweeps:
        made = f"stopped by the data after {made}"
    elif recipe.stops_by_data:
        made += f" (it stops by the data, or after {recipe.sweeps})"
    return f"{recipe.label} on {backend}: {made}, relative residual up to {last.max():.3g}"
