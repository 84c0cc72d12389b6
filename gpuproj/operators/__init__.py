"""A: the one interface through which the rest of gpuproj sees it, and each general kind."""

from .base import BackendLike, Entries, Operator

__all__ = ["BackendLike", "Entries", "Operator"]
