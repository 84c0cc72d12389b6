"""Arrays that are saved with a matrix and are not read, but may belong to its model."""

import re

from .model import listing

# Solutions, starts, objectives, and what SuiteSparse keeps beside a matrix.
_NO_CONDITION = re.compile(
    r"x_?(\d|true|exact|ref|gt|opt|star|sol|hat|init|start|ls|rec)?|sol(ution)?|start|residuals?"
    r"|(?-i:[fc])|obj(ective)?|costs?|zeros|coords?",
    re.I,
)


def may_belong(name: str, shape: tuple[int, ...], of_matrix: tuple[int, ...]) -> bool:
    """By its size. In ``aux``, SuiteSparse keeps further matrices, so only a vector counts."""
    *structs, field = name.split(".")
    if 0 in shape or _NO_CONDITION.fullmatch(field):
        return False
    if "aux" in structs and sum(size > 1 for size in shape) > 1:
        return False
    return bool((set(of_matrix) - {1}) & set(shape))


def doubt_unread(names: list[str], doubts: list[str]) -> None:
    if names:
        doubts.append(
            f"it also has {listing('variable', names)} that may belong to the model and cannot "
            "be read with the matrix; save rows beside it as Aineq and bineq or Aeq and beq, and "
            "bounds as lb and ub"
        )
