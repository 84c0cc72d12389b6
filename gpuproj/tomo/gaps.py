"""Sinograms with values that are not finite."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .corrections import mend


class Known(NamedTuple):
    """Some slices, and the views of which they have any value."""

    slices: np.ndarray
    views: np.ndarray
    values: np.ndarray  # (slice, view, detector) of those, with gaps bridged along the detector


def by_known_views(sinograms: np.ndarray) -> Iterator[Known]:
    """A slice with no value at all is left out."""
    is_known = np.isfinite(sinograms)
    if is_known.all():
        yield Known(np.arange(len(sinograms)), np.arange(sinograms.shape[1]), sinograms)
        return
    has_view = is_known.any(axis=2)
    for pattern in np.unique(has_view[has_view.any(axis=1)], axis=0):
        slices, views = np.flatnonzero((has_view == pattern).all(axis=1)), np.flatnonzero(pattern)
        own = np.ix_(slices, views)
        yield Known(slices, views, mend(sinograms[own], {"NaN": ~is_known[own]}, Counter()))


def refuse_overflow(images: np.ndarray) -> None:
    if not np.isfinite(images).all():
        raise InputError(f"the sinograms are so large that the images overflow {images.dtype}")


def in_precision(sinograms: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A value that overflowed would be taken for a gap."""
    try:
        with np.errstate(over="raise"):
            return sinograms.astype(dtype, copy=False)
    except FloatingPointError:
        raise InputError(f"the sinograms have values too large for {dtype}; scale them") from None
