"""From text to lines of cells: the separator, the comments, and where the header ends."""

import csv
import re
from dataclasses import dataclass

from .._errors import InputError
from .cells import Line, is_number, may_be_mistyped, may_be_value, plainly_spelled
from .literals import as_plain_lines
from .remarks import NEXT_VALUE, RowForm, is_remark, may_be_commented_out, starts_as_label

_CONTENT = re.compile(r'[^\s,;"[\]]')
_QUOTED_CELL = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*+"(?![^,;\t\n])')
# Quotes hold a heading together, but not what starts with a figure, as "1,200 crates".
_ANY_CELL = re.compile(rf"[,;\t|]((?!.[-+]?\d){_QUOTED_CELL.pattern}|[^,;\t|]*)")
_LATE_COMMENT = r"(?<=\S)\s+#\s.*"
_LAST_HEADER_LINE = 100
_DECIMAL_COMMAS = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?(\s+[-+]?\d+,\d+([eE][-+]?\d+)?)*")
_ONLY_DECIMAL = re.compile(r"-0,\d+|[-+]?\d+,0\d+")  # no pair of integers is written so


@dataclass
class Table:
    """``above`` has the titles and the header. Empty cells at the end of a line are not kept.

    ``gaps`` are the numbers of the lines among the data that might be empty cells.
    ``doubts`` name the comments that might be rows, and the rows that might be comments.
    """

    texts: list[str]  # every line of the file
    above: list[Line]
    lines: list[Line]
    gaps: list[int]
    separator: str | None  # None stands for spaces
    doubts: list[str]


def read_table(text: str, decimal: str | None, is_matrix: bool, how_to_say: str) -> Table:
    texts = _lines(as_plain_lines(plainly_spelled(text), decimal, is_matrix))
    filled = [(n, line) for n, line in enumerate(texts, 1) if _CONTENT.search(line)]
    remarks = {n: line for n, line in filled if is_remark(line)}
    raw = [(n, line) for n, line in filled if n not in remarks]
    if _count_above(raw) == len(raw):  # every row may have a label that starts as a comment does
        rows = [(n, x) for n, x in remarks.items() if starts_as_label(x) and not _is_header(x)]
        remarks = {n: remarks[n] for n in sorted(remarks.keys() - dict(rows))}
        raw = sorted(raw + rows)
    count = _count_above(raw)
    if count == len(raw):
        if any(is_number(line.rpartition(" ")[2]) for _, line in raw):
            raise InputError("its lines read as titles; put a comma between a label and its value")
        raise InputError("it has no numbers")
    separator = _separator(raw[count:], decimal, is_matrix, how_to_say)
    lines = [Line(n, _cells(line, separator, n)) for n, line in raw]
    above, data = lines[:count], lines[count:]
    if lost := next((line for line in data if not line.cells), None):
        raise InputError(f"line {lost.number} has no value before its comment; start it with #")
    table = Table(texts, above, data, [], separator, [])
    _take_back_rows(table, remarks)
    _doubt_marked_rows(table)
    _doubt_assigned_title(table)
    table.gaps = _gaps(texts, above, table.lines)
    return table


def _count_above(raw: list[tuple[int, str]]) -> int:
    count = 0
    while count < len(raw) and raw[count][0] <= _LAST_HEADER_LINE and _is_header(raw[count][1]):
        count += 1
    return count


def _take_back_rows(table: Table, remarks: dict[int, str]) -> None:
    """Below the header, a remark that has a label and values where the rows do may be a row."""
    if not remarks:
        return
    headers = [line for line in table.above if table.separator and len(line.cells) > 1]
    header = headers[-1] if headers else None
    form = RowForm(table.lines, header, table.separator)
    doubtful = []
    for number, text in remarks.items():
        try:
            line = Line(number, _cells(text, table.separator, number))
        except InputError:  # a comment may hold anything
            continue
        if (header and number < header.number) or not line.cells:
            continue
        if form.is_row(line, text):
            table.lines.append(line)
        elif form.may_be_row(line, text):
            doubtful.append(number)
    table.lines.sort()
    if doubtful:
        shown = remarks[doubtful[0]].strip()[:40]
        table.doubts.append(
            f"{name_lines(doubtful)}: {shown!r} is taken for a comment; "
            "take the mark off its label if it is a row"
        )


def _doubt_marked_rows(table: Table) -> None:
    """Nothing tells the label ``% fat`` from a row ``% old`` that is commented out."""
    marked = [x.number for x in table.lines if may_be_commented_out(table.texts[x.number - 1])]
    if marked:
        shown = table.texts[marked[0] - 1].strip()[:40]
        table.doubts.append(
            f"{name_lines(marked)}: {shown!r} is read as data; "
            "delete it if it is a comment, or put its label in quotes"
        )


def _doubt_assigned_title(table: Table) -> None:
    """``b = 7`` may begin a column of values, where ``n = 3`` counts them."""
    first = table.lines[0]
    if not table.above or len(first.cells) > 1 or table.above[-1].number + 1 != first.number:
        return
    title = table.texts[first.number - 2].strip()
    assigned = re.fullmatch(r"\w+ *[=:] *(\S+)", title)
    if assigned and is_number(assigned[1]) and assigned[1] != str(len(table.lines)):
        table.doubts.append(
            f"line {first.number - 1}, {title!r}, is taken for a title; keep only its number if "
            "that is the first value"
        )


def name_lines(numbers: list[int]) -> str:
    return f"line {numbers[0]}" + f" and {len(numbers) - 1} more" * (len(numbers) > 1)


def _lines(text: str) -> list[str]:
    """A label with line breaks moves to its last line, and leaves comments on the others."""
    texts = text.split("\n")
    number = position = 0
    for cell in _QUOTED_CELL.finditer(text) if '"' in text else ():
        number += text.count("\n", position, cell.start())
        position = cell.start()
        if "\n" in cell[0] and not re.search(NEXT_VALUE, cell[0]):  # else its quotes are stray
            for k in range(number, number + cell[0].count("\n")):
                texts[k : k + 2] = "#", f"{texts[k]} {texts[k + 1]}"
    return texts


def _gaps(texts: list[str], above: list[Line], lines: list[Line]) -> list[int]:
    """A spreadsheet saves an empty cell of a lone column as an empty line, and pandas as ``""``."""
    numbers = [line.number for line in lines]
    header = above[-1].number if above else 0
    is_title = not above or len(above[-1].cells) == 1 < len(lines[0].cells)
    is_double_spaced = len(numbers) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1, 2))
    gaps = []
    for number, text in enumerate(texts[header:], header + 1):
        is_inside = numbers[0] < number < numbers[-1]
        is_below_header = not is_title and header == number - 1 and number + 1 == numbers[0]
        is_blank = not text.strip(' \t,;"')
        is_gap = (is_inside or is_below_header) and not is_double_spaced
        if text.strip() == '""' or (is_gap and (is_blank or re.fullmatch("#{3,}", text))):
            gaps.append(number)
    return gaps


def _is_header(line: str) -> bool:
    """A line of words. One that has, or may have been meant as, a value in a cell is data."""
    if re.fullmatch(r"[,;\t]0", line):  # pandas, for a column with no name
        return True
    cells = [cell.strip(" \"'[]") for cell in _ANY_CELL.findall("," + line)]
    if any(map(may_be_value, cells)):
        return False
    if any(may_be_mistyped(cell) for cell in cells) and not re.fullmatch(r"[-=\s]{3,}", line):
        return False
    words = line.strip(" []").split()
    if len(cells) > 1:
        return not is_number(words[0])
    numbers = [is_number(word) for word in words]
    is_labelled = len(words) > 1 and all(numbers[1:]) and (len(words) > 2 or "." in line)
    return not (numbers[0] or is_labelled)


def _separator(
    raw: list[tuple[int, str]], decimal: str | None, is_matrix: bool, how_to_say: str
) -> str | None:
    bare = [re.sub(rf'"[^"]*"|{_LATE_COMMENT}', "", line).strip() for _, line in raw]
    for separator in ";\t|":
        if any(separator in line for line in bare) and not _is_within_text(separator, bare):
            return separator
    if all("\t" in line for _, line in raw) and not any("," in x or " " in x for x in bare):
        return "\t"  # beside cells that are empty
    with_comma = [line for line in bare if "," in line]
    if decimal == "," and any(re.search(r'",|,"', line) for _, line in raw):
        return ","
    if not with_comma or decimal == ",":
        return None
    if decimal == "." or not all(map(_DECIMAL_COMMAS.fullmatch, with_comma)):
        return ","
    if any(" " in line or _ONLY_DECIMAL.match(line) for line in bare):
        return None
    if is_matrix:
        return ","
    if len(with_comma) < len(bare):
        return None
    raise InputError(
        f"line {raw[0][0]}: {bare[0]!r} could be two values or one with a decimal comma; "
        f"say which with {how_to_say}"
    )


def _is_within_text(mark: str, lines: list[str]) -> bool:
    """In a table with commas, a label or a note may have a semicolon and no quotes."""
    marked = [line for line in lines if mark in line]
    if len(marked) == len(lines) or not all("," in line for line in lines):
        return False
    return not any(is_number(piece.strip()) for line in marked for piece in line.split(mark))


def _cells(line: str, separator: str | None, number: int) -> list[str]:
    line = re.sub(_LATE_COMMENT, "", line).strip(" []")
    if separator is None:
        cells = re.findall(r'"[^"]*"|\S+', line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from error
        if line.count('"') % 2 and re.search(NEXT_VALUE, cells[-1]):
            raise InputError(f"line {number} has a quotation mark that is not closed")
    cells = [cell.strip(" \t\"'[]") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
