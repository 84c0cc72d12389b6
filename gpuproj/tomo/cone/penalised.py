"""``tv="auto"`` on slabs. It has the steps and the constants of `tomo.penalised`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._arrays import Array, namespace, to_host
from .. import penalised
from ..noise import Noise
from ..recipe import Recipe
from ..variation import Smoother
from . import feldkamp
from .slabs import Slab, Slabs, add_backprojection
from .squares import Squares
from .views import Chunk, Views

_FLOWS = ("down", "right", "along")


class Penalised:
    """Each block of the views is a subset."""

    state = ("x", "ahead", *_FLOWS)

    def __init__(self, slabs: Slabs, views: Views, recipe: Recipe, is_resumed: bool) -> None:
        """The weights depend on the start, so that is made even if it ``is_resumed``."""
        self.slabs, self.views = slabs, views
        noise = Noise(recipe.noise**2, 0) if isinstance(recipe.noise, float) else views.noise
        feldkamp.quiet_start(slabs, views, noise.mean_variance(views.sample))
        level = self._mean_over_object(_sizes) or 1.0
        for chunk in views:
            values = feldkamp.mended(to_host(chunk.values[:]).copy())
            weights = penalised.ray_weights(values.reshape(-1, values.shape[2]), noise, level)
            views.with_weights(chunk, weights.reshape(values.shape))
        views.move_to(slabs.xp)

        for chunk in views:
            self._add_back(chunk, chunk.weights[:])
        self._strength = float(penalised.strength_for(level, self._mean_over_object(_information)))
        self._find_step_lengths()
        self._squares = Squares(slabs.xp, views)
        self._channel, self._replay = slabs.channel(), slabs.replay()

    def _mean_over_object(self, work: Callable[..., Array]) -> float:
        weighted, total = to_host(sum(self.slabs.visit(work, ["x"], ["g"])))
        return float(weighted / (total or 1))

    def _share(self, subset: list[Chunk]) -> float:
        """Of all the views that are known."""
        is_known = self.views.is_known
        return max(sum(is_known[c.numbers].sum() for c in subset), 1) / max(is_known.sum(), 1)

    def _add_back(self, chunk: Chunk, values: Array) -> None:
        self.slabs.visit(add_backprojection, (), ["g"], views=chunk.views, values=values)

    def _find_step_lengths(self) -> None:
        slabs = self.slabs
        for subset in self.views.blocks:
            for chunk in subset:
                self._add_back(chunk, chunk.weights[:] * slabs.project(None, chunk.views))
            share = float(self._share(subset))
            largest = max(map(float, slabs.visit(_keep_larger, (), ["lengths", "g"], share=share)))
        slabs.visit(_set_out, ["x"], ["lengths", "ahead"], largest=largest)

    def sweep(self, number: int) -> np.ndarray:
        inertias = penalised.inertias(number, len(self.views.blocks)).astype(self.views.dtype)
        self._replay(True, partial(self._sweep, self._channel.send(inertias[:, None])))
        return self._squares.on_host()

    def has_ended(self, residuals: np.ndarray) -> bool:
        return False

    @np.errstate(all="ignore")
    def _sweep(self, inertias: Array) -> None:
        slabs = self.slabs
        self._squares.clear()
        for subset, inertia in zip(self.views.blocks, inertias, strict=True):
            for chunk in subset:
                misses, weights = (
                    chunk.values[:] - slabs.project("ahead", chunk.views),
                    chunk.weights[:],
                )
                self._squares.add(misses, weights)
                misses *= weights
                self._add_back(chunk, misses)
            given = {
                "inertia": inertia,
                "strength": self._strength,
                "share": float(self._share(subset)),
            }
            slabs.visit(_advance, ["lengths"], ["g", *self.state], **given)
            slabs.mend_rims("ahead", *_FLOWS)


def _weighted(slab: Slab, values: Array, x: Array) -> Array:
    """The sum of the values times the voxels' sizes, and that of the sizes."""
    sizes = abs(x[..., slab.own])
    by_pixel = (sizes * values[..., slab.own]).sum(axis=2), sizes.sum(axis=2)
    return namespace(x).stack([sums.sum(dtype=np.float64) for sums in by_pixel])


def _sizes(slab: Slab, x: Array, g: Array) -> Array:
    return _weighted(slab, abs(x), x)


def _information(slab: Slab, x: Array, g: Array) -> Array:
    sums = _weighted(slab, g, x)
    g.fill(0)
    return sums


def _keep_larger(slab: Slab, lengths: Array, g: Array, share: float) -> Array:
    g /= share
    namespace(g).maximum(lengths, g, out=lengths)
    g.fill(0)
    return lengths.max()


def _set_out(slab: Slab, x: Array, lengths: Array, ahead: Array, largest: float) -> None:
    lengths[...] = penalised.step_lengths(lengths, namespace(x).asarray(largest))
    ahead[...] = x


def _advance(
    slab: Slab,
    lengths: Array,
    g: Array,
    x: Array,
    ahead: Array,
    inertia: Array,
    strength: float,
    share: float,
    **flows: Array,
) -> None:
    g *= lengths
    g /= share
    g += ahead
    reaches = (strength * lengths).reshape(1, -1)
    smoother = Smoother(slab.backend, reaches, [flows[name][None] for name in _FLOWS], slab.limits)
    near = smoother.near(g.reshape(1, -1)).reshape(x.shape)
    penalised.carry_on(near, x, inertia, ahead)
    x[...] = near
    g.fill(0)
