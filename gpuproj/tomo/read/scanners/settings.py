"""Files of [sections] and key=value lines, as scanners write them on Windows."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple, TypeVar

from .... import _files
from ...._errors import InputError
from ....io.cells import may_be_thousands, value_of
from ....io.text import read_text
from .. import units

_Value = TypeVar("_Value")

_MOST_BYTES = 2**20  # a scanner's file has a few thousand
_MOST_COUNT = 10**6
_HEADING = re.compile(r"\s*\[([^\]=]*)\]\s*([;#].*)?")
_ENTRY = re.compile(r"([^=;#(]+)(?:\(([^)=]*)\)\s*)?=(.*)")  # a key, its unit, its value
_COMMENT = re.compile(r"\s+[;#].*")
_WITH_COMMA = re.compile(r"[-+]?\d+,\d+")
_SWITCHES = dict.fromkeys(("1", "on", "yes", "true"), True)
_SWITCHES |= dict.fromkeys(("0", "off", "no", "false"), False)


class _Entry(NamedTuple):
    text: str
    unit: str  # as in "Object to Source (mm)"


def has_any_key(path: Path, names: tuple[tuple[str, str], ...]) -> bool:
    """Whether it has one of these keys, each in its section. A file that is no text has none."""
    try:
        if path.stat().st_size > _MOST_BYTES:
            return False
        with _files.reading(path):
            settings = Settings(path)
    except (InputError, OSError):
        return False
    return any(key in settings[section] for section, key in names)


class Settings:
    """``settings[name]`` is a section, which is empty if the file lacks it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._entries: dict[str, dict[str, list[_Entry]]] = defaultdict(dict)
        section, texts = "", []
        for line in read_text(path).splitlines():
            if heading := _HEADING.fullmatch(line):
                section = _plain(heading[1])
            elif entry := _ENTRY.fullmatch(line):
                texts.append(entry[3].strip().strip('"'))
                same_key = self._entries[section].setdefault(_plain(entry[1]), [])
                same_key.append(_Entry(texts[-1], entry[2] or ""))
        with_commas = filter(_WITH_COMMA.fullmatch, texts)
        self._has_decimal_commas = not all(may_be_thousands(text, ",") for text in with_commas)

    def __getitem__(self, name: str) -> "Section":
        return Section(name, self._entries[_plain(name)], self._has_decimal_commas)


class Section:
    """A key with no value counts as missing, and one with no default must be there."""

    def __init__(
        self, name: str, entries: dict[str, list[_Entry]], has_decimal_commas: bool
    ) -> None:
        self._name, self._entries, self._has_decimal_commas = name, entries, has_decimal_commas

    def __contains__(self, key: str) -> bool:
        return bool(self._given(key))

    def text(self, key: str, default: str | None = None) -> str:
        return self._only(key, [entry.text for entry in self._given(key)], default)

    def word(self, key: str, default: str | None = None) -> str:
        """In lower case."""
        words = [_COMMENT.sub("", entry.text).lower() for entry in self._given(key)]
        return self._only(key, words, default)

    def is_on(self, key: str, default: bool = False) -> bool:
        word = self.word(key, str(default).lower())
        if word not in _SWITCHES:
            raise InputError(f"its {key} is {word!r}, which is neither on nor off")
        return _SWITCHES[word]

    def number(self, key: str, default: float | None = None) -> float:
        return self._only(key, [self._parsed(key, e.text) for e in self._given(key)], default)

    def positive(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) <= 0:
            raise InputError(f"its {key} is {value:g}, and must be above 0")
        return value

    def count(self, key: str, default: int | None = None) -> int:
        if (value := self.positive(key, default)) % 1 or value > _MOST_COUNT:
            raise InputError(f"its {key} is {value:g}, and must be a whole number up to a million")
        return int(value)

    def length(self, key: str, unit: str) -> float:
        """In metres. ``unit`` holds unless the key names its own."""
        value, unit = self.positive(key), self._unit(key) or unit
        if (metres := units.metres(value, unit)) is None:
            raise InputError(f"its {key} is in {unit!r}, which is no known unit of length")
        return metres

    def turn(self, key: str) -> float:
        """An angle in degrees that is not 0."""
        value, unit = self.number(key), self._unit(key)
        if unit and not unit.lower().startswith(("deg", "\u00b0")):
            raise InputError(f"its {key} is in {unit!r}, and must be in degrees")
        if not value:
            raise InputError(f"its {key} is 0, so the sample did not turn")
        return value

    def _given(self, key: str) -> list[_Entry]:
        return [entry for entry in self._entries.get(_plain(key), []) if entry.text]

    def _unit(self, key: str) -> str:
        return self._only(key, [entry.unit for entry in self._given(key)], "")

    def _only(self, key: str, values: list[_Value], default: _Value | None) -> _Value:
        if len(distinct := list(dict.fromkeys(values))) > 1:
            raise InputError(f"it gives {key} as both {distinct[0]} and {distinct[1]}; keep one")
        if values:
            return values[0]
        if default is None:
            raise InputError(f"it has no {key} in [{self._name}]")
        return default

    def _parsed(self, key: str, text: str) -> float:
        text = _COMMENT.sub("", text)
        if may_be_thousands(text, ",") and not self._has_decimal_commas:
            raise InputError(f"the comma in its {key}, {text}, could mark decimals or thousands")
        if (value := number_in(text)) is None:
            raise InputError(f"its {key} is {text[:40]!r}, which is not a number")
        return value


def number_in(text: str) -> float | None:
    """A finite number, with a decimal point or comma."""
    try:
        value = value_of(text, 0, "," if text.rfind(",") > text.rfind(".") else ".")
    except InputError:
        return None
    return value if math.isfinite(value) else None


def _plain(name: str) -> str:
    """Versions of one program differ in this much: "Camera X/Y Ratio" was "CameraXYRatio"."""
    return re.sub(r"[\W_]", "", name.lower())
