"""`nearest`: the feasible point with the least Euclidean distance to a given one."""

from .strategy import Projecting

__all__ = ["Projecting"]
