"""Arrays as programs print them, or as their source has them: ``A = [1, 2; 3, 4]``."""

import re
from itertools import accumulate

from .._errors import InputError
from .text import line_of

_NAME = r"^ *[^\W\d][\w.]* *"
_VALUES = r"(?:[-+\d.,;e\s]|inf|nan)++"
# As in "b = [4, 2, 7]" or "b = 4, 2, 7". With one value it may be a title, as "n = 3" is.
_ASSIGNMENT = re.compile(
    rf"{_NAME}(?:(?::?=|<-|:) *(?=\[)|= *(?=[-+.\d]+[,; ] *[-+.\d][-+.\de,; ]*$))", re.M
)
_POSITION = re.compile(r"^ *\[(\d+)\] +(?=[-\dIN])", re.M)  # R prints "[1] 4 2 7"
_REPR = re.compile(  # NumPy's, as "array([4, 2], dtype=int32)"
    r"\b(?:np\.|numpy\.)?array\((\[[^()]*\])(?:,\s*(?:dtype=[\w.]+|shape=\([\d, ]*\)))*\)"
)
_ELLIPSIS = re.compile(r"^ *\[[-+\d.,e\s[\]]*\s\.\.\.", re.M)
_ARRAY = re.compile(rf"^ *\[(?:({_VALUES})|(?:\s*\[{_VALUES}\],?)++\s*)\][;,\s]*\Z", re.I | re.M)
_INNER = re.compile(r"\[([^][]*)\]")
_OPENING = re.compile(r"^ *\[", re.M)
_COMMENT = re.compile(r"(?<!\S)[#%].*")
_FORMULA = re.compile(rf"(?:{_NAME}= *|^ *)(?:-|[-+.\w]+ *\*) *\[\s*[-+.\d[]", re.M)
_SEVERAL_ROWS = re.compile(
    r"^ *\[+(?:[-+\d.,e\s]++;\s*[-+.\d]|[-+\d.e]++[, ][-+\d.,e ]++\][, ]*\[)", re.M
)


def as_plain_lines(text: str, decimal: str | None, is_matrix: bool) -> str:
    """What stands before the values would pass for a label, and a line need not be a row.

    >>> tuple(as_plain_lines(t, None, True) for t in ("A = [1,2;3,4];", "[[1 2\\n 3], [4 5 6]]"))
    ('1, 2\\n3, 4', '1 2 3\\n4 5 6')
    """
    if "[" not in text and "=" not in text:
        return text
    text = _REPR.sub(r"\1", text)
    _refuse(_FORMULA, text, "has a sign or a factor before its bracket; apply it to the values")
    text = text if is_matrix else _unwrapped_from_r(text)
    text = _POSITION.sub("", _ASSIGNMENT.sub("", text, 1))
    opening = _OPENING.search(text)
    if opening is None or decimal == ",":
        return text
    if "..." in text:
        _refuse(_ELLIPSIS, text, "leaves values out at '...'; save them all with numpy.savetxt")
    array = _ARRAY.search(text[: opening.start()] + _COMMENT.sub("", text[opening.start() :]))
    if array is None:
        _refuse(
            _SEVERAL_ROWS, text, "has rows in brackets, but is not one whole array; keep only that"
        )
        return text
    rows = re.split(r";[ \t]*\n?|\n", array[1]) if array[1] else _INNER.findall(array[0])
    if not is_matrix and array[1] and _is_wrapped(array[1]):
        rows = [array[1]]
    lines = (" ".join(row.replace(",", ", ").split()) for row in rows)
    return array.string[: array.start()] + "\n".join(lines)


def _unwrapped_from_r(text: str) -> str:
    """With a vector's lines joined, if each starts with the position of its first value."""
    before, *parts = _POSITION.split(text)
    positions, lines = parts[::2], parts[1::2]
    if len(lines) < 2 or "\n" in "".join(line.removesuffix("\n") for line in lines[:-1]):
        return text
    counts = [len(line.split()) for line in lines[:-1]]
    if counts[0] == 1 or positions != list(map(str, accumulate(counts, initial=1))):
        return text
    return before + "".join(line.replace("\n", " ") for line in lines[:-1]) + lines[-1]


def _is_wrapped(values: str) -> bool:
    """Whether the lines in one pair of brackets are one row. To MATLAB each is a row of its own,
    but then they are equally long, and end with no comma."""
    *lines, last = values.strip().split("\n")
    counts = {len(line.replace(",", " ").split()) for line in lines}
    if ";" in values or max(counts, default=0) < 2:
        return False
    is_cut_short = len(counts) == 1 and len(last.replace(",", " ").split()) < min(counts)
    return is_cut_short or all(line.rstrip().endswith(",") for line in lines)


def _refuse(pattern: re.Pattern[str], text: str, cause: str) -> None:
    if found := pattern.search(text):
        raise InputError(f"line {line_of(text, found.start())} {cause}")
