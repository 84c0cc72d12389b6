"""Laboratory cone-beam scanners: numbered frames, and a settings file that describes them.

This file decides which settings file describes a folder. Each maker's file reads its keys.
"""

from pathlib import Path
from typing import NamedTuple

from .... import _files
from ...._doubts import doubt
from ...._errors import InputError
from .. import roles
from ..folder import images_in
from ..stored import Stored
from . import nikon, phoenix, skyscan
from .assembly import assembled
from .naming import Naming
from .settings import Settings, has_any_key
from .setup import Maker

_MAKERS = (nikon.MAKER, skyscan.MAKER, phoenix.MAKER)


class _Candidate(NamedTuple):
    """A settings file, and the frames that it names."""

    maker: Maker
    settings: Settings
    naming: Naming
    frames: dict[int, Path]

    @classmethod
    def of(cls, path: Path) -> "_Candidate":
        (maker,) = _makers_of(path)
        with _files.reading(path):
            settings = Settings(path)
            naming = maker.naming(settings)
            return cls(maker, settings, naming, naming.frames())

    def read(self, other_files: list[Path]) -> Stored:
        with _files.reading(self.settings.path) as path:
            setup = self.maker.setup(self.settings)
            if not self.frames:
                raise InputError(f"its frames, such as {self.naming.example}, are not beside it")
            stored = assembled(self.maker.name, path, setup, self.frames)
        stored.passed_over += [other.name for other in other_files if other != path]
        return stored


def is_settings_file(path: Path) -> bool:
    return bool(_makers_of(path))


def read(path: Path) -> Stored:
    return _Candidate.of(path).read([])


def read_folder(folder: Path) -> Stored | None:
    """None if no settings file describes the folder's images."""
    paths = _settings_files(folder)
    candidates = [_Candidate.of(path) for path in paths]
    if with_frames := [candidate for candidate in candidates if candidate.frames]:
        _refuse_several_scans(with_frames)
        return _original(with_frames).read(paths)
    if candidates and not images_in(folder):
        return candidates[0].read(paths)  # which says what is missing
    for candidate in candidates[:1]:
        doubt(
            f"{candidate.settings.path.name} is not used, since no frames have names such as "
            f"{candidate.naming.example}; if it describes these, give them their names back"
        )
    return None


def _makers_of(path: Path) -> list[Maker]:
    """One or none. Other programs write .log and .pca files too."""
    makers = [maker for maker in _MAKERS if path.suffix.lower() in maker.suffixes]
    return [maker for maker in makers if not maker.marks or has_any_key(path, maker.marks)]


def _settings_files(folder: Path) -> list[Path]:
    """Those in subfolders count only if the images are all in subfolders too."""

    def matching(pattern: str) -> list[Path]:
        paths = [path for path in sorted(folder.glob(pattern)) if is_settings_file(path)]
        return [path for path in paths if path.is_file() and path.name[0] != "."]

    if own := matching("*"):
        return own
    below = matching("[!.]*/*")
    homes = {image.parent for image in images_in(folder)} if below else set()
    return [] if folder in homes else [path for path in below if path.parent in homes]


def _refuse_several_scans(candidates: list[_Candidate]) -> None:
    first = candidates[0]
    if first.naming.has_other_parts():
        raise InputError(
            "it holds several parts of a connected scan, which are not stitched; name one part's "
            f".log, such as {_original_of(first, candidates).settings.path.name}"
        )
    if any(candidate.frames != first.frames for candidate in candidates):
        raise InputError(f"it holds several scans; name one of {_listing(candidates)}")


def _original_of(copy: _Candidate, candidates: list[_Candidate]) -> _Candidate:
    return min((other for other in candidates if other.frames == copy.frames), key=_remoteness)


def _original(candidates: list[_Candidate]) -> _Candidate:
    """The makers' programs save a changed copy of the settings with each reconstruction."""
    least = min(map(_remoteness, candidates))
    best = [candidate for candidate in candidates if _remoteness(candidate) == least]
    if len(best) > 1:
        raise InputError(f"several files describe its frames; name one of {_listing(best)}")
    return best[0]


def _remoteness(candidate: _Candidate) -> tuple[bool, bool]:
    stem = candidate.settings.path.stem
    return stem.lower() != candidate.naming.name.lower(), roles.is_derived(stem)


def _listing(candidates: list[_Candidate]) -> str:
    return ", ".join(str(candidate.settings.path) for candidate in candidates)
