"""The angles of a Nikon scan, as Nikon counts them: from its list, or in even steps."""

import re
from pathlib import Path

import numpy as np

from .... import _files
from ...._doubts import doubt
from ...._errors import InputError
from ....io.text import read_text
from .settings import Settings, number_in

_HEADER = re.compile(r"^.*proj.*angle.*$", re.I | re.M)
_SEPARATOR = re.compile(r'[\s:;"]+')


def angles_of(settings: Settings, names: tuple[str, ...]) -> tuple[np.ndarray, str]:
    """In degrees, and where they come from. ``names`` are those that the scan may have."""
    scan = settings["XTekCT"]
    start, step = scan.number("InitialAngle", 0), scan.turn("AngularStep")
    even = step * np.arange(scan.count("Projections"))
    may_be_uneven = settings["CTPro"].is_on("AngleFile_Use", True)
    for path in _lists(settings.path.parent, names):
        try:
            with _files.reading(path):
                turned = _turned(_listed(read_text(path), len(even)), step)
                if not may_be_uneven and abs(turned - even).max() > abs(step):
                    raise InputError("it strays from AngularStep, and AngleFile_Use is off")
        except InputError as error:
            doubt(f"{error}; it is not used, so mend it or give --angles")
        else:
            return start + turned, path.name
    return start + even, f"the AngularStep in {settings.path.name}"


def _lists(folder: Path, names: tuple[str, ...]) -> list[Path]:
    wanted = [f"{name}_ctdata.txt" for name in (*names, "")] + [f"{name}.ang" for name in names]
    files = {path.name.lower(): path for path in folder.iterdir()}
    return [files[name] for name in dict.fromkeys(map(str.lower, wanted)) if name in files]


def _listed(text: str, views: int) -> np.ndarray:
    """Under a header, each line has a projection's number and its angle. One more may follow."""
    angles: dict[int, float] = {}
    for line in _HEADER.split(text)[-1].splitlines():
        cells = _SEPARATOR.sub(" ", line).split()
        cells = cells[0].split(",") if len(cells) == 1 else cells
        if not cells or not cells[0].isdecimal():
            continue
        angle = number_in(cells[1]) if len(cells) > 1 else None
        if angle is None or angles.setdefault(int(cells[0]), angle) != angle:
            raise InputError(f"projection {cells[0]} must have one angle, which is a number")
    numbers = sorted(angles)
    if len(numbers) not in (views, views + 1):
        raise InputError(f"it has {len(numbers)} angles for {views} views")
    if numbers[-1] - numbers[0] >= len(numbers):
        raise InputError("the numbers of its projections have a gap")
    return np.array([angles[number] for number in numbers[:views]])


def _turned(listed: np.ndarray, step: float) -> np.ndarray:
    """Since the first view, in the step's direction: the two kinds of list differ in sign."""
    turned = np.unwrap(listed - listed[0], period=360)
    return -turned if turned[-1] * step < 0 else turned
