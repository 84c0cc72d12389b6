"""Compiles every kernel with NVRTC for real architectures, which needs no GPU."""

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import NamedTuple

from gpuproj.engines.cuda import sources

# Threads, and bytes of shared memory, that one multiprocessor holds. All have 65,536 registers.
ARCHITECTURES = {
    75: (1024, 64 * 1024),
    80: (2048, 164 * 1024),
    90: (2048, 228 * 1024),
    100: (2048, 228 * 1024),
    120: (1536, 100 * 1024),
}
THREADS = 256


class Compiled(NamedTuple):
    kernel: str
    architecture: int
    registers: int
    spilled_bytes: int
    shared_bytes: int

    @property
    def occupancy(self) -> float:
        """Registers are handed out eight to a thread at a time; a block reserves 1 kB shared."""
        threads, shared = ARCHITECTURES[self.architecture]
        by_registers = 65536 // (-(-self.registers // 8) * 8 * THREADS)
        blocks = min(threads // THREADS, by_registers, shared // (self.shared_bytes + 1024))
        return blocks * THREADS / threads


def compile_source(source: str, names: list[str], architecture: int) -> list[Compiled]:
    """With the options that CuPy would add."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import nvrtc

    options = (*assemble_cupy_compiler_options(sources.OPTIONS), "-ftz=true")
    options += ("--device-as-default-execution-space", f"-arch=sm_{architecture}")
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        for name in names:
            nvrtc.addNameExpression(program, name)
        try:
            nvrtc.compileProgram(program, (*options, "--ptxas-options=-v"))
        except nvrtc.NVRTCError:
            raise RuntimeError(nvrtc.getProgramLog(program)) from None
        log = nvrtc.getProgramLog(program)
        lowered = {name: nvrtc.getLoweredName(program, name) for name in names}
    finally:
        nvrtc.destroyProgram(program)
    found = []
    for name, symbol in lowered.items():
        report = log.split(f"Compiling entry function '{symbol}'")[1].split("Compiling entry")[0]
        (registers,) = re.findall(r"Used (\d+) registers", report)
        spills = re.findall(r"(\d+) bytes spill (?:stores|loads)", report)
        assert spills, report
        shared = sum(map(int, re.findall(r"(\d+) bytes smem", report)))
        found.append(Compiled(name, architecture, int(registers), sum(map(int, spills)), shared))
    return found


def compile_all() -> list[Compiled]:
    from cupy.cuda import nvrtc

    nvrtc.getVersion()  # loads the library, which is not safe from two threads at once

    def one(job: tuple[str, int, int]) -> list[Compiled]:
        file, itemsize, architecture = job
        names = sources.instantiations(file, itemsize)
        return compile_source(sources.source(file), names, architecture)

    with ThreadPoolExecutor(2) as pool:
        jobs = product(sources.files(), sources.TYPE_NAMES, ARCHITECTURES)
        return [kernel for kernels in pool.map(one, jobs) for kernel in kernels]
