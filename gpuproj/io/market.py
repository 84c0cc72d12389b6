"""Matrix Market files, through SciPy."""

import io
import re
from typing import Any

import numpy as np
import scipy.io

from .._errors import InputError
from .._files import check_matrix_size
from .text import line_of

_VALUE = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?+\d++)?+|inf(?:inity)?+|nan)"


def parse_market(text: str, doubts: list[str]) -> Any:
    banner = re.match(r"\s*%%MatrixMarket[ \t]+matrix" + r"[ \t]+([\w-]+)" * 3 + ".*\n", text, re.I)
    if not banner:
        raise InputError("line 1 is not a Matrix Market banner, '%%MatrixMarket matrix ...'")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    if field == "complex":
        raise InputError("the matrix is complex, and only real systems can be solved")
    sizes = re.compile(r"^[ \t]*([^%\s].*)\n", re.M).search(text, banner.end())
    words = sizes[1].split() if sizes else []
    if not sizes or len(words) != 2 + (layout == "coordinate") or not "".join(words).isdigit():
        where = line_of(text, sizes.start() if sizes else len(text))
        raise InputError(f"line {where} must give the matrix's size, in whole numbers")
    m, n, *stated = map(int, words)
    check_matrix_size((m, n), len(text))
    if symmetry != "general" and m != n:
        raise InputError(f"a {m} x {n} matrix cannot be {symmetry}")

    body = re.sub(r"^[ \t]*%.*", "", text[sizes.end() :], flags=re.M)
    _check_lines(body, layout, field, line_of(text, sizes.end()))
    body = re.sub(r"^\s+|(?<![eE])\+", "", body, flags=re.M)
    triangle = {"general": m * n, "skew-symmetric": n * (n - 1) // 2}.get(
        symmetry, n * (n + 1) // 2
    )
    expected, found = stated[0] if stated else triangle, body.count("\n")
    if found != expected:
        raise InputError(f"it declares {expected} entries but has {found}; is it cut short?")
    field = "pattern" if field == "pattern" else "real"
    head = f"%%MatrixMarket matrix {layout} {field} {symmetry}\n{' '.join(words)}\n"
    if field == "pattern" and re.search(r"(?m)^\d++[ \t]++\d++[ \t]++\S", body):
        doubts.append("its banner says 'pattern', so its values are taken as 1; else write 'real'")
    if not m * n:
        return np.zeros((m, n))
    matrix = scipy.io.mmread(io.BytesIO((head + body).encode()))
    if layout == "coordinate":
        _check_places(matrix, symmetry, doubts)
    return matrix


def _check_places(matrix: Any, symmetry: str, doubts: list[str]) -> None:
    """SciPy mirrors every entry of a symmetric file, and adds up those that meet."""
    if symmetry == "skew-symmetric" and matrix.diagonal().any():
        raise InputError("a skew-symmetric matrix cannot have entries on its diagonal")
    places = np.sort(matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col)
    repeated = places[1:][places[1:] == places[:-1]]
    if not len(repeated):
        return
    i, j = divmod(int(repeated[0]), matrix.shape[1])
    doubt = f"the entry ({i + 1}, {j + 1}) is given more than once, and the values are added"
    if symmetry != "general":
        doubt += f"; a {symmetry} file must list one triangle, else write 'general'"
    doubts.append(doubt)


def _check_lines(body: str, layout: str, field: str, first_line: int) -> None:
    """SciPy would read "1,5" as 1. Some published pattern files have values; those are ignored."""
    value = rf"(?:[ \t]++{_VALUE})?+" if field == "pattern" else rf"[ \t]++{_VALUE}"
    entry = rf"\d++[ \t]++\d++{value}" if layout == "coordinate" else _VALUE
    good = re.match(rf"(?:[ \t]*+(?:{entry})?+[ \t]*+\n)*+", body, re.I | re.A)
    if good and good.end() < len(body):
        line = body[good.end() :].partition("\n")[0].strip()
        number = first_line + line_of(body, good.end()) - 1
        raise InputError(f"line {number}: {line[:60]!r} is not a valid entry of this matrix")
