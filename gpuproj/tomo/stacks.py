"""A caller's images or sinograms, with any number of leading axes."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import Array, namespace, on_device, place, to_host
from .._doubts import doubt
from .._errors import InputError
from ..engines import choose
from ..engines.costs import Workload
from ..engines.protocol import Backend
from ..solver.settings import Settings
from .beam import Beam
from .cone.layout import Cone


def backend_for(settings: Settings, work: Workload, is_on_device: bool = False) -> Backend:
    """For work outside a solve."""
    name = choose.resolve(settings.backend, work, settings.threads, is_on_device)
    return choose.backend_class(name)(settings.most_threads)


class Slices(NamedTuple):
    name: str
    given: Array
    vectors: Array  # (slice, value), in float32 if they were given so, and else in float64

    @classmethod
    def of(cls, name: str, value: Any, shape: tuple[int, ...], axes: str) -> "Slices":
        """``shape`` is that of one slice or volume, and ``axes`` names its axes."""
        array = _checks.real_array(name, value)
        if array.shape[-len(shape) :] != shape:
            raise InputError(
                f"{name} has shape {array.shape}, but the geometry needs {shape} in the last "
                f"{'two' if len(shape) == 2 else 'three'} axes, {axes}"
            )
        is_single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
        vectors = array.astype(np.float32 if is_single else np.float64, copy=False)
        return cls(name, array, vectors.reshape(-1, math.prod(shape)))

    def refuse_flaws(self) -> None:
        is_flawed = ~namespace(self.given).isfinite(self.given)
        _checks.refuse(self.name, self.given, is_flawed, "it must be finite")

    def doubt_blanks(self) -> None:
        """For a caller that bridges gaps. Only those that start with one are read through."""
        xp = namespace(self.vectors)
        suspects = np.flatnonzero(~to_host(xp.isfinite(self.vectors[:, 0]))).tolist()
        if blanks := [k for k in suspects if not xp.isfinite(self.vectors[k]).any()]:
            some = f"{len(blanks)} of the {len(self.vectors)} {self.name}, from number {blanks[0]},"
            doubt(
                f"{some if len(self.vectors) > 1 else f'the {self.name}'} have no finite value, "
                "and give only zeros; check the flats and darks"
            )

    def backend(self, settings: Settings, beam: Beam | Cone) -> Backend:
        """For one product with them."""
        work = beam.workload(len(self.vectors), self.vectors.dtype)
        return backend_for(settings, work, on_device(self.given))

    def answer(self, vectors: Array, shape: tuple[int, ...]) -> Array:
        """With the caller's leading axes, and in the caller's memory."""
        if not namespace(vectors).isfinite(vectors).all():
            raise InputError(f"{self.name} are so large that the answer overflows {vectors.dtype}")
        return place(namespace(self.given), vectors).reshape(
            *self.given.shape[: -len(shape)], *shape
        )
