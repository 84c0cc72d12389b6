"""Arrays as programs print them, or as their source has them: ``A = [1, 2; 3, 4]``."""

import re

from .._errors import InputError

_NAME = r"^ *[^\W\d][\w.]* *"
_VALUES = r"(?:[-+\d.,;e\s]|inf|nan)++"
# As in "b = [4, 2, 7]" or "b = 4, 2, 7". With one value it may be a title, as "n = 3" is.
_ASSIGNMENT = re.compile(
    rf"{_NAME}(?:(?::?=|<-|:) *(?=\[)|= *(?=[-+.\d]+[,; ] *[-+.\d][-+.\de,; ]*$))", re.M
)
_POSITION = re.compile(r"^ *\[\d+\] +(?=[-\dIN])", re.M)  # R prints "[1] 4 2 7"
_ARRAY = re.compile(rf"^ *\[(?:({_VALUES})|(?:\s*\[{_VALUES}\],?)++\s*)\][;,\s]*\Z", re.I | re.M)
_INNER = re.compile(r"\[([^][]*)\]")
_OPENING = re.compile(r"^ *\[", re.M)
_COMMENT = re.compile(r"(?<!\S)[#%].*")
_FORMULA = re.compile(rf"(?:{_NAME}= *|^ *)(?:-|[-+.\w]+ *\*) *\[\s*[-+.\d[]", re.M)
_SEVERAL_ROWS = re.compile(
    r"^ *\[+(?:[-+\d.,e\s]++;\s*[-+.\d]|[-+\d.e]++[, ][-+\d.,e ]++\][, ]*\[)", re.M
)


def as_plain_lines(text: str, decimal: str | None) -> str:
    """What stands before the values would pass for a label, and a line need not be a row.

    >>> as_plain_lines("A = [1,2;3,4];", None), as_plain_lines("[[1 2\\n 3], [4 5 6]]", None)
    ('1, 2\\n3, 4', '1 2 3\\n4 5 6')
    """
    if "[" not in text and "=" not in text:
        return text
    _refuse(_FORMULA, text, "has a sign or a factor before its bracket; apply it to the values")
    text = _POSITION.sub("", _ASSIGNMENT.sub("", text, 1))
    opening = _OPENING.search(text)
    if opening is None or decimal == ",":
        return text
    array = _ARRAY.search(text[: opening.start()] + _COMMENT.sub("", text[opening.start() :]))
    if array is None:
        _refuse(
            _SEVERAL_ROWS, text, "has rows in brackets, but is not one whole array; keep only that"
        )
        return text
    rows = re.split(r";[ \t]*\n?|\n", array[1]) if array[1] else _INNER.findall(array[0])
    lines = (" ".join(row.replace(",", ", ").split()) for row in rows)
    return array.string[: array.start()] + "\n".join(lines)


def _refuse(pattern: re.Pattern[str], text: str, cause: str) -> None:
    if found := pattern.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} {cause}")
