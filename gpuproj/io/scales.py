"""Words around a table's values that give them a scale, such as "in thousands"."""

import re
from collections.abc import Iterator

from .block import Block

_MULTIPLE = (
    r"(?:thousand|million|billion|trillion|lakh|crore|tausend|tsd|millionen|milliarden|mio|mrd"
    r"|millier|milliard|millones)"
)
_POWER = r"(?:1(?:[,.' ]?000)+|10\^-?\d+|10[³⁶⁹]|1e[-+]?\d+)(?![\d,.]?\d)"
_SCALE = re.compile(
    rf"(?:\b(?:in|en) (?:[$€£] ?)?|[(\[$€£] ?|^|, ){_MULTIPLE}s?\b(?! (?-i:[A-Z][a-z]))"
    rf"|\b{_MULTIPLE}s\b|\b(?-i:[A-Z]{{3}}) {_MULTIPLE}\b"  # as in "USD million"
    rf"|(?:\bin |(?<!\d )(?<!\w)(?:x |[\u00d7*] ?)|[(\[]x?){_POWER}"
    rf"|\b(?:units? of|times|divided by) {_POWER}"
    r"|(?<![\d,.])(?:1,?000'?s\b|000'?s\b|['\u2019$€£(]000\b)"  # as in "(000s)" or "$000"
    r"|[$€£] ?(?:k|m|mn|bn)\b|\b[km][€£]"
    r"|\b(?:in|en) (?:%|per ?cent|prozent)",
    re.I,
)
_PERCENT = re.compile(r"\(%\)|\bper ?cent(ages?)?\b", re.I)  # in a name, it is a unit as kg is


def doubt_scale(block: Block, doubts: list[str]) -> None:
    """The first is named."""
    for number, text, is_name in _words(block):
        if _SCALE.search(text) or (not is_name and _PERCENT.search(text)):
            doubts.append(
                f"line {number}: {text[:60]!r} gives a scale, which is not applied; "
                "if the other files have another, convert the values and delete those words"
            )
            return


def _words(block: Block) -> Iterator[tuple[int, str, bool]]:
    """Each text that is no value, with its line, and whether it is a heading, label or note."""
    rows, margins = {line.number: line for line in block.lines}, block.margins()
    for number, text in enumerate(block.table.texts, 1):
        if number in rows:
            yield from ((number, rows[number].cell(column), True) for column in margins)
            if " # " in text:
                yield number, text.partition(" # ")[2], False
        elif block.header and number == block.header.number:
            yield from ((number, cell, True) for cell in block.header.cells)
        else:
            yield number, text.strip(' \t,;"#').removeprefix("% "), False
