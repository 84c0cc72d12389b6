"""Puts the real CuPy wheel on the emulated device.

CuPy's compiled modules reach the driver through tables of C function pointers, which they read
when they are imported. So the tables are rewritten first, to lead into Python.
"""

import ctypes
import gc
import os
import re
import sys
import sysconfig
from contextlib import contextmanager

from . import build
from .machine import Kernel, Machine, Module

CUPY_VERSION = "14.2.0"

_STATIC_SHARED = 2048  # reported for every kernel
_KEPT = []  # what the C side points to


class _Handles(dict):
    """Stands numbers for objects, as a driver does."""

    def add(self, value=None):
        handle = len(self) + 16
        self[handle] = value
        return handle


def _nothing(*_):
    return None


def _device_calls(machine, runtime, handles):
    def attribute(number, _):
        if number == 75:  # the major compute capability, for which CuPy has no name
            return 8
        named = machine.attributes._asdict().items()
        return next((v for k, v in named if getattr(runtime, f"cudaDevAttr{k}", 0) == number), 0)

    return {
        **dict.fromkeys(("runtimeGetVersion", "driverGetVersion"), lambda: 13000),
        "_ensure_context": _nothing,
        "setDevice": machine.set_device,
        "getDevice": lambda: machine.device,
        "getDeviceCount": lambda: machine.device_count,
        "deviceCanAccessPeer": lambda *_: 0,
        "getDeviceProperties": lambda _: {"name": b"emulated device", "warpSize": 32},
        "deviceGetAttribute": attribute,
        "deviceSynchronize": lambda: machine.events.append(("wait", 0)),
    }


def _memory_calls(machine, runtime, handles):
    pinned, directions = (
        {},
        {runtime.memcpyHostToDevice: "upload", runtime.memcpyDeviceToHost: "download"},
    )

    def host_alloc(size, *_):
        block = ctypes.create_string_buffer(size)
        pinned[ctypes.addressof(block)] = block
        machine.pinned_bytes += size
        machine.events.append(("allocate", size))
        return ctypes.addressof(block)

    def free_host(at):
        machine.pinned_bytes -= len(pinned.pop(at))

    def on_device(kind, size, stream, change):
        def work(_, is_replayed):
            if machine.runs_kernels:
                change()
            if not is_replayed:
                machine.events.append((kind, size))

        machine.enqueue(stream, work)

    def copy(to, source, size, kind, stream=0):
        if kind not in directions:
            return on_device("copy", size, stream, lambda: ctypes.memmove(to, source, size))
        machine.refuse_in_capture(stream, "the host's memory was used")
        if machine.runs_kernels:
            ctypes.memmove(to, source, size)
        elif directions[kind] == "download":
            machine.make_up(to, size)
        machine.events.append((directions[kind], size))

    def copy_and_wait(*arguments):
        copy(*arguments)
        machine.events.append(("wait", 0))

    def copy_between(to, _, source, __, size, stream=0):
        copy(to, source, size, runtime.memcpyDeviceToDevice, stream)

    def fill(at, value, size, stream=0):
        on_device("fill", size, stream, lambda: ctypes.memset(at, value, size))

    return {
        "pointerGetMemoryType": lambda *_: 0,
        "memGetInfo": lambda: (machine.free_bytes, machine.attributes.memory_bytes),
        "malloc": machine.allocate,
        "free": machine.free,
        "hostAlloc": host_alloc,
        "freeHost": free_host,
        "memcpy": copy_and_wait,
        "memcpyAsync": copy,
        **dict.fromkeys(("memcpyPeer", "memcpyPeerAsync"), copy_between),
        **dict.fromkeys(("memset", "memsetAsync"), fill),
    }


def _stream_calls(machine, runtime, handles):
    def wait(stream):
        machine.refuse_in_capture(stream, "the host waited")
        machine.events.append(("wait", 0))

    def new_stream(*_):
        machine.events.append(("stream", 0))
        return handles.add()

    def begin_capture(stream, *_):
        assert stream, "the default stream cannot be captured"
        machine.refuse_in_capture(stream, "a capture was begun")
        machine.captures[stream] = []

    made = ("streamCreate", "streamCreateWithFlags", "streamCreateWithPriority")
    ignored = ("streamDestroy", "eventRecord", "eventDestroy", "streamWaitEvent", "graphUpload")
    return {
        **dict.fromkeys(ignored, _nothing),
        **dict.fromkeys(made, new_stream),
        **dict.fromkeys(("streamSynchronize", "eventSynchronize"), wait),
        "eventCreateWithFlags": lambda *_: handles.add(),
        "eventQuery": lambda _: 0,
        "streamBeginCapture": begin_capture,
        "streamIsCapturing": lambda stream: int(stream in machine.captures),
        "streamEndCapture": lambda stream: handles.add(machine.captures.pop(stream)),
        "graphInstantiate": lambda graph: handles.add(handles[graph]),
        "graphLaunch": lambda graph, stream: machine.launch_graph(handles[graph], stream),
        **dict.fromkeys(("graphDestroy", "graphExecDestroy"), lambda h: handles.update({h: None})),
    }


def _driver_calls(machine, driver, handles):
    def launch(function, *rest):
        grid, block, (shared_bytes, stream, arguments) = rest[:3], rest[3:6], rest[6:9]
        machine.launch(handles[function], grid, block, shared_bytes, stream, arguments)

    def set_attribute(function, attribute, value):
        assert attribute == driver.CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES
        assert value + _STATIC_SHARED <= machine.attributes.MaxSharedMemoryPerBlockOptin
        handles[function].most_shared = value

    attributes = {driver.CU_FUNC_ATTRIBUTE_SHARED_SIZE_BYTES: _STATIC_SHARED}
    return {
        "moduleLoadData": int,  # the "binary" is a module's handle, written out
        "moduleUnload": lambda _: None,
        "moduleGetFunction": lambda module, name: handles.add(Kernel(handles[module], name)),
        "funcGetAttribute": lambda attribute, _: attributes.get(attribute, 0),
        "funcSetAttribute": set_attribute,
        "launchKernel": launch,
    }


def _trampoline(number, signature):
    """C source of a function with this Cython signature that calls ``targets[number]``."""
    result, parameters = signature.removesuffix(")").split("(", 1)
    kinds = [p for p in parameters.split(", ") if p != "void" and "__pyx" not in p]
    codes = "".join("O" if "PyObject" in k else "i" if k.endswith("int") else "n" for k in kinds)
    declared = ", ".join(f"{kind} a{i}" for i, kind in enumerate(kinds))
    passed = "".join(f", a{i}" for i in range(len(kinds)))
    call = f'PyObject_CallFunction(PyList_GET_ITEM(targets, {number}), "({codes})"{passed})'
    value = call if "PyObject" in result else f"number_from({call})"
    # CuPy frees modules and memory during Python's last collection, which takes the targets and
    # their globals apart in no particular order. By then there is nothing left to do.
    idle = "Py_NewRef(Py_None)" if "PyObject" in result else "0"
    body = f"if (!Py_IsInitialized()) return {idle}; return {value};"
    return f'extern "C" {result} trampoline{number}({declared}) {{ {body} }}\n'


_PRELUDE = """
#include <Python.h>
PyObject* targets;
static long number_from(PyObject* result) {
  if (!result) return -1;
  const long number = PyLong_AsLong(result);
  Py_DECREF(result);
  return number;
}
"""


def _redirect(calls):
    """``calls`` lists (module, name, Python function)."""
    signatures = [repr(module.__pyx_capi__[name]).split('"')[1] for module, name, _ in calls]
    source = _PRELUDE + "".join(_trampoline(i, text) for i, text in enumerate(signatures))
    library = ctypes.PyDLL(str(build.library(source, f"-I{sysconfig.get_paths()['include']}")))
    targets, names = [call for _, _, call in calls], [text.encode() for text in signatures]
    _KEPT.extend([library, targets, names])
    ctypes.c_void_p.in_dll(library, "targets").value = id(targets)
    prototype = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
    )
    capsule = prototype(("PyCapsule_New", ctypes.pythonapi))
    for i, (module, name, call) in enumerate(calls):
        pointer = ctypes.cast(library[f"trampoline{i}"], ctypes.c_void_p)
        module.__pyx_capi__[name] = capsule(pointer, names[i], None)
        setattr(module, name, call)


@contextmanager
def pooled():
    """With CuPy's pool on, as users have it. It hides small overruns and reads of stale memory, so
    it is off otherwise."""
    import cupy

    pool = cupy.get_default_memory_pool()
    gc.collect()
    pool.free_all_blocks()  # the checker does not know those that were allocated while posing
    cupy.cuda.set_allocator(pool.malloc)
    try:
        yield pool
    finally:
        cupy.cuda.set_allocator(None)
        pool.free_all_blocks()


def install():
    """Must come before the first ``import cupy``. Returns the `Machine`."""
    assert "cupy" not in sys.modules, "CuPy is already imported"
    os.environ["CUPY_ACCELERATORS"] = ""  # its precompiled CUB code needs a device
    from cupy_backends.cuda.api import driver, runtime

    machine, handles = Machine(), _Handles()
    tables = [
        (runtime, _device_calls),
        (runtime, _memory_calls),
        (runtime, _stream_calls),
        (driver, _driver_calls),
    ]
    _redirect(
        [
            (module, name, call)
            for module, table in tables
            for name, call in table(machine, module, handles).items()
        ]
    )
    import cupy

    assert cupy.__version__ == CUPY_VERSION, f"the emulator needs CuPy {CUPY_VERSION}"

    def compile_module(source, options=(), *, name_expressions=None, **_):
        plain = re.findall(r'extern "C"\s+__global__\s+void\s+(\w+)', source)
        names, ours = [*(name_expressions or ()), *plain], "<cupy/carray.cuh>" not in source
        flags = [option for option in options if option.startswith(("-I", "-D"))]
        module = cupy.cuda.function.Module()
        module.load(
            str(handles.add(Module(source, names, flags, ours, machine.counts_fp64))).encode()
        )
        module._set_mapping({name: name for name in names})
        return module

    cupy.cuda.compiler._compile_module_with_cache = compile_module
    cupy.cuda.set_allocator(None)  # see `pooled`
    return machine
