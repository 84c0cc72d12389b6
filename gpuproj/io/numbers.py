"""A vector from text or CSV, as people and spreadsheets save one.

Nothing is guessed: where two readings would give different numbers, the error says so.
"""

import csv
import re
from typing import NamedTuple

import numpy as np

from .._errors import InputError

_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)", re.I)
_LOOKS_NUMERIC = re.compile(
    r"[-+(]?[.,]?\d[-+\d.,e %)]*$|[-+]?nan$|#?n/?a$|null$|none$|#[a-z/0]+[!?]$", re.I
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_ONLY_DECIMAL = re.compile(r"-0,\d+|[-+]?\d+,0\d+")  # no pair of integers is written so
_SPELLINGS = str.maketrans({"\u2212": "-", "\u221e": "inf", "\xa0": " ", "\u202f": " "})
_SPELLINGS |= {0xFF00 + k: chr(0x20 + k) for k in range(1, 95)}  # full-width forms
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)")
_LAST_HEADER_LINE = 100


class _Line(NamedTuple):
    number: int
    cells: list[str]


def parse_vector(text: str, decimal: str | None = None) -> np.ndarray:
    """One column or one row of numbers. Titles, a header, labels and an index are passed over.

    >>> parse_vector("limit;\\n1,5;\\n\\n-Inf;\\n").tolist()
    [1.5, -inf]
    """
    numbered = enumerate(text.translate(_SPELLINGS).split("\n"), 1)
    raw = [(n, line) for n, line in numbered if line.strip(' \t,;"') and not _is_remark(line)]
    while raw and raw[0][0] <= _LAST_HEADER_LINE and _is_header(raw[0][1]):
        del raw[0]
    if not raw:
        raise InputError("it has no numbers")
    separator = _separator(raw, decimal)
    lines = [_Line(n, _cells(line, separator, n)) for n, line in raw]
    lines = _without_labels(lines, has_columns=separator is not None)
    if len(lines) > 1 and (wide := next((x for x in lines if len(x.cells) != 1), None)):
        raise InputError(
            f"line {wide.number} has {len(wide.cells)} values, but a vector is one column or one "
            "row; keep only that column"
        )
    cells = [(line.number, cell) for line in lines for cell in line.cells]
    decimal = decimal or _decimal_mark(cells)
    return np.array([_value(cell, number, decimal) for number, cell in cells])


def _is_remark(line: str) -> bool:
    """A comment. A spreadsheet's #N/A or #DIV/0! is not one: it stands for a value."""
    return bool(re.match(r'\s*"?(%|#(?![A-Z/0]+[!?]|N/A)|sep=)', line))


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_FORTRAN_EXPONENT.sub("e", cell.replace(",", "."))))


def _may_be_value(cell: str) -> bool:
    return _is_number(cell) or bool(_LOOKS_NUMERIC.match(cell))


def _is_header(line: str) -> bool:
    """A line of words. One that has, or may have been meant as, a value in a cell is data."""
    if re.fullmatch(r"[,;\t]0", line):  # pandas, for a column with no name
        return True
    cells = [cell.strip(" \"'[]") for cell in re.split(r"[,;\t]", line)]
    if any(map(_may_be_value, cells)):
        return False
    words = line.strip(" []").split()
    return not (_is_number(words[0]) or (len(words) == 2 and _is_number(words[1]) and "." in line))


def _separator(raw: list[tuple[int, str]], decimal: str | None) -> str | None:
    """None stands for spaces."""
    bare = [re.sub(r'"[^"]*"', "", line).strip() for _, line in raw]
    for separator in ";\t|":
        if any(separator in line for line in bare):
            return separator
    with_comma = [line for line in bare if "," in line]
    if not with_comma or decimal == ",":
        return None
    if decimal == "." or not all(
        re.fullmatch(r"([-+]?\d+,\d+([eE][-+]?\d+)?\s*)+", x) for x in with_comma
    ):
        return ","
    if len(with_comma) < len(bare) or any(" " in x or _ONLY_DECIMAL.match(x) for x in bare):
        return None
    raise InputError(
        f"line {raw[0][0]}: {bare[0]!r} could be two values or one with a decimal comma; "
        "say which with --decimal (decimal=)"
    )


def _cells(line: str, separator: str | None, number: int) -> list[str]:
    line = re.sub(r"\s#\s.*", "", line).strip(" []")
    if separator is None:
        cells = re.findall(r'"[^"]*"|\S+', line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from error
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_labels(lines: list[_Line], has_columns: bool) -> list[_Line]:
    """Drop leading columns that are empty, hold names, or count the rows; and trailing notes."""
    if has_columns and len(lines) > 1:  # after a mere space, a word may be a unit or a factor
        values = [[k for k, c in enumerate(x.cells) if _may_be_value(c)] for x in lines]
        width = 1 + max(max(columns, default=0) for columns in values)
        lines = [_Line(line.number, line.cells[:width]) for line in lines]
    while len(lines[0].cells) > 1:
        first = [line.cells[0] if line.cells else "" for line in lines]
        counts = [[str(i + start) for i in range(len(lines))] for start in (0, 1)]
        is_index = len(lines) > 1 and first in counts and all(x.cells[1:] for x in lines)
        if not is_index and any(map(_may_be_value, first)):
            break
        lines = [_Line(line.number, line.cells[1:]) for line in lines]
    return lines


def _decimal_mark(cells: list[tuple[int, str]]) -> str:
    with_comma = [(number, cell) for number, cell in cells if "," in cell]
    if not with_comma:
        return "."
    number, cell = with_comma[0]
    if dotted := next((other for other in cells if "." in other[1]), None):
        raise InputError(
            f"line {number} has a comma in {cell!r} and line {dotted[0]} a point in {dotted[1]!r}; "
            "say which is the decimal mark with --decimal (decimal=)"
        )
    if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        raise InputError(
            f"line {number}: the comma in {cell!r} could mark decimals or thousands; "
            "say which is the decimal mark with --decimal (decimal=)"
        )
    return ","


def _value(cell: str, number: int, decimal: str) -> float:
    plain, thousands = cell, re.escape("," if decimal == "." else ".")
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+({re.escape(decimal)}\d*)?", cell):
        plain = re.sub(thousands, "", cell)
    elif re.search(thousands, cell):
        plain = ""
    plain = _FORTRAN_EXPONENT.sub("e", plain.replace(",", "."))
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"line {number}: {cell[:40]!r} is not a number; write a number or Inf")
    return float(plain)
