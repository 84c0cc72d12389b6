"""Where a table's values lie, among its header, labels, index and notes."""

import re
from dataclasses import dataclass
from itertools import takewhile

from .._errors import InputError
from .cells import Line, is_number, may_be_mistyped, may_be_value, name_pattern
from .table import Table

_INDEX_HEADING = re.compile(
    r"(row[ _]?)?(#|id|index|no\.?|nr\.?|number)|row|unnamed: 0(\.\d)*", re.I
)
_LABEL_HEADING = re.compile(r"names?|labels?|items?|rows?|constraints?|id", re.I)
_NOTE_HEADING = re.compile(r"notes?|comments?|remarks?|units?", re.I)
YEARS = range(1900, 2100)


@dataclass
class Block:
    """The table's values are in its columns from ``start`` to ``stop``."""

    table: Table
    header: Line | None
    start: int
    stop: int

    @property
    def lines(self) -> list[Line]:
        return self.table.lines

    def heading(self, column: int) -> str:
        return self.header.cell(column) if self.header else ""

    def headings(self) -> list[str]:
        """Those of the values."""
        return [self.heading(column) for column in range(self.start, self.stop)]

    def column(self, column: int) -> list[str]:
        return [line.cell(column) for line in self.lines]

    def cells(self, line: Line) -> list[str]:
        """Those of the line's values."""
        return line.cells[self.start : self.stop]

    def labels(self) -> list[str]:
        """Each line's text before its values, or else after them."""
        before = [" ".join(filter(None, line.cells[: self.start])) for line in self.lines]
        return before if any(before) else [" ".join(x.cells[self.stop :]) for x in self.lines]

    def has_labels(self) -> bool:
        """Just before the values."""
        return bool(self.start) and any(self.column(self.start - 1))

    def margins(self) -> list[int]:
        """The columns that are passed over."""
        width = max(len(line.cells) for line in self.lines)
        return [*range(self.start), *range(self.stop, width)]

    def is_headed_as_text(self, column: int) -> bool:
        heading = self.heading(column)
        is_corner = column == 0 and not heading and bool(self.heading(1))
        kinds = (_INDEX_HEADING, _LABEL_HEADING, _NOTE_HEADING)
        return is_corner or any(kind.fullmatch(heading) for kind in kinds)


def find_block(table: Table, is_matrix: bool, doubts: list[str]) -> Block:
    """Pass over leading columns that are empty or hold names, and trailing ones with notes."""
    doubts += table.doubts
    if table.separator is None:
        _take_back_labelled_lines(table, doubts)
    width = max(len(line.cells) for line in table.lines)
    block = Block(table, _header(table, width), 0, width)

    def has_values(column: int) -> bool:
        cells = block.column(column)
        is_mistyped = all(map(may_be_mistyped, cells)) and not any(c[-1].isalpha() for c in cells)
        return is_mistyped or any(map(may_be_value, cells))

    def is_note(column: int) -> bool:
        """A - or a ? may also be a zero of a matrix, or a missing value beside an index."""
        are_dashes = set(block.column(column)) <= {"-", "?"}
        if are_dashes and not is_matrix:
            before = block.column(column - 1)
            is_index = counts(before) and not _NOTE_HEADING.fullmatch(block.heading(column))
            return any(map(may_be_value, before)) and not is_index
        return not has_values(column)

    # After a mere space, a word may be a unit or a factor.
    has_notes = table.separator is not None and len(table.lines) > 1
    while has_notes and block.stop > 1 and is_note(block.stop - 1):
        block.stop -= 1
    while block.start + 1 < block.stop and not has_values(block.start):
        block.start += 1
    _check_margins(block, doubts)
    _check_lines_above(block, doubts)
    return block


def _take_back_labelled_lines(table: Table, doubts: list[str]) -> None:
    """With spaces, ``lung 5`` above ``skin 2.5`` has the form of a title such as ``Run 3``."""

    def is_labelled(line: Line) -> bool:
        return len(line.cells) > 1 and not is_number(line.cells[0]) and is_number(line.cells[-1])

    alike = list(takewhile(is_labelled, reversed(table.above)))[::-1]
    if not alike or not is_labelled(table.lines[0]):
        return
    first = f"line {alike[0].number}, {' '.join(alike[0].cells)!r},"
    if len(alike) == 1:
        doubts.append(f"{first} is taken for a title; give its value a decimal point if it is data")
    else:
        doubts.append(f"{first} is read as data; put # before it if it is a title")
        table.lines[:0] = alike
        del table.above[-len(alike) :]


def _header(table: Table, width: int) -> Line | None:
    """The last of the lines above the data that have the most cells."""
    if not table.above:
        return None
    header = max(reversed(table.above), key=lambda line: len(line.cells))
    has_quoted_index = all(line.cell(0) == str(k) for k, line in enumerate(table.lines, 1))
    has_labels = not any(may_be_value(line.cell(0)) for line in table.lines)
    if len(header.cells) == width - 1 > 1 and (has_quoted_index or has_labels):
        return Line(header.number, ["", *header.cells])  # R leaves the corner out
    is_header = len(header.cells) >= width if table.separator else len(header.cells) == width
    if is_header or (table.separator and len(header.cells) > 1):
        return header
    return header if _heads_empty_columns(table, header, width) else None


def _heads_empty_columns(table: Table, header: Line, width: int) -> bool:
    """With spaces, more words than values make a title, unless they are as x1, x2, x3."""
    if len(header.cells) <= width or header.number + 1 != table.lines[0].number:
        return False
    above, below = table.texts[header.number - 1 : header.number + 1]
    has_empty_end = below.endswith(" ") and not above.endswith(" ")
    *_, before, last = map(name_pattern, header.cells)
    return has_empty_end or (bool(last) and last == before)


def _check_margins(block: Block, doubts: list[str]) -> None:
    """Columns that were passed over may be values that are missing."""
    first = block.lines[0]
    width = len(block.header.cells) if block.header else 0
    for column in (*range(block.start), *range(block.stop, width)):
        heading = block.heading(column)
        if heading and not any(block.column(column)) and not _NOTE_HEADING.fullmatch(heading):
            if len(block.lines) == 1:
                raise empty_cell(first, column)
            doubts.append(f"the column {heading!r} is empty and is left out; fill it if it is 0")
    if len(block.lines) == 1 and block.start and not block.header:
        before = first.cell(block.start - 1)
        if not before or may_be_mistyped(before):
            doubts.append(
                f"line {first.number}: column {block.start} has no number, and is left out"
            )


def _check_lines_above(block: Block, doubts: list[str]) -> None:
    """A first row whose values are missing has only words, as a header has."""
    if not block.has_labels() or not block.table.above:
        return
    *others, last = block.table.above
    if is_number(last.cell(block.start)):  # a title such as "Run 3", which has been doubted
        return
    if last.number + 1 != block.lines[0].number or not last.cell(block.start - 1):
        return
    has_header = any(x.cell(block.start) and x.cell(block.start - 1) for x in others)
    if has_header and not last.cell(block.start) and block.table.separator:
        raise empty_cell(last, block.start)
    is_units = last.cell(block.start).startswith("(")
    if not last.cell(block.start) or (has_header and not is_units):
        doubts.append(
            f"line {last.number}, {last.cell(block.start - 1)!r}, has no number and is taken "
            "for a heading; give it its value if it is a row"
        )


def empty_cell(line: Line, column: int) -> InputError:
    return InputError(
        f"line {line.number}: the cell in column {column + 1} is empty; write 0, a number or Inf"
    )


def counts(cells: list[str], starts: tuple[int, ...] | range = (0, 1)) -> bool:
    if not (cells and cells[0].isdecimal() and len(cells[0]) < 5 and int(cells[0]) in starts):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def pass_over_index(block: Block, is_matrix: bool, doubts: list[str]) -> None:
    """Beside a vector, a column that counts is an index. In a matrix it needs a heading as one."""
    while block.stop - block.start > 1:
        cells, heading = block.column(block.start), block.heading(block.start)
        numbered = cells[:-1] if not may_be_value(cells[-1]) else cells  # above a total
        is_corner = not heading and bool(block.heading(block.start + 1)) and block.start == 0
        is_lone_row = not is_matrix and len(cells) == 1  # its headings name its values
        is_index = is_corner or (bool(_INDEX_HEADING.fullmatch(heading)) and not is_lone_row)
        is_count = len(numbered) > 1 and counts(numbered)
        if is_matrix and is_count and not is_index:
            if len(numbered) > 2:
                doubts.append(
                    f"column {block.start + 1} counts the rows, and is read as data; "
                    "head it 'index' or delete it if it is not"
                )
            return
        if not (is_index or is_count or not any(map(may_be_value, cells))):
            return
        block.start += 1


def find_numbered_header(table: Table, doubts: list[str]) -> None:
    """Columns may be headed by numbers. That is certain under an empty corner."""
    if len(table.lines) < 2 or any(len(line.cells) > 1 for line in table.above):
        return
    first, others = table.lines[0], table.lines[1:]
    corner, *rest = first.cells
    has_corner = not corner or bool(_LABEL_HEADING.fullmatch(corner))
    corners = [line.cell(0) for line in others]
    are_labels = counts(corners) or not any(map(may_be_value, corners))
    is_count = len(rest) > 1 and counts(rest, range(YEARS.stop))
    if has_corner and all(corners) and are_labels and (is_count or not counts(corners)):
        table.above.append(table.lines.pop(0))
        if not is_count:
            doubts.append(f"line {first.number} has no label, and is taken for the header")
