"""A volume as a series of batches: how large, where they run, and how they are resumed."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _extension, _files
from .._arrays import to_host
from .._errors import InputError
from .._memory import free_memory
from ..backends import choose
from ..backends.streaming import vector_bytes
from ..problem.problem import Problem
from ..solver.checkpoint import describe, digest, method_digest, problem_digest
from ..solver.run import work_of
from .recipe import Recipe

VERSION = 1
_SLICES_PER_THREAD = 16  # that fill its SIMD lanes


class Group(NamedTuple):
    images: np.ndarray  # (slice, row, column)
    residuals: np.ndarray  # (slice, sweep), relative to the data; NaN once a slice has stopped
    backend: str  # "checkpoint" for a group that was found finished


def group_size(problem: Problem, recipe: Recipe, is_local: bool) -> int:
    """As many slices as fill the SIMD lanes, within a third of the host's and the GPU's memory."""
    settings = recipe.settings
    each = vector_bytes(problem.shape, 1, np.dtype(np.float32))
    threads = settings.threads or _extension.default_threads()
    name = choose.resolve(settings.backend, work_of(problem, 1)) if is_local else "numpy"
    on_device = choose.backend_class(name)(threads).free_memory()
    fit = (settings.max_memory or min(free_memory(), on_device or 2**63)) // (3 * each)
    size = max(min(fit, _SLICES_PER_THREAD * max(threads, 2)), 1)
    return size - size % 16 if size > 16 else size


def solve_group(shared: tuple[Problem, Recipe], sinograms: np.ndarray, *extras: Any) -> Group:
    problem, recipe = shared
    result = recipe.solve(problem, sinograms, *extras)
    sizes = np.sqrt((np.where(np.isfinite(sinograms), sinograms, 0.0) ** 2).sum((1, 2), float))
    residuals = np.full((len(sinograms), recipe.sweeps), np.nan)
    for row, values, size in zip(residuals, result.residuals, sizes, strict=True):
        row[: len(values)] = values / (size or 1)
    return Group(to_host(result.x).reshape(-1, *recipe.size), residuals, result.backend)


def recipe_digest(problem: Problem, recipe: Recipe) -> str:
    own = dataclasses.replace(recipe, method=None, bounds=None, settings=None)  # type: ignore[arg-type]
    parts = [describe(own), method_digest(recipe.method), recipe.settings.dtype]
    return digest([problem_digest(problem), *parts, *(recipe.bounds or ())])


class Shelf:
    """A folder with a file for each finished group, and the checkpoint of the one under way."""

    def __init__(self, folder: _files.PathLike, problem: Problem, recipe: Recipe) -> None:
        self.folder, self.identity = Path(folder), recipe_digest(problem, recipe)
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file; a reconstruction's checkpoint is a folder")
        _files.check_writable(self.folder / "group" if self.folder.exists() else self.folder)

    def path(self, kind: str, first: int) -> Path:
        self.folder.mkdir(exist_ok=True)
        return self.folder / f"{kind}-{first:06}.npz"

    def settle_size(self, size: int) -> int:
        """The size of the groups that were begun here, whatever memory is free today."""
        path = self.path("plan", 0)
        if not path.exists():
            _files.write_archive(path, "plan", VERSION, {"recipe": self.identity, "size": size}, {})
        with _files.reading(path):
            header, _ = _files.read_archive(path, "plan", VERSION)
            self._compare(header["recipe"], self.identity, "other settings")
            return int(header["size"])

    def find(self, first: int, read: Callable[[], np.ndarray]) -> Group | None:
        if not (path := self.path("group", first)).exists():
            return None
        with _files.reading(path):
            header, arrays = _files.read_archive(path, "group", VERSION)
            self._compare(header["data"], digest([read()]), "other data")
            return Group(arrays["images"], arrays["residuals"], "checkpoint")

    def keep(self, first: int, data: str, group: Group) -> None:
        arrays = {"images": group.images, "residuals": group.residuals}
        _files.write_archive(
            self.path("group", first), "group", VERSION, {"data": data}, arrays, "next"
        )
        self.path("solve", first).unlink(missing_ok=True)

    @staticmethod
    def _compare(saved: str, wanted: str, what: str) -> None:
        if saved != wanted:
            raise InputError(f"this checkpoint is of {what}; give another folder, or delete it")


def run_groups(
    sinograms: Any,
    slices: range,
    problem: Problem,
    recipe: Recipe,
    *,
    checkpoint: _files.PathLike | None,
    client: Any,
    progress: bool,
) -> Iterator[Group]:
    """The groups in order. Only those being worked on are in memory."""
    from tqdm import tqdm

    size = group_size(problem, recipe, client is None)
    if client is not None:
        from ..distributed.tasks import for_a_task, map_in_order, slots

        recipe = dataclasses.replace(recipe, settings=for_a_task(recipe.settings))
        size = min(size, -(-len(slices) // slots(client)) or 1)
    shelf = None if checkpoint is None else Shelf(checkpoint, problem, recipe)
    size = shelf.settle_size(size) if shelf else size
    parts = [slices[at : at + size] for at in range(0, len(slices), size)]

    def read(part: range) -> np.ndarray:
        return np.asarray(to_host(sinograms[part.start : part.stop : part.step]))

    with tqdm(
        total=len(parts) * recipe.sweeps, unit="sweep", disable=not progress, leave=False
    ) as bar:
        done = 0
        while (
            shelf
            and done < len(parts)
            and (group := shelf.find(parts[done][0], partial(read, parts[done])))
        ):
            done += 1
            bar.update(recipe.sweeps)
            yield group
        digests = {}

        def load(part: range) -> np.ndarray:
            data = read(part)
            digests[part] = digest([data]) if shelf else ""
            return data

        groups: Iterator[Group]
        if client is None:
            tick: Callable[[], Any] | None = bar.update if progress else None
            groups = (
                solve_group(
                    (problem, recipe), load(part), shelf and shelf.path("solve", part[0]), tick
                )
                for part in parts[done:]
            )
        else:
            groups = map_in_order(client, solve_group, (problem, recipe), map(load, parts[done:]))
        for number, (part, group) in enumerate(zip(parts[done:], groups, strict=True), done + 1):
            if shelf:
                shelf.keep(part[0], digests.pop(part), group)
            bar.update(number * recipe.sweeps - bar.n)
            yield group
