"""The model's time for what ``auto`` sends to a GPU, against the clock of the cpu backend."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import gpuproj as gp
from gpuproj.cli.cases import CASES, Case, ReconstructingACone, Solving
from gpuproj.engines import choose, costs
from gpuproj.engines.cuda import device
from tests.emulator.devices import REAL

from . import MACHINE
from .rules import Line, Rule

_SMALL = gp.generators.sparse(12_000, 2400, 20, interior=0.1)[0]

# With work that a GPU would lose.
TIMED: dict[str, Case] = CASES | {
    "auto, 12,000 x 2,400": Solving(lambda: _SMALL),
    "Kaczmarz, 12,000 x 2,400": Solving(lambda: _SMALL, gp.methods.kaczmarz(), 10),
}


@cache
def on_cpu(name: str) -> tuple[float, int]:
    """Its seconds, with set-up, and its sweeps."""
    if not isinstance(TIMED[name], ReconstructingACone):  # which has no input to make first
        replace(TIMED[name], sweeps=1).run("cpu")
    started = time.perf_counter()
    sweeps = TIMED[name].run("cpu")
    return time.perf_counter() - started, sweeps


@cache
def _accelerated_sweeps(case: Solving) -> int:
    return int(gp.solve(case.make(), "accelerated", backend="cpu").sweeps)


def on_gpu(name: str, gpu: str) -> tuple[float, bool]:
    """Its modelled seconds, for the sweeps that it really takes, and whether it is sent there."""
    case = TIMED[name]
    work = case.workload()
    with MACHINE.posing_as(REAL[gpu]):
        limits, is_sent = device.current(), choose.resolve("auto", work, None) == "cuda"
    if isinstance(case, Solving) and case.method is None:
        on_rows = costs.as_auto_runs_it(work, limits) == work.on_single_rows
        sweeps = on_cpu(name)[1] if on_rows else _accelerated_sweeps(case)
        work = costs.as_auto_runs_it(work, limits)._replace(sweeps=sweeps)
    return costs.seconds_on_gpu(work, limits), is_sent


def lines() -> Iterator[Line]:
    for name in TIMED:
        for gpu in REAL:
            seconds, is_sent = on_gpu(name, gpu)
            if is_sent:
                yield Line(Rule.MODELLED, f"{name}; {gpu}", seconds / on_cpu(name)[0])


def table() -> Iterator[str]:
    yield "seconds with set-up: the cpu's are measured, the GPUs' modelled; * auto sends it there"
    yield f"{'':28}{'cpu':>10} " + "".join(f"{gpu:>10} " for gpu in REAL)
    for name in TIMED:
        cells = [(on_cpu(name)[0], False), *(on_gpu(name, gpu) for gpu in REAL)]
        yield f"{name:28}" + "".join(f"{s:10.2g}{'*' if is_sent else ' '}" for s, is_sent in cells)
