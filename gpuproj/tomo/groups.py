"""A volume as a series of batches: how large, where they run, and how they are resumed."""

import dataclasses
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from .. import _files
from .._arrays import to_host
from .._errors import Interrupted
from .._memory import free_memory
from ..engines import choose
from ..engines.memory import vector_bytes
from ..problem.problem import Problem
from ..solver.identity import digest
from .folder import Folder
from .preview import Fit
from .recipe import Group, Recipe, Tick
from .solving import misfit_of, solve_group
from .verdict import Verdict

_SLICES_PER_THREAD = 16  # that fill its SIMD lanes


def group_size(problem: Problem, recipe: Recipe, slices: int, is_local: bool) -> int:
    """As many slices as fill the SIMD lanes, within a third of the host's and the GPU's memory."""
    settings = recipe.settings
    each = vector_bytes(problem.shape, 1, np.dtype(np.float32))
    threads = settings.most_threads
    # All the slices count: together they may be worth starting a GPU for, where one group is not.
    work = recipe.workload(problem, slices)
    name = choose.resolve(settings.backend, work, threads) if is_local else "numpy"
    on_device = choose.backend_class(name)(threads).free_memory()
    fit = (settings.max_memory or min(free_memory(), on_device or 2**63)) // (3 * each)
    size = max(min(fit, _SLICES_PER_THREAD * max(threads, 2)), 1)
    return size - size % 16 if size > 16 else size


class Groups:
    """Gives the groups in order. Only those being worked on are in memory."""

    def __init__(
        self,
        sinograms: Any,
        slices: range,
        problem: Problem,
        recipe: Recipe,
        *,
        checkpoint: _files.PathLike | None,
        client: Any,
        progress: bool,
    ) -> None:
        size = group_size(problem, recipe, len(slices), client is None)
        if client is not None:
            from ..distributed.tasks import for_a_task, slots

            recipe = dataclasses.replace(recipe, settings=for_a_task(recipe.settings))
            size = min(size, -(-len(slices) // slots(client)) or 1)
        self.folder = None if checkpoint is None else Folder(checkpoint, problem)
        if self.folder:
            recipe, size = self.folder.settle(recipe, size)
        self.sinograms, self.problem, self.recipe = sinograms, problem, recipe
        self.client, self.progress = client, progress
        self.parts = [slices[at : at + size] for at in range(0, len(slices), size)]
        self.verdict = Verdict(recipe)
        self._digests: dict[range, str] = {}

    def __iter__(self) -> Iterator[Group]:
        from tqdm import tqdm

        folder, sweeps = self.folder, max(self.recipe.sweeps, 1)
        unfinished = [part for part in self.parts if not (folder and folder.has(part[0]))]
        bar = tqdm(
            total=len(self.parts) * sweeps, unit="sweep", disable=not self.progress, leave=False
        )
        if self.client is None:
            solved = self._solve_here(unfinished, bar.update if self.progress else None)
        else:
            solved = self._solve_on_cluster(unfinished)
        with bar, closing(solved):
            for count, part in enumerate(self.parts, 1):
                if folder and part not in unfinished:
                    group = folder.read(part[0], self._read(part))
                else:
                    group = next(solved)
                self.verdict.see_images(part, group)
                bar.update(count * sweeps - bar.n)
                yield group

    def fit(self, number: int, image: np.ndarray) -> Fit:
        """Of a slice that it has given."""
        sinogram = self.sinograms[number]
        return Fit(
            f"slice {number}", sinogram, misfit_of(self.problem, self.recipe, sinogram, image)
        )

    def _solve_here(self, parts: list[range], tick: Tick) -> Generator[Group, None, None]:
        for part in parts:
            checkpoint = self.folder and self.folder.file("solve", part[0])
            yield self._keep(
                part, solve_group((self.problem, self.recipe), self._load(part), checkpoint, tick)
            )

    def _solve_on_cluster(self, parts: list[range]) -> Generator[Group, None, None]:
        from ..distributed.tasks import Tasks

        with Tasks(self.client, solve_group, [(self.problem, self.recipe)]) as tasks:
            given = 0
            try:
                for number, group in tasks.in_order(map(self._load, parts)):
                    yield self._keep(parts[number], group)
                    given += 1
            except KeyboardInterrupt as stop:
                answers = tasks.stop(stop)
                finished = {
                    n: self._keep(parts[n], a.value) for n, a in answers.items() if a.is_whole
                }
                while given in finished:
                    yield finished[given]
                    given += 1
                raise Interrupted(answers[given].value if given in answers else None) from None

    def _read(self, part: range) -> np.ndarray:
        sinograms = np.asarray(to_host(self.sinograms[part.start : part.stop : part.step]))
        self.verdict.see_data(part, sinograms)
        return sinograms

    def _load(self, part: range) -> np.ndarray:
        sinograms = self._read(part)
        if self.folder:
            self._digests[part] = digest([sinograms])
        return sinograms

    def _keep(self, part: range, group: Group) -> Group:
        if self.folder:
            self.folder.keep(part[0], self._digests.pop(part), group)
        return group
