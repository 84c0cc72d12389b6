"""The named methods. `solve` also takes their names.

Each takes the other parts of a `Method` by keyword:

>>> kaczmarz(order="shuffled", relaxation=1.5)
Method(blocks=1, order='shuffled', relaxation=1.5)
"""

from .presets import (
    accelerated,
    arm,
    art3,
    bicav,
    cav,
    cimmino,
    double_layer,
    drop,
    finite,
    intrepid,
    kaczmarz,
    landweber,
    motzkin,
    sart,
    sirt,
)

__all__ = [
    "accelerated",
    "arm",
    "art3",
    "bicav",
    "cav",
    "cimmino",
    "double_layer",
    "drop",
    "finite",
    "intrepid",
    "kaczmarz",
    "landweber",
    "motzkin",
    "sart",
    "sirt",
]
