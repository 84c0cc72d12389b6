"""Rows and columns of a table whose names say that they are not entries of the matrix."""

import re

from .block import Block

_LIMIT = r"rhs|lhs|(right|left)[- ]hand[- ]side|lb|ub|(lower|upper)([ _]?(bound|limit)s?)?|limits?"
_LIMIT_ROW = re.compile(rf"{_LIMIT}|obj(ective)?", re.I)
_LIMIT_COLUMN = re.compile(
    rf"({_LIMIT}|capacity|availab(le|ility)|require(d|ment)|supply|demand)( ?\(.*\))?", re.I
)


def doubt_other_parts(block: Block, doubts: list[str]) -> None:
    for heading in filter(_LIMIT_COLUMN.fullmatch, block.headings()):
        doubts.append(f"the column {heading!r} is read as a part of the matrix, not as limits")
    for label in filter(_LIMIT_ROW.fullmatch, block.labels() if block.start else ()):
        doubts.append(
            f"the row {label!r} is read as a part of the matrix, not as bounds or an objective"
        )
