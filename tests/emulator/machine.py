"""The emulated device, seen from Python: its memory, its modules and its launches."""

import ctypes
import math
import re
import subprocess
import threading
from functools import cache
from typing import NamedTuple

import numpy as np

from . import build

SHARED_BYTES = 48 * 1024
OPT_IN_SHARED_BYTES = 64 * 1024
MEMORY_BYTES = 2**31

_CHECKS = ("-g", "-fsanitize=thread,bounds", "--param=tsan-instrument-func-entry-exit=0")
_GAP = 1024  # bytes around an allocation that belong to no other


class KernelError(RuntimeError):
    """A kernel did something that is undefined on a device."""


class _Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("entry", "arguments", "dynamic_shared")),
        *((name, ctypes.c_size_t) for name in ("dynamic_capacity", "dynamic_bytes")),
        *((name, ctypes.c_uint * 3) for name in ("grid", "block")),
        *((name, ctypes.c_uint) for name in ("seed", "checked")),
        *((name, ctypes.c_longlong) for name in ("sectors", "bytes")),
        ("fault_offset", ctypes.c_size_t),
    )


@cache
def _runtime():
    path = build.library((build.HERE / "machine.cpp").read_text(), "-O2")
    runtime = ctypes.PyDLL(str(path))  # which keeps the GIL, since the machine is not thread-safe
    runtime.emulator_launch.restype = ctypes.c_char_p
    return path, runtime


class Module:
    """A .cu source built with g++. CuPy's own kernels are built without the checker."""

    def __init__(self, source, names, options=(), checked=True):
        self.names, self.checked = list(names), checked
        dynamic = re.search(r"extern\s+__shared__\s+([\w ]+?)\s+(\w+)\s*\[\]", source)
        kind, name = dynamic.groups() if dynamic else ("char", "no_dynamic_shared")
        self.capacity = OPT_IN_SHARED_BYTES + _GAP if dynamic else 8
        source += f"\nalignas(16) thread_local {kind} {name}[{self.capacity} / sizeof({kind})];"
        source += f'\nextern "C" void* dynamic_shared() {{ return {name}; }}'
        for i, kernel in enumerate(self.names):
            source += f'\nextern "C" void entry{i}(void** a) {{ emulator::call(&{kernel}, a); }}'
        flags = ["-fno-extern-tls-init", "-fno-strict-aliasing", "-ffp-contract=off", "-w"]
        flags += [f"-I{build.HERE / 'include'}", "-include", "device.h", *options]
        flags += ["-O1", *_CHECKS] if checked else ["-O0", "-fpermissive"]
        self.path = build.library(source, *flags, link=(str(_runtime()[0]),))
        self.library = ctypes.PyDLL(str(self.path))


class Kernel:
    def __init__(self, module, name):
        self.module, self.name = module, name
        self.entry = module.library[f"entry{module.names.index(name)}"]
        self.most_shared = SHARED_BYTES


class Launched(NamedTuple):
    name: str
    ours: bool  # not one of CuPy's
    blocks: int
    threads: int
    shared_bytes: int
    stream: int
    sectors: int  # requested from the allocations being counted,
    bytes: int  # and the distinct bytes that those requests were for


class Machine:
    """``events`` lists what was done: launches, and (kind, bytes) for the rest."""

    def __init__(self):
        self.seed = 1  # 0 runs blocks and threads in order
        self.events = []
        self.used_bytes = self.peak_bytes = 0
        self._memory = {}
        self._lock = threading.RLock()

    @property
    def free_bytes(self):
        return MEMORY_BYTES - self.used_bytes

    def allocate(self, size):
        block = np.empty(size + 2 * _GAP, np.uint8)
        address = (block.ctypes.data + _GAP) & -256
        self._memory[address] = block
        self.used_bytes += size
        self.peak_bytes = max(self.peak_bytes, self.used_bytes)
        _runtime()[1].emulator_allocated(ctypes.c_void_p(address), ctypes.c_size_t(size))
        self.events.append(("allocate", size))
        return address

    def free(self, address):
        _runtime()[1].emulator_freed(ctypes.c_void_p(address))
        self.used_bytes -= len(self._memory.pop(address)) - 2 * _GAP

    def count_reads(self, array):
        _runtime()[1].emulator_count(ctypes.c_void_p(array.data.ptr))

    def launch(self, kernel, grid, block, shared_bytes, stream, arguments):
        module = kernel.module
        too_large = math.prod(block) > 1024 or block[2] > 64 or max(grid[1:]) > 65535
        if too_large or min(grid + block) < 1 or shared_bytes > kernel.most_shared:
            raise KernelError(f"{kernel.name}: no device takes the launch {grid}, {block}")
        entry, dynamic = (
            ctypes.cast(f, ctypes.c_void_p) for f in (kernel.entry, module.library.dynamic_shared)
        )
        with self._lock:
            self.seed += bool(self.seed)
            launch = _Launch(entry, arguments, dynamic, module.capacity, shared_bytes, grid, block)
            launch.seed, launch.checked = self.seed, module.checked
            error = _runtime()[1].emulator_launch(ctypes.byref(launch))
        if error:
            raise KernelError(f"{kernel.name}: {error.decode()}{_place(module, launch)}")
        sizes = math.prod(grid), math.prod(block), shared_bytes
        self.events.append(
            Launched(kernel.name, module.checked, *sizes, stream, launch.sectors, launch.bytes)
        )


def _place(module, launch):
    if not launch.fault_offset:
        return ""
    command = ["addr2line", "-s", "-i", "-e", module.path, f"{launch.fault_offset:x}"]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    return f" at {', from '.join(lines)}"
