// The Python module.
#include "calling.h"
#include "colouring.h"
#include "kernels.h"
#include "products.h"
#include "scans.h"
#include "structure.h"
#include "tiles.h"
#include "tracing.h"

using namespace gpuproj;

namespace {

template <class T>
void sweep(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt) {
  if (job.rule.row_action) return sweep_rows(job, space, interrupt);
  job.tiles ? sweep_tiles(job, space, interrupt) : sweep_blocks(job, space, interrupt);
}

// NumPy's own way to this takes twenty times as long, and a solve asks some fifty times.
std::uintptr_t address_of(nb::handle array) {
  Py_buffer view;
  if (PyObject_GetBuffer(array.ptr(), &view, PyBUF_C_CONTIGUOUS)) throw nb::python_error();
  const auto address = reinterpret_cast<std::uintptr_t>(view.buf);
  PyBuffer_Release(&view);
  return address;
}

template <class T>
void define(nb::module_ module) {
  module.def("sweep", call<CpuJob<T>, sweep<T>>);
  module.def("measure", call<CpuJob<T>, measure<T>>);
  module.def("cav_norms", call<CavNorms<T>, cav_norms<T>>);
  module.def("forward", call<Product<T>, forward<T>>);
  module.def("backward", call<Product<T>, backward<T>>);
  module.def("conjugate", call<Conjugate<T>, conjugate<T>>);
  module.def("ascend", call<Ascent<T>, ascend<T>>);
  module.def("find_flaws", call<Flaws<T>, find_flaws<T>>);
  module.def("colour_rows", call<Colours<T>, colour_rows<T>>);
  module.def("find_bands", call<Bands<T>, find_bands<T>>);
  module.def("make_tiles", call<Tiling<T>, make_tiles<T>>);
  module.def("count_rays", call<Rays<T>, count_rays<T>>);
  module.def("trace_rays", call<Rays<T>, trace_rays<T>>);
  module.def("project", call<Projection<T>, Scans<T>::project>);
  module.def("backproject", call<Projection<T>, Scans<T>::backproject>);
  module.def("read_rays", call<ViewStep<T>, Scans<T>::read_rays>);
  module.def("settle_step", call<ViewStep<T>, Scans<T>::settle_step>);
  module.def("step_pixels", call<ViewStep<T>, Scans<T>::step_pixels>);
  module.def("project_cone", call<Cone<T>, Cones<T>::project>);
  module.def("lay_frames", call<Cone<T>, Cones<T>::lay_frames>);
  module.def("backproject_cone", call<Cone<T>, Cones<T>::backproject>);
  module.def("step_voxels", call<ConeStep<T>, Cones<T>::step_voxels>);
  module.def("smear_cone", call<Cone<T>, Cones<T>::smear>);
  module.def("interleave", call<Interleaving<T>, Images<T>::interleave>);
  module.def("smear", call<Exchange<T>, Images<T>::smear>);
  module.def("find_descent", call<Descent<T>, Images<T>::find_descent>);
  module.def("descend", call<Descent<T>, Images<T>::descend>);
  module.def("follow_flow", call<Smoothing<T>, Images<T>::follow_flow>);
  module.def("turn_flow", call<Smoothing<T>, Images<T>::turn_flow>);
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
  define_deciding(module);
  define_words(module.def_submodule("words"));
  module.def("widest_simd", widest_simd);
  module.def("usable_cores", usable_cores);
  module.def("address_of", address_of);
  nb::class_<Tiles>(module, "Tiles")
      .def(nb::init<>())
      .def_ro("nbytes", &Tiles::bytes)
      .def_prop_ro("address", [](const Tiles& tiles) { return reinterpret_cast<Index>(&tiles); });
}
