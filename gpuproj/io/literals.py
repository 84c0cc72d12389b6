"""Arrays as programs print them, or as their source has them: ``A = [1, 2; 3, 4]``."""

import re

_ASSIGNMENT = re.compile(r"^ *[A-Za-z][\w.]* *= *(?=\[)", re.M)  # as in "b = [4, 2, 7]"
_POSITION = re.compile(r"^ *\[\d+\] +(?=[-\dIN])", re.M)  # R prints "[1] 4 2 7"
_VALUES = r"(?:[-+\d.,;e\s]|inf|nan)++"
_ARRAY = re.compile(rf"^ *\[(?:({_VALUES})|(?:\s*\[{_VALUES}\],?)++\s*)\][;\s]*\Z", re.I | re.M)
_INNER = re.compile(r"\[([^][]*)\]")


def as_plain_lines(text: str, decimal: str | None) -> str:
    """What stands before the values would pass for a label, and a line need not be a row.

    >>> as_plain_lines("A = [1,2;3,4];", None), as_plain_lines("[[1 2\\n 3], [4 5 6]]", None)
    ('1, 2\\n3, 4', '1 2 3\\n4 5 6')
    """
    if "[" not in text:
        return text
    text = _POSITION.sub("", _ASSIGNMENT.sub("", text, 1))
    array = _ARRAY.search(text)
    if array is None or decimal == ",":
        return text
    rows = re.split(r";[ \t]*\n?|\n", array[1]) if array[1] else _INNER.findall(array[0])
    lines = (" ".join(row.replace(",", ", ").split()) for row in rows)
    return text[: array.start()] + "\n".join(lines)
