"""The arc of a cone's views and the sense in which they turn, by how well they can be fitted."""

from collections.abc import Callable

import numpy as np

from ..._doubts import doubt
from ..._errors import InputError
from .notes import Notes

# A rival fits better if it leaves under so much of the misfit.
_OTHER_SENSE, _PERHAPS_ANOTHER_ARC, _SURELY_ANOTHER_ARC = 0.97, 0.95, 0.7
_CLEAR_SENSE = 0.8
_SHORT_ARCS, _NEAR_ARCS = (180, 200, 230, 270), (310, 345, 375)  # degrees

_NEGATED = "they are negated, since the views fit that better"
_MIRRORED = (
    "the views fit only if the frames are mirrored, so they are turned over; if the sample turned "
    "the other way, the volume is its mirror image, and 0:-360 puts that right"
)

Misfit = Callable[[float], float]  # of the scan's angles times a factor


def check_whole_turn(misfit: Misfit) -> None:
    """Of angles that were guessed."""

    def in_both_senses(arc: float) -> list[float]:
        return sorted(misfit(sense * arc / 360) for sense in (1, -1))

    # Any views are easier to fit on a short arc, where none is opposite another. But those of a
    # short arc fit a whole turn about equally ill in both senses.
    whole, other_sense = in_both_senses(360)
    rivals = _NEAR_ARCS if whole < _CLEAR_SENSE * other_sense else _SHORT_ARCS + _NEAR_ARCS
    best_rival = min(in_both_senses(arc)[0] for arc in rivals)
    if best_rival < _SURELY_ANOTHER_ARC * whole:
        raise InputError(
            "it has no angles, and its views do not fit 360 degrees; give --angles START:STOP "
            "(angles=), and check --cone"
        )
    if best_rival < _PERHAPS_ANOTHER_ARC * whole:
        doubt("it has no angles, and its views may not cover 360 degrees; give --angles")


def in_the_right_sense(angles: np.ndarray, misfit: Misfit, notes: Notes) -> np.ndarray:
    """A fan tells the two senses apart, where parallel rays would give a mirror image."""
    if misfit(-1.0) >= _OTHER_SENSE * misfit(1.0):
        return angles
    if notes.source_of_angles == "given":
        doubt("the views fit better if the sample turns the other way; negate the --angles")
        return angles
    notes.add("angles", _MIRRORED if notes.source_of_angles == "guessed" else _NEGATED)
    return -angles
