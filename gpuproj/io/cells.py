"""The cells of a table as text: which are numbers, and what they are worth.

Nothing is guessed: where two readings would give different numbers, the error says so.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from .._errors import InputError

_SPELLINGS = str.maketrans({"\u2212": "-", "\u221e": "inf", "\xa0": " ", "\u202f": " "})
_SPELLINGS |= {0xFF00 + k: chr(0x20 + k) for k in range(1, 95)}  # full-width forms
_FIXED_SPACE = r"[\xa0\u202f]"
_SPACED_THOUSANDS = re.compile(
    rf"(?<![\w.])(?<!\d,|\d{_FIXED_SPACE})[1-9]\d?\d?({_FIXED_SPACE}\d{{3}})+(?!{_FIXED_SPACE}?\d)"
)

# What a spreadsheet shows for a formula that failed, in any language.
FAILED_FORMULA = r"#(?:[¡¿]?[^\W_][\w/]*[!?]|N/?[ABDV]\b)"

_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)", re.I)
_LOOKS_NUMERIC = re.compile(
    rf"[-+(]?[.,]?\d[-+\d.,e %)]*|[-+]?nan|<?n[./]?a[.>]?|null|none|{FAILED_FORMULA}", re.I
)
_MISTYPED = re.compile(
    r"(?!\d{4}-?[qmhw]\d\d?$)"  # a period, as 2020Q1
    r"[^\w(\[#'\u00d7]*[.,]?\d[\d.,'/:e+-]* ?(?!st$|nd$|rd$|th$)\S{0,3}"  # $5, <5, 5kg, 1/2
    r"|-?\d[\d.,]* ?(?:±|[x\u00d7] ?10\^).*|[$€£] *(?:-|\([\d.,]+\))"
    r"|[-+\u2013\u2014]\W*(?:inf\w*)?|[?.:…]+|=.*|tbd|missing|true|false",
    re.I,
)
_MAYBE_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?")
    for decimal, thousands in (".,", ",.")
}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)")


class Line(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def plainly_spelled(text: str) -> str:
    """A space that does not break marks thousands, as a French spreadsheet writes them."""
    if re.search(_FIXED_SPACE, text):
        text = _SPACED_THOUSANDS.sub(lambda figure: "".join(figure[0].split()), text)
    return text.translate(_SPELLINGS)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_FORTRAN_EXPONENT.sub("e", cell.replace(",", "."))))


def may_be_value(cell: str) -> bool:
    """A number, or what programs write in place of one."""
    return bool(_LOOKS_NUMERIC.fullmatch(cell)) or is_number(cell)


def may_be_mistyped(cell: str) -> bool:
    """What people write in place of a number. It could also be a label, but not a heading."""
    return bool(_MISTYPED.fullmatch(cell))


def name_pattern(name: str) -> str:
    """What a name shares with others of a series, if it is of one.

    >>> [name_pattern(name) for name in ("x1", "x12", "a", "b", "oats")]
    ['x0', 'x0', 'a', 'a', '']
    """
    if re.fullmatch("[A-Za-z]", name):
        return "a"
    return re.sub(r"\d+", "0", name) if re.search(r"\d", name) else ""


def decimal_mark(cells: Iterable[tuple[int, str]], how_to_say: str) -> str:
    """From the cells that have a comma or a point, each with the number of its line."""
    cells = list(cells)
    with_comma = [(number, cell) for number, cell in cells if "," in cell]
    if not with_comma:
        return "."
    for decimal, grouped in _GROUPED.items():
        if any("." in cell and grouped.fullmatch(cell) for _, cell in with_comma):
            return decimal  # as in 1,234.5
    number, cell = with_comma[0]
    if dotted := next((other for other in cells if "." in other[1]), None):
        raise InputError(
            f"line {number} has a comma in {cell!r} and line {dotted[0]} a point in {dotted[1]!r}; "
            f"say which is the decimal mark with {how_to_say}"
        )
    if all(may_be_thousands(cell, ",") for _, cell in with_comma):
        raise InputError(
            f"line {number}: the comma in {cell!r} could mark decimals or thousands; "
            f"say which is the decimal mark with {how_to_say}"
        )
    return ","


def may_be_thousands(cell: str, mark: str) -> bool:
    return bool(_MAYBE_THOUSANDS[mark].fullmatch(cell))


def value_of(cell: str, number: int, decimal: str) -> float:
    if decimal == "." and _NUMBER.fullmatch(cell):
        return float(cell)
    plain, thousands = cell, "," if decimal == "." else "."
    if thousands in cell:
        plain = cell.replace(thousands, "") if _GROUPED[decimal].fullmatch(cell) else ""
    plain = _FORTRAN_EXPONENT.sub("e", plain.replace(",", "."))
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"line {number}: {cell[:40]!r} is not a number; write a number or Inf")
    return float(plain)
