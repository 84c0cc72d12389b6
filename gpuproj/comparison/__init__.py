"""Several methods on one batch, side by side."""

from .entry import compare
from .result import Comparison

__all__ = ["Comparison", "compare"]
