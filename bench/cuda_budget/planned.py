"""Work of full size, with the attributes of a real GPU: the host's code runs, but no kernel."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from gpuproj.cli.cases import CASES
from gpuproj.engines import costs
from gpuproj.engines.cuda import device
from tests import emulator
from tests.emulator.devices import REAL

from . import MACHINE, nvrtc
from .events import Run, variant_of, watch
from .rules import Line, Rule

_SWEEPS = 4

# What each kernel has to go through, whatever grid it is given.
_ENTRIES_IN_A_SWEEP = (
    *("read_block", "choose_rows", "gather_columns", "step_wave", "forward", "backward"),
    *("resident_rows", "resident_blocks", "project", "backproject", "step_pixels"),
    *("project_cone", "backproject_cone", "step_voxels"),
)
_ROWS_IN_A_SWEEP = ("read_rays", "narrow", "stop_test", "lay_frames")
_ROWS_IN_A_LAUNCH = ("count_keys",)
_COLUMNS_IN_A_LAUNCH = (
    *("apply_step", "weigh_momentum", "add_momentum"),
    *("find_descent", "descend", "follow_flow", "turn_flow"),
)
_BOOKKEEPING = ("next_sweep", "narrow_search", "settle_step", "close_waves")


class Planned(NamedTuple):
    case: str
    gpu: str
    work: costs.Workload
    limits: costs.Device
    run: Run
    peak_bytes: int

    @classmethod
    def of(cls, case: str, gpu: str) -> "Planned":
        with MACHINE.posing_as(REAL[gpu]), emulator.pooled():
            MACHINE.peak_bytes = before = MACHINE.used_bytes
            run = watch(partial(CASES[case].run, "cuda"), _SWEEPS)
            work, limits = CASES[case].workload(), device.current()
        work = costs.as_auto_runs_it(work, limits) if work.sweeps is None else work
        return cls(case, gpu, work, limits, run, MACHINE.peak_bytes - before)

    def jobs(self) -> list[nvrtc.Job]:
        """One for each launch of a sweep."""
        launches = self.run.last_sweep.our_launches
        return [(variant_of(launch), REAL[self.gpu].architecture) for launch in launches]

    def lines(self) -> Iterator[Line]:
        where, sweep, work = f"{self.case}; {self.gpu}", self.run.last_sweep, self.work
        launches = list(self._launches())
        filled = sum(launch.items for launch in launches if launch.fills)
        yield Line(Rule.FILLED, where, filled / sum(launch.items for launch in launches))
        if work.max_memory:
            seconds = sweep.calls * costs._CALL, sweep.bytes_over_the_bus / costs._BUS
            yield Line(Rule.STREAMED_BUS, where, sweep.bytes_over_the_bus / work.bytes_of_a)
            yield Line(Rule.STREAMED_CALLS, where, seconds[0] / seconds[1])
            yield Line(Rule.MEMORY, where, self.peak_bytes / work.max_memory)
            return
        for launch in launches:
            if not launch.fills:
                yield Line(Rule.CROWDED, f"{launch.name}: {where}", launch.items / launch.threads)
        yield Line(Rule.CALLS, where, sweep.calls)
        yield Line(Rule.WAITS, where, sweep.waits)
        yield Line(Rule.BUS, where, sweep.bytes_over_the_bus / work.members)
        recorded = sum(getattr(event, "is_replayed", False) for event in sweep)
        calls = self.run.set_up.calls + recorded
        yield Line(Rule.SET_UP, where, calls / costs.set_up_calls(work, self.limits))

    def _launches(self) -> Iterator["_Weighed"]:
        jobs = self.jobs()
        kernels, times = nvrtc.compile_all(jobs), Counter(variant.name for variant, _ in jobs)
        for job, launch in zip(jobs, self.run.last_sweep.our_launches, strict=True):
            name, threads = job[0].name, launch.blocks * launch.threads
            has_room = kernels[job].warps(launch.threads, launch.shared_bytes)
            fills = has_room >= costs.WARPS_THAT_FILL and threads >= self.limits.threads_that_fill
            yield _Weighed(name, self._items(name, times[name]) * self.work.members, threads, fills)

    def _items(self, kernel: str, launches: int) -> float:
        """Of one launch and one member."""
        work = self.work
        if kernel in _BOOKKEEPING or (kernel == "forward" and work.form == "projector"):
            return 1  # on a scan it serves the stop test's few rays
        items = {
            **dict.fromkeys(_ENTRIES_IN_A_SWEEP, work.entries / launches),
            **dict.fromkeys(_ROWS_IN_A_SWEEP, work.rows / launches),
            **dict.fromkeys(_ROWS_IN_A_LAUNCH, work.rows / work.steps),
            **dict.fromkeys(_COLUMNS_IN_A_LAUNCH, work.columns),
        }
        return items[kernel]


class _Weighed(NamedTuple):
    name: str
    items: float
    threads: int
    fills: bool
