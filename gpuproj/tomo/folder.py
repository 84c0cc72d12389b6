"""The folder from which a reconstruction is resumed."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .. import _files
from .._errors import InputError
from ..engines.numpy import NumpyBackend
from ..problem.problem import Problem
from ..solver import identity
from .recipe import Group, Recipe

PLAN_VERSION = 2
GROUP_VERSION = 1


class Folder:
    """It has a plan, a file for each finished group, and the checkpoint of the one under way.

    A group goes by the number of its first slice.
    """

    def __init__(self, path: _files.PathLike, problem: Problem) -> None:
        self.path, self.problem = checked_folder(path), problem

    def file(self, kind: str, first: int) -> Path:
        self.path.mkdir(exist_ok=True)
        return self.path / _name(kind, first)

    def settle(self, recipe: Recipe, size: int) -> tuple[Recipe, int]:
        """The recipe and the size of the groups with which it was begun, whatever the same options
        mean today, and whatever memory is free."""
        if not (path := self.file("plan", 0)).exists():
            (digest,) = self._digests(recipe, PLAN_VERSION)
            _files.write_archive(path, "plan", PLAN_VERSION, {"recipe": digest, "size": size}, {})
            return recipe, size
        with _files.reading(path):
            header, _ = _files.read_archive(path, "plan", PLAN_VERSION)
            if header["version"] == 1:
                recipe = recipe.in_version_1(self.problem.A)
            compare(header["recipe"], self._digests(recipe, header["version"]), "other settings")
            return recipe, int(header["size"])

    def has(self, first: int) -> bool:
        return self.file("group", first).exists()

    def read(self, first: int, sinograms: np.ndarray) -> Group:
        with _files.reading(self.file("group", first)) as path:
            header, arrays = _files.read_archive(path, "group", GROUP_VERSION)
            compare(header["data"], [identity.digest([sinograms])], "other data")
            return Group(arrays["images"], arrays["residuals"], "checkpoint")

    def keep(self, first: int, digest_of_sinograms: str, group: Group) -> None:
        header = {"data": digest_of_sinograms}
        arrays = {"images": group.images, "residuals": group.residuals}
        _files.write_archive(
            self.file("group", first), "group", GROUP_VERSION, header, arrays, "next"
        )
        self.file("solve", first).unlink(missing_ok=True)

    def _digests(self, recipe: Recipe, version: int) -> Iterable[str]:
        """Of the problem and the recipe, as a plan of that version may have them."""
        backend = NumpyBackend()
        numbers = (recipe.noise, recipe.slab, recipe.discrepancy, recipe.tv)
        fields = map(identity.describe, (recipe.size, None, recipe.sweeps, None, *numbers, None))
        parts = [
            f"Recipe({', '.join(fields)})",
            identity.method_digest(recipe.method),
            recipe.settings.dtype,
        ]
        if version > 1 or recipe.kind != "sweeps":
            parts += [recipe.kind, recipe.filter, recipe.starts_from_fbp, recipe.stops_by_data]
        if version == 1:
            problems: Iterable[str] = identity.problem_digests_in_version_1(self.problem, backend)
        else:
            problems = [identity.problem_digest(self.problem, backend)]
        return (identity.digest([problem, *parts, *(recipe.bounds or ())]) for problem in problems)


def checked_folder(given: _files.PathLike) -> Path:
    path = Path(given)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file; a reconstruction's checkpoint is a folder")
    _files.check_writable(path / "group" if path.exists() else path)
    return path


def is_of_version_1(folder: _files.PathLike | None) -> bool:
    if folder is None or not (path := Path(folder, _name("plan", 0))).is_file():
        return False
    with _files.reading(path):
        return _files.read_archive(path, "plan", PLAN_VERSION)[0]["version"] == 1


def _name(kind: str, first: int) -> str:
    return f"{kind}-{first:06}.npz"


def compare(saved: str, accepted: Iterable[str], what: str) -> None:
    if saved not in accepted:
        raise InputError(f"this checkpoint is of {what}; give another folder, or delete it")
