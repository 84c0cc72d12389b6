"""What the values are, which frames are good, and what the open beam is."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from ..._doubts import doubt
from ..._errors import InputError
from .. import open_beam
from ..conversion import Conversion
from ..corrections import finite
from ..fields import Field, good_darks, good_flats, levels_of
from ..frames import Frames, spread_over
from ..noise import Noise
from ..outliers import lost_views, remove_zingers
from ..read.stored import Stored
from . import clues
from .notes import Notes
from .sample import Sample

_MOST_ZINGERS = 0.02  # of all pixels; more are the sample's own pores
_MOST_TRANSMISSION, _MOST_ATTENUATION = 1.5, 20
_MOST_NEGATIVE = 0.1  # of the counts
_CLEAR_CONTRAST = 6
_SIGN_OFFSET = -32768
_LEAST_BEAM = 0.01  # of its bright parts
_LEAST_OF_WHITE = 0.93
_ROWS_FOR_THE_BEAM, _VIEWS_FOR_THE_BEAM = 32, 32


def kind_of(stored: Stored, sample: Sample, notes: Notes) -> str:
    """Flats that cannot be of these values are taken out of ``stored``, and an offset goes in."""
    values = sample.values
    if stored.kind == "integrals":
        has_shadow = values.dtype.kind in "iu" and clues.has_shadow(finite(values))
        if has_shadow and clues.contrast(values.mean(axis=0)) > _CLEAR_CONTRAST:
            doubt("the values look like raw counts, not line integrals; check --kind")
        return stored.kind
    if stored.darks is None and _is_offset_by_its_sign(values):
        stored.darks = np.broadcast_to(np.float32(_SIGN_OFFSET), sample.data.shape[::2])
        notes.assumptions["darks"] = f"the values are counts that start from {_SIGN_OFFSET}"
        return "counts"
    if stored.kind is None and _is_divided_already(stored, sample):
        doubt("the values are far too small for the flats, so no flat or dark is used; see --kind")
        stored.flats = stored.darks = None
    kind = stored.kind or ("counts" if stored.flats is not None else _guessed_kind(values, notes))
    if kind == "counts" and stored.darks is None and (values < 0).mean() > _MOST_NEGATIVE:
        raise InputError(
            "many of its counts are negative, so an offset was taken from them; give the level of "
            "no beam with --darks, or line integrals with --kind integrals"
        )
    return kind


def _is_offset_by_its_sign(values: np.ndarray) -> bool:
    """Some cameras store counts less 32,768, in signed integers."""
    is_signed = values.dtype.kind == "i" and values.dtype.itemsize == 2
    if not is_signed or (values < 0).mean() <= _MOST_NEGATIVE:
        return False
    return bool(clues.are_counts(values.astype(float) - _SIGN_OFFSET))


def _is_divided_already(stored: Stored, sample: Sample) -> bool:
    flats = Field.of("flats", stored.flats, sample.data, None)
    if flats is None or sample.values.dtype.kind != "f":
        return False
    top = np.quantile(finite(sample.values), 0.99)
    return bool(0 < top < _MOST_ATTENUATION and np.median(flats.levels(sample.rows)) > 50 * top)


def _guessed_kind(values: np.ndarray, notes: Notes) -> str:
    if (are_counts := clues.are_counts(values)) is None:
        raise InputError(
            "its values could be raw counts or line integrals, since the detector's edges show "
            "neither the open beam nor zero; say which with --kind (kind=)"
        )
    notes.assumptions["kind"] = f"the values are {'raw counts' if are_counts else 'line integrals'}"
    return "counts" if are_counts else "integrals"


def doubt_the_white_level(white: float, sample: Sample) -> None:
    """A scanner's. It can be checked where an edge of the detector sees air."""
    counts = open_beam.without_bad_columns(sample.values)
    air = float(open_beam.at_edges(counts).max())
    shows_air = clues.has_shadow(counts) and not open_beam.is_hidden(counts)
    if shows_air and air < _LEAST_OF_WHITE * white:
        doubt(
            f"the scanner's white level is {white:g}, but the detector's edges have only "
            f"{air:.0f}; if they see air, the values are too high, so give --flats"
        )


def plain_conversion(stored: Stored, data: Frames, kind: str) -> Conversion:
    flats = Field.of("flats", stored.flats, data, stored.views_before_flats)
    darks = Field.of("darks", stored.darks, data, None)
    return Conversion(data, kind == "counts", np.arange(data.shape[1]), flats, darks)


def checked_conversion(
    plain: Conversion, sample: Sample, is_cone: bool, notes: Notes
) -> Conversion:
    conversion = _with_good_fields(plain, sample, notes) if plain.is_counts else plain
    is_lost = lost_views(sample.integrals(conversion), plain.is_counts)
    if is_lost.any():
        notes.left_out["views with the wrong beam"] = int(is_lost.sum())
        conversion = conversion._replace(views=np.flatnonzero(~is_lost))
    if not plain.is_counts:
        return conversion
    if conversion.flats is None:
        conversion = _with_an_open_beam(conversion, sample, notes)
        if is_cone and conversion.open_beam is open_beam.at_mended_edges:
            conversion = _with_even_rows(conversion)
    integrals = sample.integrals(conversion)[:, conversion.views]
    noise = max(map(Noise.of, integrals))
    has_pores = remove_zingers(integrals, noise) > _MOST_ZINGERS * integrals.size
    return conversion if has_pores else conversion._replace(noise=noise)


def _with_good_fields(plain: Conversion, sample: Sample, notes: Notes) -> Conversion:
    some_views = sample.values[:, :: len(plain.views) // 64 + 1]
    level, offset = float(np.quantile(levels_of(some_views), 0.75)), 0.0
    flats, darks, least_beam = plain.flats, plain.darks, 0.0
    if darks:
        levels = darks.levels(sample.rows)
        darks = _kept(good_darks(darks, levels, level), "lit", "darks", notes)
        offset = levels[darks.used].mean() if darks else 0.0
    if flats:
        signals = flats.levels(sample.rows) - offset
        flats = _kept(good_flats(flats, signals, level - offset), "dim", "flats", notes)
        least_beam = _LEAST_BEAM * signals[flats.used].min() if flats else 0.0
    if flats and (groups := len(flats.groups())) > 1:
        notes.assumptions["flats"] = f"the beam changes evenly between the {groups} sets of flats"
    return plain._replace(flats=flats, darks=darks, least_beam=least_beam)


def _kept(field: Field, flaw: str, name: str, notes: Notes) -> Field | None:
    if bad := field.frames.shape[1] - len(field.used):
        notes.left_out[f"{flaw} {name}"] = bad
    if len(field.used):
        return field
    doubt(f"all the {name} are {flaw}, so none is used; give others with --{name}")
    return None


def _with_an_open_beam(conversion: Conversion, sample: Sample, notes: Notes) -> Conversion:
    counts = sample.values[:, conversion.views]
    if conversion.darks:
        counts = counts - conversion.darks.at(sample.rows, conversion.views, Counter())
    counts = open_beam.without_bad_columns(counts)
    stand_in: Callable[[np.ndarray], np.ndarray]
    stand_in, name = open_beam.at_mended_edges, "the open beam at the detector's edges"
    is_hidden = open_beam.is_hidden(counts)
    if not is_hidden and open_beam.is_uneven(counts):
        stand_in, name = open_beam.as_curve, "a smooth curve over the brightest counts"
        doubt(
            "there is no flat field, and the beam is dimmer at the detector's edges; its shape was "
            "estimated, so broad, faint parts of the image may be wrong or black; give --flats"
        )
    elif is_hidden and counts.max() < _MOST_TRANSMISSION:
        stand_in, name = open_beam.as_one, "a transmission of 1"
    elif is_hidden:
        doubt(
            "there is no flat field, and the sample hides the open beam at both edges, so the "
            "image's values are too low; give --flats"
        )
    notes.assumptions["flats"] = f"no flat field, so {name} is used"
    return conversion._replace(open_beam=stand_in)


def _with_even_rows(conversion: Conversion) -> Conversion:
    """A cone's rows must agree with each other. One whose edges are in a shadow would spoil all the
    slices that it passes through."""
    height = conversion.data.shape[0]
    rows = spread_over(range(height), _ROWS_FOR_THE_BEAM)
    views = spread_over(range(conversion.data.shape[1]), _VIEWS_FOR_THE_BEAM)
    counts = conversion.data.read(rows, views)
    return conversion._replace(levels=open_beam.along_rows(counts, rows, height))
