// The Python module. Every kernel takes a packed struct that gpuproj/_structs.py has filled and
// checked, and runs with the GIL released.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cstring>
#include <stdexcept>

#include "products.h"
#include "structure.h"
#include "sweep.h"
#include "tracing.h"

namespace nb = nanobind;
using namespace gpuproj;

namespace {

template <class Struct>
Struct unpack(const nb::bytes& packed) {
  if (packed.size() != sizeof(Struct)) {
    throw std::runtime_error("gpuproj's extension is older than its headers: reinstall it");
  }
  Struct fields;
  std::memcpy(static_cast<void*>(&fields), packed.c_str(), sizeof fields);
  return fields;
}

// Puts each of `fields` at its position in `values`, an array as its address once it is checked.
// `layout` gives, by name, the position and the type that a pointer points to.
void fill(const char* name, const nb::dict& layout, nb::list values, const nb::dict& fields) {
  static PyObject* const dtype = PyUnicode_InternFromString("dtype");
  for (const auto [key, value] : fields) {
    const nb::tuple field = nb::borrow<nb::tuple>(layout[key]);
    const size_t position = nb::cast<size_t>(field[0]);
    const nb::object pointee = field[1];
    if (pointee.is_none() || value.is_none()) {
      values[position] = pointee.is_none() ? nb::borrow(value) : nb::int_(0);
      continue;
    }
    Py_buffer view;
    if (!value.attr(dtype).equal(pointee) ||
        PyObject_GetBuffer(value.ptr(), &view, PyBUF_C_CONTIGUOUS)) {
      PyErr_Format(PyExc_TypeError, "%s.%S takes a contiguous host array of %S", name, key.ptr(),
                   pointee.ptr());
      throw nb::python_error();
    }
    values[position] = reinterpret_cast<std::uintptr_t>(view.buf);
    PyBuffer_Release(&view);
  }
}

bool signalled() {
  nb::gil_scoped_acquire gil;
  return PyErr_CheckSignals() != 0;
}

template <class Struct, auto kernel>
void call(const nb::bytes& packed, Workspace& space) {
  const Struct fields = unpack<Struct>(packed);
  Interrupt interrupt(signalled);
  {
    nb::gil_scoped_release released;
    kernel(fields, space, interrupt);
  }
  if (interrupt.raised()) throw nb::python_error();
}

template <class T>
void define(nb::module_ module) {
  module.def("sweep", call<CpuJob<T>, sweep<T>>);
  module.def("measure", call<CpuJob<T>, measure<T>>);
  module.def("cav_norms", call<CpuJob<T>, cav_norms<T>>);
  module.def("forward", call<Product<T>, forward<T>>);
  module.def("backward", call<Product<T>, backward<T>>);
  module.def("flaws", [](const nb::bytes& packed, int threads, double limit) {
    const auto matrix = unpack<Csr<T>>(packed);
    nb::gil_scoped_release released;
    return flaws(matrix, threads, limit);
  });
  module.def("colour_rows", [](const nb::bytes& packed, nb::ndarray<int, nb::c_contig> colours) {
    const auto matrix = unpack<Csr<T>>(packed);
    if (colours.size() != static_cast<size_t>(matrix.m)) throw std::length_error("colours");
    nb::gil_scoped_release released;
    colour_rows(matrix, colours.data());
  });
  module.def("find_wide_bands", call<CpuJob<T>, find_wide_bands<T>>);
  module.def("count_rays", call<Rays<T>, count_rays<T>>);
  module.def("trace_rays", call<Rays<T>, trace_rays<T>>);
}

const char* widest_simd() {
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
      !__builtin_cpu_supports("bmi2")) {
    return "baseline";
  }
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                    __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
  return wide ? "avx512" : "avx2";
#else
  return "baseline";
#endif
}

}  // namespace

#define GPUPROJ_DEFINE(name) NB_MODULE(name, module)

GPUPROJ_DEFINE(GPUPROJ_MODULE) {
  nb::set_leak_warnings(false);
  nb::class_<Workspace>(module, "Workspace").def(nb::init<int>());
  define<float>(module.def_submodule("float32"));
  define<double>(module.def_submodule("float64"));
  module.def("widest_simd", widest_simd);
  module.def("fill", fill);
#ifdef _OPENMP
  module.def("max_threads", [] { return omp_get_max_threads(); });
  module.def("release_threads", [] { omp_pause_resource_all(omp_pause_soft); });
#else
  module.def("max_threads", [] { return 1; });
  module.def("release_threads", [] {});
#endif
}
