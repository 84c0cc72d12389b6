"""Objects that reach beyond the image, or beyond the detector. Sweeps would pile all that lies
outside into the image's border, and a filter would make a bright rim of a view's sudden end."""

import math
from typing import Any

import numpy as np

from .beam import Beam
from .corrections import finite
from .coverage import is_seen_from_opposite
from .noise import Noise

# The rays that miss the image show an object if their mean square is above both of these.
_TIMES_THE_NOISE, _SHARE_OF_ALL_RAYS = 1.5, 4e-4
_CUT_OFF = 0.05  # of the largest integrals: an edge of the detector with more is in the object
_ARCS = 8  # of views; an object may leave the detector in only some
_FEWEST_DETECTORS = 24
_REACHES = (1.25, 1.5, 2.0)  # in fields of view. They are few, so that slices can share a grid


def wider_side(beam: Beam) -> float:
    """From the axis to the detector's farther edge, in columns."""
    return max(beam.center + 0.5, beam.detectors - 0.5 - beam.center)


def field_of_view(beam: Beam) -> float:
    """The radius, in pixels, of the circle that the detector's farther edge touches."""
    offset = wider_side(beam) * beam.pitch
    return float(offset / math.hypot(1, offset / beam.source_distance))


def reach_of(beam: Beam, sinogram: np.ndarray) -> float:
    """How far the object extends, in fields of view. It is 1 if the detector sees all of it."""
    if beam.detectors < _FEWEST_DETECTORS:
        return 1.0
    views = finite(sinogram[:: len(sinogram) // 128 + 1])
    sides = {0: views, beam.detectors - 1: views[:, ::-1]}
    return max(
        1.0 if is_seen_from_opposite(beam, edge) else _reach(inwards, abs(edge - beam.center))
        for edge, inwards in sides.items()
    )


def _reach(views: np.ndarray, to_axis: float) -> float:
    """Beyond column 0."""
    band = views.shape[1] // 12
    edges = views[:, 0]
    scatter = np.median(abs(np.diff(edges))) if len(edges) > 1 else 0.0
    arcs = np.array_split(views, min(_ARCS, len(views)))
    profile = max((arc.mean(axis=0) for arc in arcs), key=lambda profile: profile[0])
    by_chance = 4 * scatter / math.sqrt(len(arcs[0]))
    if profile[0] <= max(_CUT_OFF * abs(views).max(), by_chance):
        return 1.0
    # An even disc of radius R has the slope p u / (R^2 - u^2) where it has the height p.
    rise = max(profile[band] - profile[0], 1e-6 * profile[0]) / band * max(to_axis, 1)
    radius = math.sqrt(1 + profile[0] / rise)
    return next((reach for reach in _REACHES if radius <= 1.1 * reach), _REACHES[-1])


def columns_beyond(beam: Beam, reach: float) -> int:
    """For which a view goes on, on the detector's narrower side."""
    return 0 if reach == 1 else math.ceil((reach + 1) * wider_side(beam)) - beam.detectors


def continuation(beam: Beam, reach: float, columns: np.ndarray) -> np.ndarray:
    """The height of a view in columns beyond the detector, over that at its nearer edge. It falls
    as the shadow of a disc does."""
    radius = reach * wider_side(beam)
    here, edge = (c - beam.center for c in (columns, columns.clip(0, beam.detectors - 1)))
    return np.sqrt((radius**2 - here**2).clip(0) / (radius**2 - edge**2))


def shows_outside(sinogram: np.ndarray, misses_image: np.ndarray) -> bool:
    """Whether the rays that miss the image meet an object."""
    is_known, squares = np.isfinite(sinogram), sinogram.astype(np.float64) ** 2
    if not (outside := squares[misses_image & is_known]).size:
        return False
    return bool(stands_out(outside.mean(), squares[is_known].mean(), Noise.of(sinogram)))


def stands_out(mean_square: Any, of_all_rays: float, noise: Noise) -> Any:
    """Whether some rays meet an object."""
    return mean_square > max(_SHARE_OF_ALL_RAYS * of_all_rays, _TIMES_THE_NOISE * noise.in_air)


def margins(beam: Beam, reach: float) -> tuple[int, int]:
    """The rows and columns to add on each side, for an image that holds so many fields of view."""
    radius = reach * field_of_view(beam)
    top, left = (max(math.ceil(radius - side / 2), 0) for side in beam.size)
    while math.hypot(beam.size[0] / 2 + top, beam.size[1] / 2 + left) > beam.source_distance:
        top, left = max(top - 1, 0), max(left - 1, 0)  # the source must stay outside
    return top, left
