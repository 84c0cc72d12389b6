"""A vector or a matrix from text or CSV, as people and spreadsheets save one.

What could be read in two ways is refused, or is read in the likelier way and added to ``doubts``.
"""

import re

import numpy as np

from .._errors import InputError
from .block import Block, counts, empty_cell, find_block, find_numbered_header, pass_over_index
from .cells import Line, decimal_mark, may_be_thousands, value_of
from .codes import doubt_missing_codes
from .entries import doubt_list_of_entries
from .first_line import doubt_first_line, refuse_size_line
from .keys import doubt_key_columns, doubt_rows_set_apart, doubt_unnamed_edges
from .model import Model
from .parts import doubt_other_parts
from .quantities import check_quantities
from .repeats import check_repeated_header, doubt_index_levels, doubt_repeated_labels
from .scales import doubt_scale
from .table import name_lines, read_table
from .totals import without_totals
from .vector import Vector, doubt_shuffled_index

_LABEL_AND_DECIMAL = re.compile(r"[^,]+ [-+]?(\d+),\d+")
_TENS_OR_HUNDREDS = re.compile(r"-?\d{2,3}")
_EIGHTHS = (".125", ".375", ".625", ".875")


def parse_vector(
    text: str, decimal: str | None = None, doubts: list[str] | None = None
) -> np.ndarray:
    """One column or one row of numbers. Titles, a header, labels and an index are passed over.

    >>> parse_vector("limit;\\n1,5;\\n\\n-Inf;\\n").tolist()
    [1.5, -inf]
    """
    return parse_labelled_vector(text, decimal, [] if doubts is None else doubts).values


def parse_labelled_vector(text: str, decimal: str | None, doubts: list[str]) -> Vector:
    how_to_say = "--decimal (decimal=)"
    table = read_table(text, decimal, False, how_to_say)
    refuse_size_line(table)
    block = find_block(table, is_matrix=False, doubts=doubts)
    pass_over_index(block, is_matrix=False, doubts=doubts)
    check_repeated_header(block, doubts)
    if len(block.lines) > 1:
        _refuse_second_column(block)
    check_quantities(block, is_matrix=False, doubts=doubts)
    if decimal is None:
        _doubt_decimal_commas(block, how_to_say, doubts)
    values = _values(block, decimal, how_to_say, doubts)
    _doubt_what_is_read(block, values, doubts)
    if values.shape[1] > 1:
        doubt_key_columns(block, values, doubts)
    values, rows, columns = _without_totals(block, values, doubts)
    if len(columns) > 1:
        headings = [block.heading(column) for column in columns]
        return Vector(values.ravel(), [headings], has_labels=True)
    margins = map(block.column, block.margins())
    labellings = [[texts[k] for k in rows] for texts in (block.labels(), *margins)]
    has_labels = any(any(line.cells[: block.start]) for line in block.lines)
    vector = Vector(values.ravel(), labellings, has_labels)
    doubt_shuffled_index(vector, doubts)
    return vector


def parse_matrix(text: str, decimal: str | None = None) -> Model:
    """A dense matrix, with the names of its rows, and of its columns, if they all have one.

    >>> parse_matrix("food,x,y\\nfat,1,2\\nsalt,3,-1\\nTotal,4,1\\n").A.tolist()
    [[1.0, 2.0], [3.0, -1.0]]
    """
    doubts: list[str] = []
    how_to_say = "--decimal, or save it with decimal points and no marks for thousands"
    table = read_table(text, decimal, True, how_to_say)
    refuse_size_line(table)
    find_numbered_header(table, doubts)
    block = find_block(table, is_matrix=True, doubts=doubts)
    pass_over_index(block, is_matrix=True, doubts=doubts)
    check_repeated_header(block, doubts)
    doubt_other_parts(block, doubts)
    check_quantities(block, is_matrix=True, doubts=doubts)
    if decimal is None:
        _doubt_lone_column(block, how_to_say, doubts)
    values = _values(block, decimal, how_to_say, doubts)
    _doubt_what_is_read(block, values, doubts)
    doubt_key_columns(block, values, doubts)
    doubt_index_levels(block, values, doubts)
    doubt_list_of_entries(block, values, doubts)
    values, rows, columns = _without_totals(block, values, doubts)
    all_labels = block.labels()
    labels = [all_labels[k] for k in rows]
    headings = [block.heading(column) for column in columns]
    return Model(
        values,
        row_names=labels if block.start > 0 and all(labels) else None,
        column_names=headings if all(headings) else None,
        doubts=doubts,
    )


def _refuse_second_column(block: Block) -> None:
    if block.stop - block.start > 1:
        wide = next(line for line in block.lines if any(line.cells[block.start + 1 : block.stop]))
        raise InputError(
            f"line {wide.number} has {len(block.cells(wide))} values, but a "
            "vector is one column or one row; keep only that column, or join the lines if they "
            "are one row that was wrapped"
        )


def _doubt_decimal_commas(block: Block, how_to_say: str, doubts: list[str]) -> None:
    """``lung 2,9`` is cut as ``row 2,9`` is, unless the labels count the rows."""
    if block.table.separator != ",":
        return
    matches = [_LABEL_AND_DECIMAL.fullmatch(",".join(line.cells)) for line in block.lines]
    wholes = [match[1] for match in matches if match]
    if len(wholes) == len(matches) and not counts(wholes):
        first = block.lines[0]
        doubts.append(
            f"line {first.number}: {first.cells[0]!r} is read as a label; "
            f"if the comma after it marks decimals, say so with {how_to_say}"
        )


def _doubt_lone_column(block: Block, how_to_say: str, doubts: list[str]) -> None:
    """MATLAB ends a row with a semicolon, so its ``1,2;`` is two values."""
    if block.stop == 1 and all("," in cell for cell in block.column(0)):
        first = block.lines[0]
        doubts.append(
            f"line {first.number}: {first.cells[0]!r} is read as one value; if it is two, leave "
            f"only the comma between them, or else say so with {how_to_say}"
        )


def _values(block: Block, decimal: str | None, how_to_say: str, doubts: list[str]) -> np.ndarray:
    columns = range(block.start, block.stop)
    rows = [(line.number, block.cells(line)) for line in block.lines]
    if decimal is None:
        decimal = _decimal_mark(rows, block.table.separator, how_to_say, doubts)
    values = np.empty((len(rows), len(columns)))
    for k, (number, cells) in enumerate(rows):
        if len(cells) < len(columns) or not all(cells):
            _refuse_incomplete(block, block.lines[k], decimal)
        values[k] = [value_of(cell, number, decimal) for cell in cells]
    if (gaps := block.table.gaps) and not block.has_labels():
        doubts.append(f"no value on {name_lines(gaps)}; write it if one is missing there")
    return values


def _doubt_what_is_read(block: Block, values: np.ndarray, doubts: list[str]) -> None:
    """The doubts that vectors and matrices share. None of them changes the values."""
    doubt_first_line(block, values, doubts)
    doubt_unnamed_edges(block, doubts)
    doubt_missing_codes(block, values, doubts)
    doubt_scale(block, doubts)


def _without_totals(
    block: Block, values: np.ndarray, doubts: list[str]
) -> tuple[np.ndarray, list[int], list[int]]:
    """With the rows and the columns that remain."""
    lines, columns = block.lines, range(block.start, block.stop)
    kept_rows = without_totals(values, block.labels(), lambda k: f"line {lines[k].number}", doubts)
    values, rows = values[kept_rows], kept_rows.nonzero()[0].tolist()
    doubt_repeated_labels(block, rows, doubts)
    doubt_rows_set_apart(block, rows, doubts)
    kept = without_totals(values.T, block.headings(), lambda k: f"column {columns[k] + 1}", doubts)
    return values[:, kept], rows, [columns[k] for k in kept.nonzero()[0]]


def _refuse_incomplete(block: Block, line: Line, decimal: str) -> None:
    if block.table.separator and not any(block.cells(line)):
        empty = empty_cell(line, block.start)
        raise InputError(f"{empty}, or put # before the line if it is a note")
    for column in range(block.start, block.stop):
        if line.cell(column):
            value_of(line.cell(column), line.number, decimal)
        elif block.table.separator is None:
            raise InputError(
                f"line {line.number} has {len(line.cells)} cells, and another has {block.stop}"
            )
        else:
            raise empty_cell(line, column)


def _decimal_mark(
    rows: list[tuple[int, list[str]]], separator: str | None, how_to_say: str, doubts: list[str]
) -> str:
    marked = [(n, cell) for n, cells in rows for cell in cells if "," in cell or "." in cell]
    mark = decimal_mark(marked, how_to_say)
    are_grouped = bool(marked) and all(may_be_thousands(cell, ".") for _, cell in marked)
    if are_grouped and (separator == ";" or _stand_among_hundreds(marked, rows)):
        doubts.append(
            f"line {marked[0][0]}: the point in {marked[0][1]!r} is read as a decimal mark; "
            f"if it marks thousands, say so with {how_to_say}"
        )
    for number, cells in rows if separator == "," else ():
        if cut := next((c for c in cells[1:] if c[:1] == "0" and re.match(r"0\d\d\b", c)), None):
            raise InputError(
                f"line {number}: the comma before {cut!r} could mark thousands or decimals; "
                f"say which is the decimal mark with {how_to_say}"
            )
    return mark


def _stand_among_hundreds(marked: list[tuple[int, str]], rows: list[tuple[int, list[str]]]) -> bool:
    """A program that writes 1.200 for a fraction would write 350.000, and not 350."""
    if all(cell.endswith(_EIGHTHS) for _, cell in marked):
        return False
    return any(_TENS_OR_HUNDREDS.fullmatch(cell) for _, cells in rows for cell in cells)
