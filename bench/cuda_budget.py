"""python -m bench.cuda_budget: count what makes a GPU solver slow, and fail over budget.

The work runs on the emulator, with its checker on and its schedules shuffled, and the kernels are
compiled by NVRTC. Nothing here is a timing.
"""

import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from tests import emulator

MACHINE = emulator.install()  # before anything imports CuPy

import cupy  # noqa: E402

import gpuproj as gp  # noqa: E402
from gpuproj import methods, select  # noqa: E402
from gpuproj.engines.cuda import shapes  # noqa: E402

from . import nvrtc  # noqa: E402

NOT_STREAMING = ("resident_sweeps", "cav_norms")  # one thread block each, by design


class Line(NamedTuple):
    what: str
    value: float
    limit: float
    at_least: bool = False

    @property
    def holds(self) -> bool:
        return self.value >= self.limit if self.at_least else self.value <= self.limit


def one_sweep(problem: gp.Problem, method: Any, **options: Any) -> Counter[str]:
    """The counts of the second sweep, with a callback forcing a return to the host after each."""
    matrix, marks = problem._operator.placed(cupy), []

    def mark(progress: gp.Progress) -> None:
        marks.append(len(MACHINE.events))
        transpose = shapes._transposed.peek(problem._operator, 0, None, matrix.dtype)
        for array in (*matrix.arrays[:2], *(transpose.arrays[:2] if transpose else ())):
            if array is not None:
                MACHINE.count_reads(array)

    gp.solve(problem, method, tol=0, max_sweeps=2, backend="cuda", callback=mark, **options)
    size, counts = sum(a.nbytes for a in matrix.arrays[:2] if a is not None), Counter()
    for event in MACHINE.events[marks[0] : marks[1]]:
        if not isinstance(event, emulator.Launched):
            counts[event[0]] += 1
            continue
        counts["launches"] += 1
        counts["sectors"] += event.sectors
        counts["fewest sectors"] += event.bytes / 32
        counts["stop test" if "stop_test" in event.name else "passes"] += event.bytes / size
    return counts


def scan(members: int) -> gp.Problem:
    geometry = gp.tomo.ParallelBeam(np.linspace(0.1, 3, 8 if members == 1 else 4), 64)
    b = np.tile(gp.tomo.project_phantom(geometry).ravel(), (members, 1))
    return gp.Problem.equalities(geometry.matrix(), b)


def bytes_over_the_bus(size: int, **options: Any) -> int:
    """In the third sweep of a reconstruction."""

    def moved(sweeps: int) -> int:
        first = len(MACHINE.events)
        gp.tomo.reconstruct(sinogram, geometry, "sart", sweeps=sweeps, backend="cuda", **options)
        copies = [e for e in MACHINE.events[first:] if not isinstance(e, emulator.Launched)]
        return sum(event[1] for event in copies if event[0] in ("upload", "download"))

    geometry = gp.tomo.ParallelBeam([0.1, 1.7], size)
    sinogram = gp.tomo.project_phantom(geometry)
    moved(1)
    return moved(3) - moved(2)


def projector_lines() -> list[Line]:
    geometry, marks = gp.tomo.ParallelBeam(np.linspace(0.1, 3, 4), 12), []
    problem = gp.Problem.equalities(geometry, np.ones((5, 48)))
    options = {"tol": 0, "max_sweeps": 2, "backend": "cuda"}
    gp.solve(
        problem, methods.sart(24), callback=lambda _: marks.append(len(MACHINE.events)), **options
    )
    ours = [e for e in MACHINE.events[marks[0] : marks[1]] if getattr(e, "ours", False)]
    steps = [event for event in ours if not event.name.startswith("forward")]  # the stop test's
    lines = [Line("launches a block of views", len(steps) / 2, 4)]
    for tv in (1, "auto"):
        small, large = (bytes_over_the_bus(size, tv=tv) for size in (8, 16))
        lines.append(Line(f"bytes over the bus a sweep: tv={tv}", small, 1000))
        lines.append(Line(f"more for 4 x the pixels: tv={tv}", large - small, 0))
    return lines


def rows(m: int, n: int, dtype: str = "f4") -> gp.Problem:
    return gp.generators.sparse(m, n, 20, kind="equalities", dtype=dtype)[0]


def counted_lines() -> list[Line]:
    top = {"select": select.Top(50), "extrapolate": True}
    simultaneous = {
        "SIRT, scan, 1 member": one_sweep(scan(1), "sirt"),
        "SIRT, scan, 32 members": one_sweep(scan(32), "sirt"),
        "CAV, 20-entry rows": one_sweep(rows(900, 500), "cav"),
        "CAV, 20-entry rows, float64": one_sweep(rows(900, 500, "f8"), "cav"),
        "CAV, gathered": one_sweep(rows(900, 200), "cav", deterministic=True),
        "accelerated": one_sweep(rows(900, 500), "accelerated"),
        "Top, extrapolated": one_sweep(rows(900, 500), methods.cav(**top)),
    }
    blocked = one_sweep(rows(1800, 500), methods.sart(450, select=select.Threshold(0.1)))
    single = [one_sweep(rows(m, 100), "kaczmarz") for m in (50, 500)]
    many = [
        one_sweep(gp.generators.dense(30, 8, kind="equalities", batch=b)[0], "arm") for b in (3, 30)
    ]
    everything = [*simultaneous.values(), blocked, *single, *many]

    def growth(pair: list[Counter[str]]) -> int:
        return abs(pair[1]["launches"] - pair[0]["launches"])

    lines = [Line(f"launches a sweep: {k}", c["launches"], 4) for k, c in simultaneous.items()]
    lines += [
        Line("launches a block: SART with Threshold", blocked["launches"] / 4, 4),
        Line("more launches for 10 x the rows: Kaczmarz", growth(single), 0),
        Line("more launches for 10 x the members: own matrices", growth(many), 0),
        Line(
            "more launches for 32 x the members: one matrix", growth(list(simultaneous.values())), 0
        ),
    ]
    for kind, what, limit in (
        ("wait", "host synchronisations", 1),
        ("download", "copies to the host", 1),
        ("allocate", "allocations", 0),
    ):
        lines.append(Line(f"{what} a sweep, at most", max(c[kind] for c in everything), limit))
    for name, counts in [*list(simultaneous.items())[:5], ("Kaczmarz", single[1])]:
        lines.append(
            Line(
                f"sectors over the fewest: {name}",
                counts["sectors"] / counts["fewest sectors"],
                1.3,
            )
        )
    for name, counts in list(simultaneous.items())[:5]:
        lines.append(Line(f"passes over A: {name}", round(counts["passes"], 6), 2))
    lines.append(
        Line("share of A read by the stop test", max(c["stop test"] for c in everything), 0.25)
    )
    return lines


def compiled_lines(kernels: list[nvrtc.Compiled]) -> list[Line]:
    lines = []
    for architecture in nvrtc.ARCHITECTURES:
        own = [kernel for kernel in kernels if kernel.architecture == architecture]
        least = min(k.occupancy for k in own if not k.kernel.startswith(NOT_STREAMING))
        lines += [
            Line(
                f"bytes spilled by {len(own)} kernels, sm_{architecture}",
                sum(k.spilled_bytes for k in own),
                0,
            ),
            Line(
                f"occupancy of the streaming kernels, sm_{architecture}", least, 0.5, at_least=True
            ),
        ]
    return lines


def main() -> int:
    with ThreadPoolExecutor(1) as pool:
        compiling = pool.submit(nvrtc.compile_all)
        try:
            lines, faults = counted_lines() + projector_lines(), 0
        except emulator.KernelError as error:
            print(error)
            lines, faults = [], 1
        lines += compiled_lines(compiling.result())
    lines.append(Line("races, out-of-bounds or uninitialised reads", faults, 0))
    for line in lines:
        budget = f"{'at least' if line.at_least else 'at most'} {line.limit:g}"
        print(f"{line.what:56}{line.value:7.3g}   {budget:14}{'ok' if line.holds else 'BROKEN'}")
    return not all(line.holds for line in lines)


if __name__ == "__main__":
    sys.exit(main())
