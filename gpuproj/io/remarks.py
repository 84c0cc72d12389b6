"""Lines that start with ``#`` or ``%``: comments, or rows with a label such as ``% fat``."""

import re

from .cells import FAILED_FORMULA, Line, is_number, may_be_mistyped, may_be_value

NEXT_VALUE = r"[,;\t]\s*[-+.]?\d"

_REMARK = re.compile(rf'\s*"?(%(?![^%]*{NEXT_VALUE}[^a-z]*$)|(?!{FAILED_FORMULA})#|sep=|```)')
_NUMBERED_LABEL = re.compile(r'\s*"?#\d*"?\s*[,;\t]')  # as in "#1,2.5", or the heading "#"
_VALUE_AFTER_PERCENT = re.compile(r"\s*%+\s+[-+.]?\d[-+\d.eE]*\s*[,;\t]")
_LABEL = re.compile(r'\s*("[#%]|%(?!%) ?[^\W\d]|# ?of\b|#\d+[ -]?[^\W\d]{2}|#\d+[a-z]\b)', re.I)
_OTHER_MARK = re.compile(r"\s*(%|//|/\*|--|!)")


def is_remark(text: str) -> bool:
    """By its own look. The lines around it may yet show that it is a row."""
    is_marked = _REMARK.match(text) or _VALUE_AFTER_PERCENT.match(text)
    return bool(is_marked) and not _NUMBERED_LABEL.match(text)


def starts_as_label(text: str) -> bool:
    """
    >>> [starts_as_label(text) for text in ("# of vans", "#2 oil", "% fat", '"# a"', "# a", "% 1")]
    [True, True, True, True, False, False]
    """
    return bool(_LABEL.match(text))


def may_be_commented_out(text: str) -> bool:
    """Of a line that is read as a row. Quotes around its label show that it is one."""
    return bool(_OTHER_MARK.match(text))


class RowForm:
    """What the rows of a table have in common, to tell a further row from a comment."""

    def __init__(self, rows: list[Line], header: Line | None, separator: str | None) -> None:
        self._separator = separator
        self._width = max(len(row.cells) for row in rows)
        self._most_cells = max(self._width, len(header.cells) if header else 0)
        self._first = min(map(_first_filled, rows))
        self._has_labels = not all(may_be_value(row.cell(self._first)) for row in rows)
        self._value_columns = {
            column
            for row in (rows[0], rows[-1])
            for column, cell in enumerate(row.cells)
            if column > self._first and may_be_value(cell)
        }

    def is_row(self, line: Line, text: str) -> bool:
        least_cells = self._width if self._separator is None else 0
        is_in_columns = least_cells <= len(line.cells) <= self._most_cells
        cells = list(filter(None, map(line.cell, self._value_columns)))
        has_only_values = bool(cells) and all(map(may_be_value, cells))
        return self._has_labels and is_in_columns and has_only_values and starts_as_label(text)

    def may_be_row(self, line: Line, text: str) -> bool:
        if not self._has_labels:
            is_whole = len(line.cells) == self._width and self._has_values(line)
            return is_whole and starts_as_label(text)
        if self._separator is None:
            may_fit = starts_as_label(text) or len(line.cells) == self._width
            return may_fit and is_number(line.cells[-1])
        has_empty_cells = text.rstrip(" ").endswith(self._separator)
        return self._has_values(line) or (has_empty_cells and starts_as_label(text))

    def _has_values(self, line: Line) -> bool:
        cells = map(line.cell, self._value_columns)
        return any(may_be_value(cell) or may_be_mistyped(cell) for cell in cells)


def _first_filled(line: Line) -> int:
    return next((column for column, cell in enumerate(line.cells) if cell), 0)
