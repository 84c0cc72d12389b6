"""SART on slabs, for blocks of whole views. Unlike the general solver, it keeps only the volume,
and a value and a weight for each ray."""

from functools import partial

import numpy as np

from ... import _checks
from ..._arrays import Array, namespace, place, reciprocal
from ...methods import select, steps
from ...methods.method import Method
from ...solver.phases.orders import spread
from .. import round_edges
from ..products import reciprocal_of_lengths
from ..recipe import Recipe
from ..sweeping import enough_for, has_ended
from ..variation import Descent, total_variation
from . import feldkamp
from .products import move_by_mean
from .slabs import Slab, Slabs, add_backprojection
from .squares import Squares
from .views import Chunk, Views


def runs_on_slabs(method: Method) -> bool:
    """If its blocks are whole views."""
    is_plain = type(method.step) is steps.Project and type(method.select) is select.All
    has_extras = method.flagging or method.momentum or method.extrapolate or method.strings
    has_order = callable(method.order) or method.order in ("cyclic", "spread")
    is_sart = method._kind == "sart" and method.box == "clip"
    return is_sart and is_plain and has_order and not (has_extras or method._has_step_schedule)


class Sweeps:
    state = ("x",)  # from which it can go on

    def __init__(self, slabs: Slabs, views: Views, recipe: Recipe, is_resumed: bool) -> None:
        assert recipe.method
        self.slabs, self.views, self.recipe, self.method = slabs, views, recipe, recipe.method
        xp, deviation = slabs.xp, views.deviation(recipe.noise)
        if recipe.starts_from_fbp and not is_resumed:
            feldkamp.quiet_start(slabs, views, deviation**2)
        rays = 0
        for chunk in views:
            views.with_weights(chunk, reciprocal_of_lengths(slabs.project(None, chunk.views)))
            rays += int(np.count_nonzero(chunk.weights[:]))
        views.move_to(xp)
        self._leeway = place(xp, _leeway(views, recipe, deviation))
        self._enough = enough_for(recipe, np.array(deviation), np.array(rays))
        self._squares = Squares(xp, views)
        self._channels = [slabs.channel() for _ in range(2)]
        self._replays = [slabs.replay() for _ in range(2)]

    def sweep(self, number: int) -> np.ndarray:
        """Gives `Squares.on_host`."""
        dtype = self.views.dtype
        if self.recipe.tv and number:
            steering = total_variation(1, self.recipe.tv, self.recipe.sweeps)
            lengths = self._channels[0].send(steering._lengths(np.array([number - 1])))
            self._replays[0](True, partial(self._perturb, lengths))
        order = self._order(number)
        relaxation = self._channels[1].send(np.array([self.method._relaxation(number)], dtype))
        self._replays[1](order.tobytes(), partial(self._sweep, order, relaxation))
        return self._squares.on_host()

    def has_ended(self, residuals: np.ndarray) -> bool:
        """From those of all its sweeps."""
        if self._enough is None:
            return False
        before = residuals[-2] if len(residuals) > 1 else np.inf
        return bool(has_ended(residuals[-1], before, self._enough, self.recipe.stops_by_data))

    def _order(self, sweep: int) -> np.ndarray:
        order, count = self.method.order, len(self.views.blocks)
        if callable(order):
            return _checks.indices(f"order({sweep})", [*order(sweep)], count)
        return spread(count) if order == "spread" else np.arange(count)

    def _sweep(self, order: np.ndarray, relaxation: Array) -> None:
        slabs = self.slabs
        self._squares.clear()
        for block in (self.views.blocks[number] for number in order):
            for chunk in block:
                given = {"views": chunk.views, "values": self._multiples(chunk)}
                if len(block) == 1:
                    slabs.visit(_step, (), ["x"], length=relaxation, **given)
                else:
                    slabs.visit(_gather, (), ["g", "sums"], **given)
            if len(block) > 1:
                slabs.visit(_move, (), ["x", "g", "sums"], length=relaxation)

    @np.errstate(all="ignore")
    def _multiples(self, chunk: Chunk) -> Array:
        """Of the rays, in g."""
        xp, weights = self.slabs.xp, chunk.weights[:]
        misses = self.slabs.project("x", chunk.views)
        xp.subtract(chunk.values[:], misses, out=misses)
        if self._leeway is not None:
            misses -= xp.minimum(xp.maximum(misses, -self._leeway), self._leeway)
        self._squares.add(misses, weights)
        misses *= weights
        return misses

    def _perturb(self, lengths: Array) -> None:
        """As `Perturber` does, with the norms gathered from all the slabs."""
        slabs, xp = self.slabs, self.slabs.xp
        # One slab lies on a GPU, whose kernels need far fewer passes over it. On the cpu they gain
        # little, and would round a lone slab otherwise than several.
        if xp is not np:
            slabs.visit(_descend_alone, (), ["x"], lengths=lengths)
            return
        for length in lengths:
            peak = xp.stack(slabs.visit(_peak, ["x"])).max(axis=0)
            of_x, of_direction = xp.sqrt(sum(slabs.visit(_find_descent, ["x"], ["g"], peak=peak)))
            multiple = length * of_x * reciprocal(of_direction[None])
            slabs.visit(_descend, (), ["x", "g"], length=multiple.astype(slabs.dtype))
            slabs.mend_rims("x")


def _leeway(views: Views, recipe: Recipe, deviation: float) -> np.ndarray | None:
    """By which a ray may miss its value."""
    if recipe.noise is not None:
        return np.array([recipe.slab * deviation], views.dtype)
    if not recipe.stops_by_data:
        return None
    deviations = np.full(len(views.mean_view), deviation)
    return round_edges.leeway(views.mean_view[:, None], deviations)[:, None].astype(views.dtype)


def _step(slab: Slab, x: Array, views: Array, values: Array, length: Array) -> None:
    slab.products.sart_step(views, values, x, length, slab.box)


def _gather(slab: Slab, g: Array, sums: Array, views: Array, values: Array) -> None:
    add_backprojection(slab, views, values, g)
    add_backprojection(slab, views, namespace(values).ones_like(values), sums)


def _move(slab: Slab, x: Array, g: Array, sums: Array, length: Array) -> None:
    move_by_mean(x, g, sums, length, slab.box)
    g.fill(0)
    sums.fill(0)


def _descend_alone(slab: Slab, x: Array, lengths: Array) -> None:
    Descent(x.shape).take_steps(slab.backend, x.reshape(1, -1), slab.limits, lengths, relative=True)


def _peak(slab: Slab, x: Array) -> Array:
    return namespace(x).maximum(x.max(), -x.min()).reshape(1)


def _find_descent(slab: Slab, x: Array, g: Array, peak: Array) -> Array:
    """Gives the sums of the squares of x and of the direction."""
    g[...] = Descent(x.shape).at(slab.backend, x.reshape(1, -1), peak).reshape(x.shape)
    by_pixel = ((array[..., slab.own] ** 2).sum(axis=2) for array in (x, g))
    return namespace(x).stack([sums.sum(dtype=np.float64) for sums in by_pixel])


def _descend(slab: Slab, x: Array, g: Array, length: Array) -> None:
    g *= length
    x += g
    g.fill(0)
    if slab.box:
        slab.box.confine(x)
