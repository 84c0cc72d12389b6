"""MPS files, through HiGHS."""

import re
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from .._errors import InputError
from .._extras import require
from ..problem.problem import Problem
from .text import line_of, read_text

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|infinity)", re.I | re.A)
_SECTION = re.compile(r"^(COLUMNS|RHS|RANGES|BOUNDS)[ \t]*\n((?:(?:[ \t*].*)?\n)*+)", re.M)
_BOUNDS_WITHOUT_VALUE = ("FR", "MI", "PL", "BV")


def read_mps(path: Path) -> Problem:
    """The rows and bounds. The objective and integrality are ignored."""
    highspy = require("highspy")
    text = read_text(path)
    if not re.search(r"^\s*ENDATA", text, re.M | re.I):
        raise InputError("it has no ENDATA line, so it is cut short or is not an MPS file")
    _check_numbers(text)
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        plain, log = Path(folder, "model.mps"), Path(folder, "log")
        plain.write_text(text, encoding="utf-8")
        options = {"log_to_console": False, "log_file": str(log), "small_matrix_value": 1e-12}
        for name, value in (options | {"large_matrix_value": np.inf}).items():
            highs.setOptionValue(name, value)
        status = highs.readModel(str(plain))
        highs.setOptionValue("log_file", "")
        lines = log.read_text(errors="replace").splitlines()
    # HiGHS goes on after dropping entries that it cannot place; the system would not be the file's.
    faults = [x for x in lines if re.match(r"ERROR|WARNING.*(not defined|duplicate)", x)]
    if faults or status == highspy.HighsStatus.kError:
        cause = faults[0].partition(":")[2].strip() if faults else "HiGHS cannot read it"
        raise InputError(f"not a valid MPS file: {cause.replace(str(plain), path.name)}")

    model = highs.getLp()
    entries, shape = model.a_matrix_, (model.num_row_, model.num_col_)
    a = sparse.csc_array((np.array(entries.value_, float), entries.index_, entries.start_), shape)
    low, high = np.array(model.col_lower_, float), np.array(model.col_upper_, float)
    for j, kind in enumerate(model.integrality_):
        if kind in (highspy.HighsVarType.kSemiContinuous, highspy.HighsVarType.kSemiInteger):
            low[j] = min(low[j], 0)
    names = model.row_names_ or None
    return Problem(a, model.row_lower_, model.row_upper_, bounds=(low, high), row_names=names)


def _check_numbers(text: str) -> None:
    """HiGHS reads "1,5" as 1 and a word as 0. Names may hold spaces, so some fields are unknown."""
    for section in _SECTION.finditer(text):
        first = line_of(text, section.start(2))
        for number, line in enumerate(section[2].split("\n"), first):
            words = line.split()
            if (
                not words
                or line[0] == "*"
                or "'MARKER'" in line
                or words[0] in _BOUNDS_WITHOUT_VALUE
            ):
                continue
            suspects = [w for w in words[2:-1] if re.fullmatch(r"[-+]?\d*,\d+", w)] + words[-1:]
            if bad := next((word for word in suspects if not _NUMBER.fullmatch(word)), None):
                raise InputError(f"line {number}: {bad[:40]!r} is not a number")
