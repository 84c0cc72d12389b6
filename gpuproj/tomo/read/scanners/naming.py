"""The frames that a settings file names: a prefix, and then a number."""

import re
from pathlib import Path
from typing import NamedTuple

from ...._errors import InputError
from ..folder import images_in

USUAL_MOST_DIGITS = 8


class Naming(NamedTuple):
    folder: Path
    names: tuple[str, ...]  # the scan's, the likeliest first
    separator: str
    digits: int  # to which a number is padded

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def example(self) -> str:
        return f"{self.name}{self.separator}{1:0{self.digits}}.tif"

    def frames(self) -> dict[int, Path]:
        """By their numbers, in rising order."""
        images = self._images()
        found = (self._numbered(images, name + self.separator) for name in self.names)
        return next(filter(None, found), {})

    def has_other_parts(self) -> bool:
        """SkyScan names the parts of a connected scan NAME~00, NAME~01 and so on."""
        if not (own := re.fullmatch(r"(.*~)(\d\d)", self.name)):
            return False
        other = re.compile(rf"{re.escape(own[1])}(?!{own[2]})\d{{3,}}", re.I)
        return any(other.fullmatch(path.stem) for path in self._images())

    def _images(self) -> list[Path]:
        return sorted(path for path in images_in(self.folder) if path.parent == self.folder)

    def _numbered(self, images: list[Path], prefix: str) -> dict[int, Path]:
        pattern = re.compile(rf"{re.escape(prefix)}([0-9]+)", re.I)
        named = [(match[1], path) for path in images if (match := pattern.fullmatch(path.stem))]
        if tiffs := [(text, path) for text, path in named if path.suffix.lower() != ".png"]:
            named = tiffs
        widths = self._widths({text for text, _ in named})
        frames: dict[int, Path] = {}
        for text, path in named:
            if len(text) in widths and frames.setdefault(int(text), path) != path:
                twin = frames[int(text)].name
                raise InputError(f"{twin} and {path.name} have one number; remove one of them")
        return dict(sorted(frames.items()))

    def _widths(self, numbers: set[str]) -> range:
        """Those of its own numbers: scan100001 is a frame of scan1, and scan1000001 of scan10."""
        is_padded = any(len(text) == self.digits for text in numbers)
        overflows = "9" * self.digits in numbers
        return range(self.digits if is_padded else 1, self.digits + overflows + 1)
