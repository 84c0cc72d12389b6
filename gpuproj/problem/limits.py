"""Checks of the vectors that go with a matrix."""

from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array, namespace, on_device, place
from .._errors import InputError


def vector(name: str, value: Any, size: int, of: str) -> Array:
    """A float64 copy of shape (size,), or (B, size) for a batch. A number is repeated."""
    array = _checks.real_array(name, value)
    if array.ndim == 0:
        array = namespace(array).broadcast_to(array, (size,))
    elif array.shape == (size, 1):
        array = array[:, 0]
    if array.ndim > 2 or array.shape[-1] != size:
        raise InputError(
            f"{name} has shape {array.shape}, but A has {size} {of}; "
            f"give a number, shape ({size},), or (B, {size}) for a batch"
        )
    flags = array.flags
    # One that this module has made before cannot change, and need not be copied again.
    settled = not on_device(array) and flags.owndata and not flags.writeable
    return _checks.frozen(array.astype(np.float64, order="C", copy=not settled))


def finite_vector(name: str, value: Any, size: int, of: str) -> Array:
    array = vector(name, value, size, of)
    _checks.refuse(name, array, ~namespace(array).isfinite(array), "it must be finite")
    return array


def interval(names: tuple[str, str], pair: tuple[Any, Any], size: int, of: str) -> tuple[Any, Any]:
    """Both ends of a range for each row or column. None is an open end."""
    below = vector(names[0], -np.inf if pair[0] is None else pair[0], size, of)
    same = pair[0] is pair[1] and pair[0] is not None
    above = below if same else vector(names[1], np.inf if pair[1] is None else pair[1], size, of)
    batch_size({names[0]: members_of(below), names[1]: members_of(above)})
    xp = namespace(below, above)
    below, above = place(xp, below), place(xp, above)
    is_sound = (below <= above) & (below < np.inf) & (above > -np.inf)
    if xp.count_nonzero(is_sound) < is_sound.size:
        _checks.refuse(names[0], below, ~(below < np.inf), "use a number, or -inf for no limit")
        _checks.refuse(names[1], above, ~(above > -np.inf), "use a number, or inf for no limit")
        at = _checks.first_index(below > above)
        first, second = (float(end[at[-end.ndim :]]) for end in (below, above))
        raise InputError(
            f"{names[0]}{list(at)} = {first:g} is above {names[1]}{list(at)} = {second:g}; "
            "swap them or widen the range"
        )
    return below, above


def box(bounds: Any, size: int) -> tuple[Array, Array] | None:
    if bounds is None:
        return None
    if hasattr(bounds, "lb"):
        bounds = (from_scipy(bounds.lb), from_scipy(bounds.ub))
    if not isinstance(bounds, tuple | list | np.ndarray) or np.iterable(bounds) * len(bounds) != 2:
        raise InputError(
            "bounds must be a pair (low, high), each a number, an array or None, "
            "or a scipy.optimize.Bounds"
        )
    return interval(("bounds low", "bounds high"), (bounds[0], bounds[1]), size, "columns")


def from_scipy(limit: Any) -> Any:
    """SciPy keeps a scalar limit as an array of one entry."""
    return np.reshape(limit, ()) if np.size(limit) == 1 else limit


def members_of(array: Array | None) -> int | None:
    return len(array) if array is not None and array.ndim == 2 else None


def batch_size(sizes: dict[str, int | None]) -> int | None:
    """The size that all the batched arguments agree on; None if none is batched."""
    batched = {name: size for name, size in sizes.items() if size is not None}
    found = set(batched.values())
    if len(found) > 1:
        listing = ", ".join(f"{name} has {size}" for name, size in batched.items())
        raise InputError(f"the batch sizes differ: {listing} members")
    return found.pop() if found else None
