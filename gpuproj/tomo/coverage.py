"""How much each ray counts in filtered back-projection, so that every line counts once in all."""

from typing import NamedTuple

import numpy as np

from .beam import Beam

_TURN = 2 * np.pi
# A gap between views is a missing wedge if it is wider than both of these.
_WEDGE, _WEDGE_IN_USUAL_GAPS = np.radians(20), 2.5
_LEAST_TAPER = np.radians(10)
_SAME_ANGLE = 1e-4  # radians


class _Arcs(NamedTuple):
    """The angles that the views stand for."""

    widths: np.ndarray  # for each view
    ends: np.ndarray  # (arc, 2), anticlockwise; there are none if the views go all the way round


def ray_weights(beam: Beam) -> np.ndarray:
    """(view, detector), in radians. A line can be seen from its two ends, which then share it.

    The shares change smoothly towards the ends of the scan and of the detector, as Parker's and
    Wang's do, since the filter would turn a step into a streak.
    """
    angles, columns = beam.angles, np.arange(beam.detectors)
    arcs = _arcs_of(angles, _TURN)
    leans = np.arctan(beam.offsets(columns) / beam.source_distance) if beam.is_fan else np.zeros(1)
    taper = max(2 * abs(leans).max(), _LEAST_TAPER)
    here, mirrored = (_within_detector(beam, at) for at in (columns, 2 * beam.center - columns))
    own = here * _within_arcs(arcs, angles[:, None], taper)
    opposite = mirrored * _within_arcs(arcs, angles[:, None] + np.pi - 2 * leans, taper)
    weights = arcs.widths[:, None] * own / (own + opposite)
    if beam.is_fan:
        return weights
    # As far as a parallel view is its opposite's mirror image, they fill each other's gaps.
    likeness = np.minimum(here, mirrored) / np.maximum(here, mirrored)
    return weights + likeness * (_arcs_of(angles, np.pi).widths[:, None] - weights)


def view_widths(angles: np.ndarray) -> np.ndarray:
    """The part of a whole turn that each view stands for, in radians."""
    return _arcs_of(angles, _TURN).widths


def has_missing_wedge(beam: Beam) -> bool:
    """Whether a wide range of directions is seen from neither side."""
    return len(_arcs_of(beam.angles, np.pi).ends) > 0


def is_seen_from_opposite(beam: Beam, column: int) -> bool:
    """Whether, in a whole turn, the detector's other side sees well beyond this column."""
    room = min(2 * beam.center - column, beam.detectors - 1 - (2 * beam.center - column))
    return room > 0.1 * beam.detectors and not len(_arcs_of(beam.angles, _TURN).ends)


def _arcs_of(angles: np.ndarray, period: float) -> _Arcs:
    """Each view reaches halfway to its neighbours, but not into a missing wedge."""
    steps = round(period / _SAME_ANGLE)
    _, first, place, repeats = np.unique(
        np.rint(angles / period * steps) % steps,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    distinct = angles[first]
    following = np.roll(distinct, -1)
    gaps = (following - distinct) % period if len(distinct) > 1 else np.array([period])
    usual = min(np.sort(gaps)[(len(gaps) - 1) // 2], np.pi)
    is_wedge = gaps > max(_WEDGE, _WEDGE_IN_USUAL_GAPS * usual)
    reach = np.where(is_wedge, usual, gaps) / 2
    widths = (reach + np.roll(reach, 1)) / repeats
    starts, stops = (following - reach)[is_wedge], (distinct + reach)[is_wedge]
    return _Arcs(widths[place], np.stack([starts, np.roll(stops, -1)], axis=1))


def _within_arcs(arcs: _Arcs, angles: np.ndarray, taper: float) -> np.ndarray:
    within = np.full(angles.shape, 0.0 if len(arcs.ends) else 1.0)
    for start, stop in arcs.ends:
        along = (angles - start) % _TURN
        within += _rising(np.minimum(along, (stop - start) % _TURN - along) / taper)
    return within


def _within_detector(beam: Beam, columns: np.ndarray) -> np.ndarray:
    to_edge = np.minimum(columns + 0.5, beam.detectors - 0.5 - columns)
    # The further the axis is off the middle, the more of the overlap is used for the change.
    overlap = 2 * min(beam.center + 0.5, beam.detectors - 0.5 - beam.center)
    taper = max(min(overlap, beam.detectors - overlap), 0.1 * beam.detectors)
    return _rising(to_edge / taper)


def _rising(t: np.ndarray) -> np.ndarray:
    """Smoothly from 0 at 0 to 1 at 1."""
    return np.sin(np.pi / 2 * t.clip(0, 1)) ** 2
