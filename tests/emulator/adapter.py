"""Puts the real CuPy wheel on the emulated device.

CuPy's compiled modules reach the driver through tables of C function pointers, which they read
when they are imported. So the tables are rewritten first, to lead into Python.
"""

import ctypes
import os
import re
import sys
import sysconfig

from . import build
from .machine import MEMORY_BYTES, OPT_IN_SHARED_BYTES, SHARED_BYTES, Kernel, Machine, Module

CUPY_VERSION = "14.2.0"

_ATTRIBUTES = {  # a small device, so that grid-stride loops go round
    "MultiProcessorCount": 2,
    "MaxThreadsPerMultiProcessor": 512,
    "MaxThreadsPerBlock": 1024,
    "MaxGridDimX": 2**31 - 1,
    "MaxSharedMemoryPerBlock": SHARED_BYTES,
    "MaxSharedMemoryPerBlockOptin": OPT_IN_SHARED_BYTES,
    "WarpSize": 32,
}
_STATIC_SHARED = 4096  # reported for every kernel
_KEPT = []  # what the C side points to


class _Handles(dict):
    """Stands numbers for objects, as a driver does."""

    def add(self, value=None):
        handle = len(self) + 16
        self[handle] = value
        return handle


def _runtime_calls(machine, runtime, handles):
    attributes = {getattr(runtime, f"cudaDevAttr{k}"): v for k, v in _ATTRIBUTES.items()}
    attributes[75] = 8  # the major compute capability, for which CuPy has no name
    pinned, capturing = {}, set()

    def host_alloc(size, *_):
        block = ctypes.create_string_buffer(size)
        pinned[ctypes.addressof(block)] = block
        machine.events.append(("allocate", size))
        return ctypes.addressof(block)

    def copy(to, source, size, kind, *_):
        ctypes.memmove(to, source, size)
        names = {runtime.memcpyHostToDevice: "upload", runtime.memcpyDeviceToHost: "download"}
        machine.events.append((names.get(kind, "copy"), size))

    def wait(*_):
        machine.events.append(("wait", 0))

    def fill(at, value, size, *_):
        ctypes.memset(at, value, size)

    def nothing(*_):
        return None

    ignored = "setDevice _ensure_context streamDestroy eventRecord eventDestroy streamWaitEvent"
    made = "streamCreate streamCreateWithFlags streamCreateWithPriority eventCreateWithFlags"
    return {
        **dict.fromkeys(ignored.split(), nothing),
        **dict.fromkeys(made.split(), lambda *_: handles.add()),
        **dict.fromkeys(("getDevice", "eventQuery", "pointerGetMemoryType"), lambda *_: 0),
        **dict.fromkeys(("runtimeGetVersion", "driverGetVersion"), lambda: 13000),
        **dict.fromkeys(("deviceSynchronize", "streamSynchronize", "eventSynchronize"), wait),
        "getDeviceCount": lambda: 1,
        "getDeviceProperties": lambda _: {"name": b"emulated device", "warpSize": 32},
        "deviceGetAttribute": lambda attribute, _: attributes.get(attribute, 0),
        "memGetInfo": lambda: (machine.free_bytes, MEMORY_BYTES),
        "malloc": machine.allocate,
        "free": machine.free,
        "hostAlloc": host_alloc,
        "freeHost": lambda at: nothing(pinned.pop(at)),
        "memcpy": lambda *arguments: copy(*arguments) or wait(),
        "memcpyAsync": copy,
        "memset": fill,
        "memsetAsync": fill,
        "streamBeginCapture": lambda stream, *_: capturing.add(stream),
        "streamIsCapturing": lambda stream: int(stream in capturing),
    }


def _driver_calls(machine, driver, handles):
    def launch(function, *rest):
        grid, block, (shared_bytes, stream, arguments) = rest[:3], rest[3:6], rest[6:9]
        machine.launch(handles[function], grid, block, shared_bytes, stream, arguments)

    def set_attribute(function, attribute, value):
        assert attribute == driver.CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES
        assert value + _STATIC_SHARED <= OPT_IN_SHARED_BYTES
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


def install():
    """Must come before the first ``import cupy``. Returns the `Machine`."""
    assert "cupy" not in sys.modules, "CuPy is already imported"
    os.environ["CUPY_ACCELERATORS"] = ""  # its precompiled CUB code needs a device
    from cupy_backends.cuda.api import driver, runtime

    machine, handles = Machine(), _Handles()
    tables = {runtime: _runtime_calls, driver: _driver_calls}
    _redirect(
        [
            (module, name, call)
            for module, table in tables.items()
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
        module.load(str(handles.add(Module(source, names, flags, checked=ours))).encode())
        module._set_mapping({name: name for name in names})
        return module

    cupy.cuda.compiler._compile_module_with_cache = compile_module
    cupy.cuda.set_allocator(None)  # a pool would hide small overruns, and reads of stale memory
    return machine
