"""The one place that decides what neither the caller nor the file has said of a scan.

Each guess is checked against a sample of the data. It is noted if the data bear it out, comes with
a warning if it is the best of poor choices, and is refused if it could as well be wrong.

`layout`, `values`, `inline_fields`, `angles`, `axis`, `cone_axis` and `cone_angles` decide.
`clues`, `turns` and `overview` only measure.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._doubts import doubt
from ..conversion import Conversion
from ..read.stored import Stored
from .angles import angles_of
from .inline_fields import without_inline_fields
from .layout import oriented
from .notes import Notes
from .sample import Sample
from .values import checked_conversion, doubt_the_white_level, kind_of, plain_conversion


class Survey(NamedTuple):
    conversion: Conversion
    plain: Conversion  # which trusts every frame and pixel
    sample: Sample
    angles: np.ndarray
    notes: Notes

    @classmethod
    def of(cls, stored: Stored, angles: Any, axes: str | None, horizontal: bool | None) -> "Survey":
        """``stored`` is brought into line with what is decided."""
        notes = Notes(dict(stored.choices))
        if angles is not None:
            notes.assumptions.pop("angles", None)
        listed = stored.angles if angles is None or isinstance(angles, slice) else angles
        sample = Sample.of(oriented(stored, axes, horizontal, listed, notes))
        kind = kind_of(stored, sample, notes)
        if kind == "counts" and listed is None:
            sample = without_inline_fields(stored, sample, notes)
        if kind == "counts" and stored.white:
            doubt_the_white_level(stored.white, sample)
        plain = plain_conversion(stored, sample.data, kind)
        conversion = checked_conversion(plain, sample, stored.is_cone, notes)
        angles = angles_of(stored, angles, sample.integrals(conversion), notes)
        if stored.fan is None:
            notes.assumptions["fan"] = "a parallel beam"
        return cls(conversion, plain, sample, angles, notes)

    def in_version_1(self) -> "Survey":
        """With no repairs but those of the release that wrote version 1 of a folder."""
        conversion = self.plain.in_version_1()
        sample = Sample.of(conversion.data, range(conversion.data.shape[0]))
        if self.notes.left_out or "tilt" in self.notes.assumptions:
            doubt(
                "an earlier gpuproj began this reconstruction, so it is finished with its bad "
                "frames and any tilt; to have them mended, run it again when it is done"
            )
        kept = {k: v for k, v in self.notes.assumptions.items() if k not in ("tilt", "size")}
        return self._replace(conversion=conversion, sample=sample, notes=Notes(kept))
