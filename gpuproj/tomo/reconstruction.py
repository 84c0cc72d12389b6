"""`reconstruct`."""

from typing import Any

import numpy as np

from .. import _checks, _files
from .._arrays import namespace, place
from .._doubts import doubt
from .._errors import InputError, Interrupted
from ..methods.method import Method
from ..solver.settings import Settings
from .cone.geometry import ConeBeam
from .folder import is_of_version_1
from .posing import pose
from .scan import Scan


def reconstruct(
    sinograms: Any,
    geometry: Any,
    method: str | Method = "sart",
    *,
    sweeps: int | None = None,
    size: int | tuple[int, int] | None = None,
    nonnegative: bool = True,
    upper: float | None = None,
    support: Any = None,
    noise: float | str | None = None,
    slab: float = 1.0,
    discrepancy: float | None = 1.0,
    flagging: bool = False,
    tv: float | str = 0.0,
    out: Any = None,
    backend: str = "auto",
    dtype: Any = None,
    threads: int | None = None,
    max_memory: int | str | None = None,
    checkpoint: _files.PathLike | None = None,
    client: Any = None,
    progress: bool = False,
    filter: str = "ramp",
) -> Any:
    """Reconstruct images from sinograms.

    They hold attenuation per pixel, as (slice, row, column), or as one image for one sinogram.
    Slices run as batches, in groups sized to the memory, and are read as they are needed. A
    cone's volume is one problem, which is cut into slabs if it does not fit.

    Parameters
    ----------
    sinograms
        Line integrals, (view, detector) or (slice, view, detector): an array, a `Scan` or an
        HDF5 dataset. Values that are not finite are masked.
    geometry
        A `ParallelBeam`, `FanBeam` or `ConeBeam`, or your own matrix with its rows in view-major
        order. A cone's sinograms are (detector row, view, column).
    method
        With a geometry, ``"sart"`` starts from a quiet filtered back-projection, and takes blocks
        of several views. Any other named block method starts from zero and takes one view a block,
        in spread order; a named row method is shuffled; all these shorten their steps as they go.
        A `Method` runs as it is, from zero. ``"fbp"`` is `fbp`, with its ``filter``; it makes no
        sweep, and keeps negative pixels.
    sweeps
        By default ``"sart"`` stops each slice when its residual reaches the noise or levels off,
        after at most 8. Other methods make 8, or 40 with ``tv``, or 150 if they are simultaneous.
    size
        The image's shape, for your own matrix if the image is not square.
    nonnegative, upper, support
        Limits on the pixels. ``support`` is ``"circle"`` or a mask, outside which they are 0.
    noise
        The standard deviation of the line integrals, or ``"auto"`` to estimate each slice's.
    slab, discrepancy, flagging
        Where ``noise`` is given: each ray may miss its value by ``slab`` deviations; a slice
        stops once its residual is ``discrepancy`` times what noise alone would leave (None:
        never); and with ``flagging``, blocks within their slabs rest for two sweeps.
        ``discrepancy`` has the same meaning for the default's own stop.
    tv
        ``"auto"`` weights the rays by their noise, and finds the image that best balances them
        against its total variation, at a strength chosen from the data. A number steers the
        method's sweeps by `total_variation` of that strength; try 1 for a limited angle.
    out
        An array or HDF5 dataset that takes the images as they are finished.
    checkpoint
        A folder to resume from. It keeps finished groups, and the state of the one under way
        unless that has ``tv="auto"``, or an object that reaches beyond the image. Of a cone, it
        keeps the volume after a recent sweep.
    backend, dtype, threads, max_memory, client, progress
        As in `solve`. With a ``client``, each worker takes whole groups, or a cone's slabs.

    Warns
    -----
    UserWarning
        If the residual stays far above the noise, the images are black, or most data is masked.

    Raises
    ------
    Interrupted
        Its ``result`` has the images, of which the first ``finished`` are final. Unless ``out``
        was given, those that were under way have their last iterate, and the rest are zero.
    """
    is_cone = isinstance(geometry, ConeBeam)
    if isinstance(sinograms, Scan) and not is_cone and is_of_version_1(checkpoint):
        sinograms, geometry = sinograms._in_version_1(geometry)
    is_in_memory = hasattr(sinograms, "__dlpack__") and not isinstance(sinograms, np.ndarray)
    if len(getattr(sinograms, "shape", ())) != 3 or is_in_memory or np.ma.isMA(sinograms):
        sinograms = _checks.real_array("sinograms", sinograms)
    elif hasattr(sinograms, "dtype"):
        _checks.real_type("sinograms", sinograms.dtype)
    if len(sinograms.shape) not in (2, 3):
        raise InputError(
            f"sinograms has shape {sinograms.shape}; it must be (view, detector) or "
            "(slice, view, detector)"
        )
    settings = Settings(0.0, backend=backend, dtype=dtype, threads=threads, max_memory=max_memory)
    options = {
        **{"size": size, "method": method, "sweeps": sweeps, "tv": tv, "filter": filter},
        **{"nonnegative": nonnegative, "upper": upper, "support": support},
        **{"noise": noise, "slab": slab, "discrepancy": discrepancy, "flagging": flagging},
    }
    is_single = len(sinograms.shape) == 2 and not is_cone
    posed = pose(sinograms[None] if is_single else sinograms, geometry, settings, options)
    shape = posed.size[1:] if is_single else posed.size
    is_ours = out is None
    if is_ours:
        out = namespace(sinograms).zeros(shape, posed.dtype)
    elif tuple(out.shape) != shape:
        raise InputError(f"out has shape {out.shape}; the images have {shape}")
    # A tensor of PyTorch's takes no arrays, but shares its memory with one.
    target = _checks.as_array("out", out) if hasattr(out, "requires_grad") else out
    if np.dtype(getattr(target, "dtype", float)).kind in "biu":
        doubt(f"out holds {target.dtype}, so the images lose their fractions; give floats")

    def write(first: int, images: Any) -> None:
        images = place(namespace(target), images)
        if is_single:
            target[...] = images[0]
        else:
            target[first : first + len(images)] = images

    groups = posed.groups(
        range(posed.size[0]), checkpoint=checkpoint, client=client, progress=progress
    )
    finished = 0
    try:
        for group in groups:
            write(finished, group.images)
            finished += len(group.images)
    except KeyboardInterrupt as stop:
        if is_ours and (under_way := getattr(stop, "result", None)) is not None:
            write(finished, under_way.x.reshape(-1, *posed.size[1:]))
        interrupted = Interrupted(out)
        interrupted.finished = finished
        raise interrupted from None
    groups.verdict.warn()
    return out
