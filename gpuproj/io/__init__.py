"""Reading problems and vectors from files, and saving problems and results."""

from .read import read_problem, read_vector
from .store import read_result, write_problem, write_result

__all__ = ["read_problem", "read_result", "read_vector", "write_problem", "write_result"]
