"""Headers and labels that repeat: a second table below the first, or an index of two levels."""

from itertools import groupby

import numpy as np

from .._errors import InputError
from .block import Block
from .cells import is_number


def check_repeated_header(block: Block, doubts: list[str]) -> None:
    header = block.header
    again = next((x for x in block.lines if header and x.cells == header.cells), None)
    if again is None:
        return
    if not all(map(is_number, block.cells(again))):
        raise InputError(f"line {again.number} repeats the header; keep one table in a file")
    doubts.append(
        f"line {again.number} repeats the header, and is read as data; keep one table in a file"
    )


def doubt_repeated_labels(block: Block, rows: list[int], doubts: list[str]) -> None:
    """Among the ``rows`` that are kept. Neighbours may share a label, as the name of a group."""
    columns = [column for column in range(block.start) if any(block.column(column))]
    labels = block.labels()
    labelled = [k for k in rows if columns and all(map(block.lines[k].cell, columns))]
    first_lines: dict[str, int] = {}
    for label, run in groupby(labelled, labels.__getitem__):
        number = block.lines[next(run)].number
        if label in first_lines:
            doubts.append(
                f"line {number} has the label {label!r}, as line {first_lines[label]} has, and "
                "both are read; keep one table in a file, and give each row its own label"
            )
            return
        first_lines[label] = number


def doubt_index_levels(block: Block, values: np.ndarray, doubts: list[str]) -> None:
    """pandas saves each level of an index as a column, with a heading like any other."""
    if values.shape[1] > 1 and _tells_labels_apart(block):
        doubts.append(
            f"column {block.start + 1} tells apart rows of one label, and is read as data; "
            "join it to the labels if it is a level of the index"
        )
    elif values.shape[1] > 2 and block.header and _starts_with_grid(values):
        doubts.append(
            f"columns {block.start + 1} and {block.start + 2} list every pair of their values, "
            "and are read as data; join them into one label if they are the levels of an index"
        )


def _tells_labels_apart(block: Block) -> bool:
    """A label may be written only in the first row of its group."""
    cells = block.column(block.start)
    if not block.start or not all(map(str.isdecimal, cells)):
        return False
    groups = block.labels()
    for k in range(1, len(groups)):
        groups[k] = groups[k] or groups[k - 1]
    is_grouped = all(groups) and 1 < len(set(groups)) < len(groups)
    is_shared = len(set(cells)) < len(cells) or bool(block.header)
    return is_grouped and is_shared and len(set(zip(groups, cells, strict=True))) == len(cells)


def _starts_with_grid(values: np.ndarray) -> bool:
    """As 1, 1, 2, 2 beside 5, 7, 5, 7. Small numbers make one of only 0 and 1 by accident."""
    outer, inner = np.unique(values[:, 0]), np.unique(values[:, 1])
    if min(len(outer), len(inner)) < 2 or len(outer) * len(inner) != len(values):
        return False
    grid = np.c_[outer.repeat(len(inner)), np.tile(inner, len(outer))]
    return np.array_equal(values[:, :2], grid) and not np.isin(values, (-1, 0, 1)).all()
