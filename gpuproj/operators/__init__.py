"""A: the one interface through which the rest of gpuproj sees it, and each general kind."""

from .base import Entries, Operator, Site

__all__ = ["Entries", "Operator", "Site"]
