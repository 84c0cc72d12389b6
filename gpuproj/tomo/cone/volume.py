"""A cone's reconstruction, from reading its data to giving its slices."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ... import _files
from ..._arrays import on_device, to_host
from ..._doubts import doubt
from ..._errors import Interrupted
from ...engines.numpy import NumpyBackend
from ...problem.problem import Problem
from ...solver.identity import digest
from ..gaps import refuse_overflow
from ..preview import Fit
from ..recipe import Group, Recipe, Tick
from ..solving import margins_for
from ..stacks import backend_for
from . import feldkamp, general
from .checkpoint import Checkpoint, Progress
from .job import Job
from .layout import Cone
from .memory import Memory
from .penalised import Penalised
from .shelf import Shelf
from .slabs import Bounds, Slabs, SlabsOnACluster
from .sweeps import Sweeps
from .verdict import ConeVerdict
from .views import Views


class _UnderWay(NamedTuple):
    x: np.ndarray


class Volume:
    """As `Groups` does, it gives the images in order. None comes before all are finished."""

    # These depend on the data, so they are set as it starts to run.
    views: Views
    slabs: Slabs  # of a grid that may be larger than the volume
    _wanted: range  # of the grid's slices
    _crop: tuple[slice, slice]  # of its rows and columns
    _bounds: Bounds | None
    _fit: Fit

    def __init__(
        self,
        sinograms: Any,
        slices: range,
        job: Job,
        *,
        checkpoint: _files.PathLike | None = None,
        client: Any = None,
        progress: bool = False,
        tick: Tick = None,
    ) -> None:
        """``tick`` is called after every sweep, in the place of the progress bar."""
        self.sinograms, self.slices, self.job = sinograms, slices, job
        self.client, self.progress, self.tick = client, progress, tick
        self.checkpoint = None if checkpoint is None else Checkpoint(checkpoint, job.digest(slices))
        self.verdict = ConeVerdict(self.recipe)
        self.measures_fit = False  # for a preview
        if client is not None and not job.runs_on_slabs:
            doubt(
                f"only {general.ON_SLABS} share a cone among workers, so this process works alone"
            )
            self.client = None

    @property
    def recipe(self) -> Recipe:
        return self.job.recipe

    def __iter__(self) -> Iterator[Group]:
        from tqdm import tqdm

        with ExitStack() as stack:
            self._set_up(stack)
            try:
                total = max(self.recipe.sweeps, 1)
                with tqdm(total=total, unit="sweep", disable=not self.progress, leave=False) as bar:
                    squares = self._solve(self.tick or (bar.update if self.progress else None))
            except KeyboardInterrupt:
                has_room = len(self.slabs.slabs) == 1
                last = _UnderWay(np.concatenate(list(self._images()))) if has_room else None
                raise Interrupted(last) from None
            if self.measures_fit:
                self._fit = self._measured_fit()
            self.views.release()
            self.slabs.keep_only("x")
            yield from self._groups(squares)

    def fit(self, number: int, image: np.ndarray) -> Fit:
        """If it ``measures_fit``. No one slice explains a row, so it is the same for all."""
        return self._fit

    def _set_up(self, stack: ExitStack) -> None:
        job, settings, checkpoint = self.job, self.recipe.settings, self.checkpoint
        band = job.band_for(self.slices)
        tallest = job.tallest(band)
        work = job.workload(tallest)
        backend = backend_for(settings, work, on_device(self.sinograms))
        slots = 0
        if self.client is not None:
            from ...distributed import tasks

            slots = tasks.slots(self.client)
            backend = NumpyBackend(backend.threads) if backend.xp is not np else backend
        memory = Memory(band, job.dtype, backend, settings.max_memory, slots)
        if not job.runs_on_slabs:
            general.check_memory(job, tallest, memory)
        arrays, folder = job.arrays(memory.views), checkpoint.path if checkpoint else None

        for_data = Shelf(np, memory.room_for_data(tallest, arrays), folder)
        stack.callback(for_data.close)
        blocks = job.blocks or [np.arange(len(band.beam.cos))]
        self.views = Views(band, blocks, memory.views, job.dtype, for_data)
        self.views.read(self.sinograms, memory.rows, checkpoint is not None)
        if checkpoint:
            checkpoint.settle(digest(self.views.digests))

        self.job = job.for_an_object_in(self.views.rows_with_an_object(), self.views.blind_rows())
        cone = self._choose_grid(band)
        # The weights are yet to come, and take as much again as the values.
        cut = memory.cut(cone, arrays, min(2 * for_data.in_memory, max(int(for_data.room), 0)))
        for_slabs = Shelf(backend.xp if cut.is_resident else np, cut.room, folder)
        stack.callback(for_slabs.close)
        kind = Slabs if self.client is None else SlabsOnACluster
        self.slabs = kind(cone, self._bounds, job.dtype, backend, for_slabs, cut.slabs, arrays.rim)
        if isinstance(self.slabs, SlabsOnACluster):
            self.slabs.connect(stack, self.client, settings, work)

    def _choose_grid(self, band: Cone) -> Cone:
        """It holds all that the rays meet, and the volume is cut out of it."""
        job, views, (rows, columns) = self.job, self.views, band.beam.size
        top = left = 0
        if self.recipe.may_widen:
            top, left = max(margins_for(Problem(job.geometry._fan), views.sample))
            band = band.with_beam(band.beam._replace(size=(rows + 2 * top, columns + 2 * left)))
        slices = job.slices_to_solve(band, views.rows_with_an_object())
        wanted = self.slices
        self._wanted = range(wanted.start - slices.start, wanted.stop - slices.start, wanted.step)
        self._crop = slice(top, top + rows), slice(left, left + columns)
        self._bounds = job.bounds and job.bounds.of_slices(slices)
        return band.renumbered(slices)

    def _solve(self, tick: Tick) -> np.ndarray:
        """Gives each sweep's `Squares.on_host`."""
        slabs, views, recipe, checkpoint = self.slabs, self.views, self.recipe, self.checkpoint
        saved = checkpoint.progress if checkpoint else None
        if checkpoint and saved and saved.is_finished:
            checkpoint.load(slabs, ["x"])
            slabs.backend_name = "checkpoint"
            return saved.squares
        if recipe.kind == "fbp":
            feldkamp.plain(slabs, views, recipe.filter)
            squares = self._no_squares()
        elif self.job.runs_on_slabs:
            squares = self._sweep(saved, tick)
        else:
            file = checkpoint.path / "solve.npz" if checkpoint else None
            squares = general.solve(self.job, slabs, views, self._bounds, file, tick)
        if checkpoint:
            checkpoint.save(slabs, ["x"], Progress(squares, is_finished=True))
            (checkpoint.path / "solve.npz").unlink(missing_ok=True)
        return squares

    def _sweep(self, saved: Progress | None, tick: Tick) -> np.ndarray:
        slabs, recipe, checkpoint = self.slabs, self.recipe, self.checkpoint
        kind = Penalised if recipe.kind == "tv auto" else Sweeps
        solver = kind(slabs, self.views, recipe, saved is not None)
        squares = saved.squares if saved else self._no_squares()
        if checkpoint and saved:
            checkpoint.load(slabs, solver.state)
        for number in range(len(squares), recipe.sweeps):
            squares = np.vstack([squares, solver.sweep(number)])
            is_last = number + 1 == recipe.sweeps or solver.has_ended(np.sqrt(squares[:, -1]))
            if checkpoint and not is_last:
                checkpoint.save(slabs, solver.state, Progress(squares, is_finished=False))
            if tick:
                tick()
            if is_last:
                break
        return squares

    def _no_squares(self) -> np.ndarray:
        return np.zeros((0, len(self.views.sampled) + 1))

    def _images(self) -> Iterator[np.ndarray]:
        return (some[:, *self._crop] for some in self.slabs.slices_of("x", self._wanted))

    def _groups(self, squares: np.ndarray) -> Iterator[Group]:
        """The verdict sees each sampled row with the slice that it meets at the axis."""
        views, cone, backend = self.views, self.slabs.cone, self.slabs.backend_name
        rows = np.array(cone.rows)[views.sampled]
        heights = cone.center_slice + (rows - cone.center_row) * cone.beam.pitch
        nearest = abs(heights[:, None] - np.array(self._wanted)).argmin(axis=1)
        of_rows = self._relative(squares[:, :-1].T, views.squares[views.sampled])
        of_all = self._relative(squares[:, -1:].T, views.squares.sum(keepdims=True))
        self.verdict.see_data(rows.tolist(), views.sample)
        self.verdict.masked_shares = views.masked_shares()  # of every row
        done = 0
        for images in self._images():
            refuse_overflow(images)
            is_here = (done <= nearest) & (nearest < done + len(images))
            seen = Group(images[nearest[is_here] - done], of_rows[is_here], backend)
            self.verdict.see_images(rows[is_here].tolist(), seen)
            done += len(images)
            yield Group(images, of_all.repeat(len(images), axis=0), backend)

    def _relative(self, squares: np.ndarray, of_data: np.ndarray) -> np.ndarray:
        """As `Group` has its residuals."""
        residuals = np.full((len(squares), self.recipe.sweeps), np.nan)
        with np.errstate(invalid="ignore"):
            norms = np.sqrt(squares / np.where(of_data > 0, of_data, 1)[:, None])
        residuals[:, : norms.shape[1]] = norms
        return residuals

    def _measured_fit(self) -> Fit:
        """Of the sampled row with the most in it."""
        views, place = self.views, int(self.views.squares[self.views.sampled].argmax())
        row, misfit = views.sampled[place], views.sample[place].copy()
        for chunk in views:
            misfit[chunk.numbers] -= to_host(self.slabs.project("x", chunk.views)[row])
        return Fit(f"row {views.cone.rows[row]}", views.sample[place], misfit)
