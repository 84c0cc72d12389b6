"""A folder of images: one series of projections, with flats, darks and strays around it."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._doubts import doubt
from ..._errors import InputError
from . import angle_lists, png, roles, tiff
from .series import Series, series_among
from .stacks import Joined
from .stored import Stored

_MANY = 8  # files, from which a series outweighs any lone file of many pages
_RIVAL = 1 / 3  # of the largest series' size, from which another is no stray
_ANGLE_WORD = re.compile("tilt|angle|deg|theta", re.I)


def read(folder: Path) -> Stored:
    found = _series_in(folder)
    sizes = _sizes(found)
    views = _projections(sizes)
    others = {series: _role(series, views) for series in found if series is not views}
    _refuse_rivals(views, others, sizes)
    flats, darks, strays = (
        [series for series in others if others[series] == role] for role in ("flats", "darks", "")
    )
    stored = Stored(
        "PNG folder" if views.is_png else "TIFF folder", stack_of([views]), "projections"
    )
    stored.flats = stack_of(flats) if flats else None
    stored.darks = stack_of(darks) if darks else None
    stored.passed_over = [str(series) for series in strays]
    stored.pixel_size = None if views.is_png else tiff.pixel_size(views.paths[0])
    if flats and stored.flats.shape[0] == sum(len(series.paths) for series in flats):
        stored.views_before_flats = _views_before(flats, views, stored.data.shape[0])
    places = _check_numbering(views, flats + darks)
    _add_angles(stored, folder, views, places)
    return stored


def read_frames(folder: Path, role: str) -> Any:
    """The images that are named for the role; or else all that are not named for another."""
    found = _series_in(folder)
    chosen = _named_for(role, found) if role else []
    if not chosen:
        plain = [series for series in found if not roles.is_only_a_role(series.name)]
        if role and not plain:
            doubt(f"the names in {folder} do not say that they are {role}")
        chosen = [series for series in plain if not roles.is_derived(series.name)] or found
    return stack_of([series for series in chosen if not series.is_png] or chosen)


def _named_for(role: str, found: list[Series]) -> list[Series]:
    """In a folder that holds a whole scan, the sample's name must not count."""
    named = [series for series in found if roles.role_of(series.name) == role]
    with suppress(InputError):
        views = _projections(_sizes(found))
        others = [series for series in found if series is not views]
        return [series for series in others if _role(series, views) == role] or named
    return named


def images_in(folder: Path) -> list[Path]:
    """With those of its direct subfolders."""

    def is_image(path: Path) -> bool:
        is_hidden = any(part[0] == "." for part in path.relative_to(folder).parts)
        return path.suffix.lower() in tiff.SUFFIXES + png.SUFFIXES and not is_hidden

    paths = [*folder.glob("*"), *folder.glob("*/*")]
    return [path for path in paths if is_image(path) and not path.is_dir()]


def _series_in(folder: Path) -> list[Series]:
    if not (images := images_in(folder)):
        raise InputError("it has no TIFF projections, and no PNG ones")
    return _with_first_parts(series_among(images, folder))


def _with_first_parts(found: list[Series]) -> list[Series]:
    """A camera that splits a long stack leaves the first part unnumbered: s, s_1, s_2."""
    lone = {series.name: series for series in found if len(series.paths) == 1}
    for series in list(found):
        first = lone.get(re.sub(r"[-_@ ]+X?0*[12](?=(\.ome)?$)", "", series.name))
        if first and first is not series and first in found and _pages(first.paths[0]) > 1:
            found.remove(first)
            series.paths, series.names = first.paths + series.paths, first.names + series.names
            if series.numbers is not None:
                series.numbers = np.r_[series.numbers[0] - 1, series.numbers]
    return found


def _open(path: Path) -> Any:
    if path.suffix.lower() in png.SUFFIXES:
        return png.Image(path)
    return tiff.open_stack(path, is_one_of_many=True)


def stack_of(chosen: list[Series]) -> Joined:
    return Joined([(path.name, _open(path)) for series in chosen for path in series.paths])


def _pages(path: Path) -> int:
    """Those of gpuproj's own output do not count."""
    return 0 if _is_ours(path) else _open(path).shape[0]


def _is_ours(path: Path) -> bool:
    return path.suffix.lower() in tiff.SUFFIXES and tiff.is_reconstruction(path)


def _sizes(found: list[Series]) -> dict[Series, int]:
    """In files where there is a long series of them, and otherwise in frames."""
    sizes = {series: len(series.paths) for series in found}
    if _has_plain_series(sizes):
        return sizes
    for series in found:
        if sizes[series] < _MANY:
            with suppress(InputError):  # a stray may be anything; the others are opened again
                sizes[series] = sum(map(_pages, series.paths))
    return sizes


def _has_plain_series(sizes: dict[Series, int]) -> bool:
    return any(_is_plain(series.name) for series in sizes if sizes[series] >= _MANY)


def _is_plain(name: str) -> bool:
    """Whether it is like the name of nothing but projections."""
    return not roles.is_derived(name) and not roles.hinted_role(name)


def _projections(sizes: dict[Series, int]) -> Series:
    """Of the long series, the one whose name is least like that of anything else."""
    possible = [s for s in sizes if sizes[s] and not roles.is_only_a_role(s.name)]
    if _has_plain_series(sizes):
        possible = [series for series in possible if not roles.is_derived(series.name)]
    if not possible:
        raise InputError(
            f"it has no projections, only {_listing(list(sizes))}; if one of these series is the "
            "projections, rename its files"
        )
    largest = max(sizes[series] for series in possible)

    def doubts(series: Series) -> tuple[bool, tuple[int, ...], bool, int]:
        likeness = roles.likeness_to_a_role(series.name)
        return roles.is_derived(series.name), likeness, series.is_png, -sizes[series]

    return min((series for series in possible if sizes[series] >= _RIVAL * largest), key=doubts)


def _role(series: Series, views: Series) -> str:
    if series.is_png and not views.is_png:
        return ""  # a picture to look at
    role = roles.role_beside(series.name, views.name)
    return "" if role and _is_ours(series.paths[0]) else role


def _refuse_rivals(views: Series, others: dict[Series, str], sizes: dict[Series, int]) -> None:
    def is_rival(series: Series) -> bool:
        if series.is_png and not views.is_png:
            return False
        if roles.is_derived(series.name) and _is_plain(views.name):
            return False
        if not others[series]:
            return sizes[series] >= _RIVAL * sizes[views]
        # As many flats as views are more likely another sample, unless they are plainly named.
        is_extension = set(roles.words_of(views.name)) <= set(roles.words_of(series.name))
        is_unclear = not roles.role_of(series.name) or roles.is_abbreviated(series.name)
        return is_unclear and not is_extension and sizes[series] >= sizes[views]

    rivals = [views, *filter(is_rival, others)]
    if len(places := {series.paths[0].parent.name for series in rivals}) > 1:
        raise InputError(
            f"it has projections in several folders ({', '.join(sorted(places))}); name one"
        )
    if len(rivals) > 1:
        raise InputError(
            f"it has several series that could be the projections: {_listing(rivals)}; "
            "leave one numbered series in the folder"
        )


def _listing(found: list[Series]) -> str:
    return ", ".join(map(str, found[:6])) + (", ..." if len(found) > 6 else "")


def _shared_numbers(views: Series, fields: list[Series]) -> np.ndarray | None:
    """The numbers of flats or darks, if one counter runs through them and the views."""
    if views.numbers is None or not fields or any(series.numbers is None for series in fields):
        return None
    numbers = np.concatenate([series.numbers for series in fields if series.numbers is not None])
    is_apart = len(set(numbers)) == len(numbers) and not np.isin(numbers, views.numbers).any()
    return numbers if is_apart else None


def _views_before(flats: list[Series], views: Series, count: int) -> np.ndarray | None:
    told = [roles.views_before(name, count) for series in flats for name in series.names]
    if None not in told:
        return np.array(told)
    numbers = _shared_numbers(views, flats)
    if numbers is None or views.numbers is None or len(views.numbers) != count:
        return None
    return np.searchsorted(views.numbers, numbers)


def _check_numbering(views: Series, fields: list[Series]) -> np.ndarray | None:
    """Warn of gaps. If there are some, return each view's place in the complete series."""
    if views.numbers is None or len(views.numbers) < 2:
        return None
    steps = np.diff(views.numbers)
    if not steps.all():
        twins = views.paths[int(np.argmin(steps != 0)) :][:2]
        raise InputError(f"{twins[0].name} and {twins[1].name} have one number; remove one of them")
    shared = _shared_numbers(views, fields)
    if shared is not None:
        steps = steps - np.diff(np.searchsorted(np.sort(shared), views.numbers))
    usual = np.quantile(steps, 0.5, method="lower")
    if usual <= 0 or not (gaps := np.flatnonzero(steps > 1.6 * usual)).size:
        return None
    if _is_a_clock(views.numbers, steps[gaps], usual):
        return None
    strides = np.maximum(1, np.rint(steps / usual)).astype(int)
    before, after = (views.paths[k].name for k in (gaps[0], gaps[0] + 1))
    doubt(
        f"the numbering has a gap between {before} and {after}, and lacks "
        f"{np.sum(strides - 1)} in all; unless the angles allow for that, restore the files or "
        "give --angles a list"
    )
    return np.r_[0, np.cumsum(strides)]


def _is_a_clock(numbers: np.ndarray, gaps: np.ndarray, usual: float) -> bool:
    """In hhmmss, a new minute adds 40 to the step, and a new hour 4,040."""
    is_time = numbers.min() >= 10_000 and (numbers % 100 < 60).all()
    return bool(is_time and (abs((gaps - 40) % 4000 - usual) <= 0.6 * usual).all())


def _add_angles(stored: Stored, folder: Path, views: Series, places: np.ndarray | None) -> None:
    homes = dict.fromkeys([views.paths[0].parent, folder])
    lists = [path for home in homes for path in angle_lists.lists_in(home)]
    angle_lists.use_list(stored, lists, places)
    numbers = views.numbers
    if stored.angles is not None or numbers is None or len(numbers) != stored.data.shape[0]:
        return
    is_counter = numbers.min() >= 0 and not (numbers % 1).any()
    is_angle = numbers.min() < 0 < numbers.max() or _ANGLE_WORD.search(views.paths[0].stem)
    if not is_counter and is_angle and 10 < np.ptp(numbers) <= 360:
        stored.angles, stored.angle_units = numbers, "degrees"
        stored.choices["angles"] = "the numbers in the files' names are the angles, in degrees"
