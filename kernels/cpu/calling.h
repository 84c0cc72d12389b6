// From a call in Python to a kernel. Each takes a packed struct that gpuproj/_structs.py has filled
// and checked.
#pragma once

#include <nanobind/nanobind.h>

#include <cstring>
#include <stdexcept>

#include "runtime.h"

namespace gpuproj {

namespace nb = nanobind;

template <class Struct>
Struct unpack(const nb::bytes& packed) {
  if (packed.size() != sizeof(Struct)) {
    throw std::runtime_error("gpuproj's extension is older than its headers: reinstall it");
  }
  Struct fields;
  std::memcpy(static_cast<void*>(&fields), packed.c_str(), sizeof fields);
  return fields;
}

// Runs Python's signal handlers and gpuproj's own check. If either raises, the error stays set.
inline bool must_stop() {
  nb::gil_scoped_acquire gil;
  if (PyErr_CheckSignals()) return true;
  try {
    nb::module_::import_("gpuproj._stopping").attr("check")();
    return false;
  } catch (nb::python_error& error) {
    error.restore();
    return true;
  }
}

// Calls work(interrupt) with the GIL released, and raises what the interrupt found.
template <class F>
void interruptibly(const F& work) {
  Interrupt interrupt(must_stop);
  {
    nb::gil_scoped_release released;
    work(interrupt);
  }
  if (interrupt.raised()) throw nb::python_error();
}

template <class Struct, auto kernel>
void call(const nb::bytes& packed, Workspace& space) {
  const Struct fields = unpack<Struct>(packed);
  interruptibly([&](Interrupt& interrupt) { kernel(fields, space, interrupt); });
}

// Adds presolve, the interior-point steps and the primal-dual sweeps to the module.
void define_deciding(nb::module_ module);

// Adds the steps that split, number and convert the words of a text.
void define_words(nb::module_ module);

}  // namespace gpuproj
