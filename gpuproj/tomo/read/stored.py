"""What every reader returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Stored:
    """What a file says. A reader never guesses from the pixels' values.

    Stacks are 3-D and lazy: they need only a shape, a dtype, and indexing by two slices, whose
    steps are positive.
    """

    format: str
    data: Any
    axes: str | None = None  # the order of the first two: "projections" or "sinograms"
    flats: Any = None  # with the same axes as the data
    darks: Any = None
    white: float | None = None  # the open beam by a scanner's file, if the flats are only that
    views_before_flats: np.ndarray | None = None  # for each flat, the views taken before it
    angles: np.ndarray | None = None
    angle_units: str = ""  # "degrees", "radians", or empty if the file does not say
    kind: str | None = None  # "counts" or "integrals"
    fan: tuple[float, float] | None = None  # source and detector from the axis, in detector columns
    is_cone: bool = False  # the fan spreads over the rows too, and the pixels are square
    center_row: float | None = None  # the 0-based row that a cone's source is level with
    center: float | None = None  # the 0-based column under the axis, for where the views hide it
    is_single: bool = False  # a lone sinogram
    pixel_size: tuple[float, float] | None = None  # a frame's row and column at the axis, in metres
    # What the reader had to choose, by the name of the option that overrides it.
    choices: dict[str, str] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)  # files and frames that are not used
