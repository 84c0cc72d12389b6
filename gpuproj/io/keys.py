"""Numbers that are read as data, but may only name or describe a table's rows or columns."""

import re

import numpy as np

from .block import Block, counts
from .series import LEAST_IN_SERIES, MOST_CHANCE, MOST_CHANCE_UNNAMED, chance_of_series
from .table import name_lines

_KEY_HEADING = re.compile(
    r"(.*[ _-])?(id|sku|code|key|no\.?|nr\.?|#|zip|ean|upc|isbn)|.*(?-i:[a-z]I[Dd])"
    r"|(fiscal[ _])?year|yr|fy|jahr|année|año|date|month|week|period|quarter"
    r"|(part|item|order|account|article|serial)[ _]?(number|num|no)|(post|bar|zip)code"
    r"|index|level_\d|obs|fips",
    re.I,
)
_LEAST_IN_LAST_INDEX = 5
_MOST_APART = 2


def doubt_key_columns(block: Block, values: np.ndarray, doubts: list[str]) -> None:
    for column in range(block.start, block.stop):
        heading = block.heading(column)
        cells, is_first = block.column(column), column == block.start
        if is_first and len(cells) >= LEAST_IN_SERIES and counts(cells):
            continue  # `pass_over_index` has doubted it
        is_plain = all(map(str.isdecimal, cells))
        is_headed = bool(_KEY_HEADING.fullmatch(heading)) and (is_first or is_plain)
        is_index = column == block.stop - 1 and len(cells) >= _LEAST_IN_LAST_INDEX and counts(cells)
        may_be_series = is_first and (is_plain or bool(heading))
        is_series = may_be_series and (_are_serial(cells) or _starts_with_keys(block, values))
        if is_headed or is_index or is_series:
            named = f", {heading!r}," if heading else ""
            doubts.append(
                f"column {column + 1}{named} is read as data; "
                "head it 'index' and put it first if it only names the rows"
            )


def _are_serial(cells: list[str]) -> bool:
    """As 2020, 2021, 2022, or as 07, 12, 31."""
    is_padded = len(set(map(len, cells))) == 1 and any(re.match(r"0\d", c) for c in cells)
    return len(cells) >= LEAST_IN_SERIES and (is_padded or counts(cells, range(1000, 10000)))


def _starts_with_keys(block: Block, values: np.ndarray) -> bool:
    """R and pandas print no heading above them, so the header is one word short."""
    above, (m, n) = block.table.above, values.shape
    is_short = not block.header and bool(above) and len(above[-1].cells) == block.stop - 1 > 1
    if is_short and not block.start and len(set(values[:, 0])) == m > 1:
        return True
    headings = block.headings()
    most = MOST_CHANCE if headings[0] else MOST_CHANCE_UNNAMED
    return n > 1 and chance_of_series(values.T, headings) < most


def doubt_unnamed_edges(block: Block, doubts: list[str]) -> None:
    """Where the others have names, a row or a column with none is a header, an index or a total."""
    is_labelled = [any(line.cells[: block.start]) for line in block.lines]
    for k in _unnamed_edges(is_labelled):
        doubts.append(
            f"line {block.lines[k].number} has no label, and is read as data; "
            "delete it if it is a header or a summary"
        )
    for k in _unnamed_edges(list(map(bool, block.headings()))):
        doubts.append(
            f"column {block.start + k + 1} has no heading, and is read as data; "
            "head each column, and delete any that is an index or a summary"
        )


def doubt_rows_set_apart(block: Block, rows: list[int], doubts: list[str]) -> None:
    """Of the ``rows`` that are kept, a few beyond the only blank line, as ``Version,3`` is."""
    numbers = [block.lines[k].number for k in rows]
    cuts = set(np.searchsorted(numbers, block.table.gaps).tolist()) - {0, len(rows)}
    if len(cuts) != 1 or not block.has_labels():
        return
    cut = cuts.pop()
    apart, others = sorted((rows[:cut], rows[cut:]), key=len)
    if len(apart) <= _MOST_APART and len(others) > 2 * len(apart):
        lines = name_lines([block.lines[k].number for k in apart])
        doubts.append(
            f"{lines}: {block.labels()[apart[0]]!r} stands apart, and is read as data; "
            "delete it if it is a note, or else the blank line"
        )


def _unnamed_edges(is_named: list[bool]) -> list[int]:
    """A name that stands for several rows leaves gaps between the names too."""
    named = np.flatnonzero(is_named)
    is_unbroken = len(named) > 1 and named[-1] - named[0] < len(named)
    return [k for k in (0, len(is_named) - 1) if is_unbroken and not is_named[k]]
