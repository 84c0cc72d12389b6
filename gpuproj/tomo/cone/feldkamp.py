"""Feldkamp, Davis and Kress's filtered back-projection: each detector row is filtered as a fan's,
and smeared back along its own tilted fan."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from ..._arrays import Array, place, to_host
from ..beam import Beam
from ..corrections import mend
from ..filtering import FILTERS, RampFilter, Window
from ..overhang import reach_of
from ..start import quiet_windows
from .products import products_for
from .slabs import Slab, Slabs
from .views import Views

_LINES_AT_ONCE = 2048


def plain(slabs: Slabs, views: Views, filter: str) -> None:
    """Adds to "x". Beyond the detector's rows the views are zero."""
    _add(slabs, views, lambda beam: FILTERS[filter], repeats_ends=False)
    slabs.visit(_confine, changed=["x"])


def quiet_start(slabs: Slabs, views: Views, variance: float) -> None:
    """Adds to "x", with a filter made for the data. The sample is taken to go on beyond the
    detector's rows, wherever some view can put that right."""

    def window_for(beam: Beam) -> Window:
        rows = mended(views.sample[:, views.is_known])
        powers = (rows.astype(np.float64) ** 2).sum(axis=(1, 2))
        shares = powers / powers.sum() if 0 < powers.sum() < np.inf else np.ones(len(rows))
        windows = quiet_windows(beam, rows, np.full(len(rows), variance))
        return lambda frequencies: shares @ windows(frequencies)

    _add(slabs, views, window_for, repeats_ends=True)
    slabs.visit(_clear_unseen, changed=["x"], rows=slabs.cone.rows)
    slabs.visit(_confine, changed=["x"])


def _add(
    slabs: Slabs, views: Views, window_for: Callable[[Beam], Window], repeats_ends: bool
) -> None:
    if not views.is_known.any():
        return
    cone, dtype = slabs.cone, views.dtype
    beam = cone.beam.of_views(np.flatnonzero(views.is_known))
    reach = max(reach_of(beam, sinogram) for sinogram in views.sample[:, views.is_known])
    ramp = RampFilter(beam, [reach], dtype, slabs.backend.threads)
    (response,) = ramp.responses(window_for(beam), 1)
    cosines, places = (1 / cone.secants()).astype(dtype), np.cumsum(views.is_known) - 1
    wide = cone.beam._replace(detectors=ramp.wide.detectors, center=ramp.wide.center)
    for chunk in views:
        is_known = views.is_known[chunk.numbers]
        if not is_known.any():
            continue
        known = chunk.numbers[is_known]
        values = mended(to_host(chunk.values[:]).compress(is_known, axis=1))
        values *= cosines[:, None]
        values *= ramp.weights[places[known]]
        lines = values.reshape(-1, beam.detectors)
        filtered = np.zeros((len(lines), wide.detectors), dtype)
        for first in range(0, len(lines), _LINES_AT_ONCE):
            some = slice(first, first + _LINES_AT_ONCE)
            ramp.apply(lines[some], reach, response, filtered[some])
        given = {"views": known.astype(np.int32), "values": filtered.reshape(*values.shape[:2], -1)}
        slabs.visit(_smear, (), ["x"], wide=wide, repeats_ends=repeats_ends, **given)


def mended(values: np.ndarray) -> np.ndarray:
    """In place. Gaps are bridged along the row, and whole rows from those above and below."""
    for lines in (values, values.transpose(1, 2, 0)):
        if not (is_known := np.isfinite(lines)).all():
            mend(lines, {"NaN": ~is_known}, Counter())
        else:
            return values
    return np.nan_to_num(values, copy=False)


def _smear(
    slab: Slab, x: Array, views: Array, values: Array, wide: Beam, repeats_ends: bool
) -> None:
    products = products_for(slab.backend, slab.cone.with_beam(wide), slab.dtype)
    products.smear(views, values, x, repeats_ends)


def _clear_unseen(slab: Slab, x: Array, rows: range) -> None:
    """The voxels that these rows miss even from across the axis."""
    cone, beam = slab.cone, slab.cone.beam
    up, across = (np.arange(side) - (side - 1) / 2 for side in beam.size)
    steepest = beam.pitch * (1 + np.hypot(up[:, None], across) / beam.source_distance)
    flattest = 2 * beam.pitch - steepest
    lowest, highest = (
        pick(*((row - cone.center_row) * climb for climb in (steepest, flattest))) + margin
        for pick, row, margin in ((np.minimum, rows[0], -1), (np.maximum, rows[-1], 1))
    )
    xp = slab.backend.xp
    heights = place(xp, np.array(cone.slices) - cone.center_slice)
    x *= place(xp, lowest[..., None]) < heights
    x *= place(xp, highest[..., None]) > heights


def _confine(slab: Slab, x: Array) -> None:
    if slab.box:
        slab.box.confine(x)
