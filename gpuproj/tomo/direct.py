"""`fbp`."""

from typing import Any

import numpy as np

from .. import _checks
from .._arrays import to_host
from ..solver.settings import Settings
from .cone.geometry import SINOGRAM_AXES, ConeBeam
from .cone.job import Job
from .cone.volume import Volume
from .filtering import FILTERS, checked_geometry, with_filter
from .geometry import Geometry
from .stacks import Slices

_SLICES_AT_ONCE = 32


def fbp(
    sinograms: Any,
    geometry: Geometry | ConeBeam,
    filter: str = "ramp",
    *,
    backend: str = "auto",
    threads: int | None = None,
) -> Any:
    """Filtered back-projection: images (..., row, column) of sinograms (..., view, detector).

    Rays are weighted for uneven or repeated angles, for a fan and its short scans, and for an axis
    off the detector's middle. Values that are not finite are bridged along the detector, and a
    view with none is left out; a whole sinogram with none gives zeros and a warning. The views of
    an object that is wider than the detector are continued beyond it. The answer's type and memory
    are as in `ParallelBeam.project`.

    For a `ConeBeam` it is Feldkamp's, and gives volumes (..., slice, row, column) of
    (..., detector row, view, column).

    Parameters
    ----------
    filter
        From the sharpest to the quietest: ``"ramp"``, ``"shepp-logan"``, ``"cosine"``,
        ``"hamming"`` or ``"hann"``.
    backend, threads
        As in `solve`.
    """
    _checks.choice("filter", filter, FILTERS)
    settings = Settings(backend=backend, threads=threads)
    if isinstance(geometry, ConeBeam):
        return _of_a_cone(sinograms, geometry, filter, settings)
    beam = checked_geometry(geometry, "fbp")._beam
    stack = Slices.of("sinograms", sinograms, geometry._sinogram_shape, "(view, detector)")
    stack.doubt_blanks()
    chosen = stack.backend(settings, beam)
    values = stack.vectors.reshape(-1, *geometry._sinogram_shape)
    images = chosen.xp.empty((len(values), geometry.shape[1]), values.dtype)
    for first in range(0, len(values), _SLICES_AT_ONCE):
        some = slice(first, first + _SLICES_AT_ONCE)
        images[some] = with_filter(chosen, beam, to_host(values[some]), filter)
    return stack.answer(images, geometry.size)


def _of_a_cone(sinograms: Any, geometry: ConeBeam, filter: str, settings: Settings) -> Any:
    shape, slices = geometry._sinogram_shape, geometry.size[0]
    stack = Slices.of("sinograms", sinograms, shape, SINOGRAM_AXES)
    stack.doubt_blanks()
    settings.dtype = stack.vectors.dtype
    job = Job.of(geometry, shape, settings, method="fbp", filter=filter)
    volumes = np.empty((len(stack.vectors), *geometry.size), job.dtype)
    for volume, values in zip(volumes, stack.vectors, strict=True):
        done = 0
        for group in Volume(values.reshape(shape), range(slices), job):
            volume[done : done + len(group.images)] = group.images
            done += len(group.images)
    return stack.answer(volumes, geometry.size)
