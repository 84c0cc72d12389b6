"""Numbers that are read as data, but may only name the rows or the columns of a table."""

import re

import numpy as np

from .block import YEARS, Block, counts
from .series import LEAST_IN_SERIES, chance_of_series

_KEY_HEADING = re.compile(
    r"(.*[ _-])?(id|sku|code|key|no\.?|nr\.?|#|zip|ean|upc|isbn)|.*(?-i:[a-z]I[Dd])"
    r"|(fiscal[ _])?year|yr|fy|jahr|année|año|date|month|week|period|quarter"
    r"|(part|item|order|account|article|serial)[ _]?(number|num|no)|(post|bar|zip)code"
    r"|index|level_\d|obs|fips",
    re.I,
)
_CORNER = re.compile(
    r"(product|nutrient|food|ingredient|resource|category|type|size|region|country|city|site"
    r"|plant|customer|supplier|source|origin|from|sample|variable|year|month|week|period|sku"
    r"|produkt|artikel|jahr)s?([ _]name)?|.+\\.+|from ?/ ?to|row labels",
    re.I,
)
_LEAST_IN_LAST_INDEX = 5
_MOST_CHANCE = 0.01  # that data look like a series by accident
_MOST_CHANCE_UNNAMED = 0.001  # with no word in the corner, or below a header


def doubt_key_columns(block: Block, values: np.ndarray, doubts: list[str]) -> None:
    for column in range(block.start, block.stop):
        heading = block.heading(column)
        cells, is_first = block.column(column), column == block.start
        is_told = is_first and len(cells) >= LEAST_IN_SERIES and counts(cells)
        if is_told or not all(map(str.isdecimal, cells)):
            continue
        is_headed = bool(_KEY_HEADING.fullmatch(heading))
        is_index = column == block.stop - 1 and len(cells) >= _LEAST_IN_LAST_INDEX and counts(cells)
        is_series = is_first and (_are_serial(cells) or _starts_with_keys(block, values))
        if is_headed or is_index or is_series:
            named = f", {heading!r}," if heading else ""
            doubts.append(
                f"column {column + 1}{named} is read as data; "
                "head it 'index' and put it first if it only names the rows"
            )


def _are_serial(cells: list[str]) -> bool:
    """As 2020, 2021, 2022, or as 07, 12, 31."""
    is_padded = len(set(map(len, cells))) == 1 and any(c[0] == "0" and c[1:] for c in cells)
    return len(cells) >= LEAST_IN_SERIES and (is_padded or counts(cells, range(1000, 10000)))


def _starts_with_keys(block: Block, values: np.ndarray) -> bool:
    """R and pandas print no heading above them, so the header is one word short."""
    above, (m, n) = block.table.above, values.shape
    is_short = not block.header and bool(above) and len(above[-1].cells) == block.stop - 1 > 1
    if is_short and not block.start and len(set(values[:, 0])) == m > 1:
        return True
    headings = block.headings()
    most = _MOST_CHANCE if headings[0] else _MOST_CHANCE_UNNAMED
    return n > 1 and chance_of_series(values.T, headings) < most


def doubt_first_row(block: Block, values: np.ndarray, doubts: list[str]) -> None:
    """``Product,10,20,50`` may be the header, or the second line of one."""
    first = block.lines[0].cells[block.start : block.stop]
    is_counted = len(first) > 1 and (counts(first, (0,)) or counts(first, YEARS))
    is_told = is_counted and not block.header
    if len(block.lines) < 2 or is_told or len(set(first)) < len(first):
        return
    labels = block.labels() if block.start else [""] * len(block.lines)
    has_header = all(headings := block.headings()) and len(set(headings)) == len(headings)
    is_corner = not has_header and bool(_CORNER.fullmatch(labels[0]))
    most = _MOST_CHANCE if labels[0] and not has_header else _MOST_CHANCE_UNNAMED
    if is_corner or chance_of_series(values, labels) < most:
        named = f", {labels[0]!r}," if labels[0] else ""
        doubts.append(
            f"line {block.lines[0].number}{named} is read as data; delete it if it is a header"
        )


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


def _unnamed_edges(is_named: list[bool]) -> list[int]:
    """A name that stands for several rows leaves gaps between the names too."""
    named = np.flatnonzero(is_named)
    is_unbroken = len(named) > 1 and named[-1] - named[0] < len(named)
    return [k for k in (0, len(is_named) - 1) if is_unbroken and not is_named[k]]
