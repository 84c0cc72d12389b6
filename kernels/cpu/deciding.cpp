// The bindings of what decides hard systems on the host.
#include "../host/interior.h"
#include "../host/presolve.h"
#include "arrays.h"
#include "calling.h"
#include "halpern.h"

namespace gpuproj {
namespace {

std::vector<Range> ranges_of(const Given<double>& below, const Given<double>& above) {
  const double* ends = of_size(above, below.size());
  std::vector<Range> ranges(below.size());
  for (size_t k = 0; k < ranges.size(); ++k) ranges[k] = {below.data()[k], ends[k]};
  return ranges;
}

nb::tuple ends_of(const std::vector<Range>& ranges) {
  Values below, above;
  for (const Range& range : ranges) {
    below.push_back(range[kBelow]);
    above.push_back(range[kAbove]);
  }
  return nb::make_tuple(to_numpy(std::move(below)), to_numpy(std::move(above)));
}

// CSR that has been checked, and has fewer than 2^31 entries.
Lines rows_of(const Given<double>& values, const Given<int>& columns, const Given<int>& offsets,
              size_t m) {
  const int* starts = of_size(offsets, m + 1);
  const int* places = of_size(columns, starts[m]);
  const double* entries = of_size(values, starts[m]);
  Lines rows;
  rows.places.reserve(values.size());
  rows.values.reserve(values.size());
  for (size_t i = 0; i < m; ++i) {
    for (int k = starts[i]; k < starts[i + 1]; ++k) {
      if (entries[k] != 0) rows.add(places[k], entries[k]);
    }
    rows.end_line();
  }
  return rows;
}

Reduction reduce(Given<double> values, Given<int> columns, Given<int> offsets, Given<double> lower,
                 Given<double> upper, Given<double> low, Given<double> high, double negligible,
                 bool is_thorough) {
  Reduction reduction;
  interruptibly([&](Interrupt& interrupt) {
    Model model{rows_of(values, columns, offsets, lower.size()),
                {},
                ranges_of(lower, upper),
                ranges_of(low, high)};
    model.columns = model.rows.transposed(model.n());
    if (!model.rows.is_sorted()) model.rows = model.columns.transposed(model.m());
    reduction = presolve(std::move(model), negligible, is_thorough, interrupt);
  });
  return reduction;
}

nb::object plan(const Reduction& reduction, double nanoseconds, double bytes) {
  std::optional<Interior> interior;
  interruptibly([&](Interrupt& interrupt) {
    interior = Interior::plan(reduction.reduced, {nanoseconds, bytes}, interrupt);
  });
  return interior ? nb::cast(std::move(*interior)) : nb::none();
}

void define_reduction(nb::module_ module) {
  module.def("reduce", reduce);
  nb::class_<Reduction>(module, "Reduction")
      .def_prop_ro("entries", [](const Reduction& r) { return r.reduced.rows.entries(); })
      .def_prop_ro("shape",
                   [](const Reduction& r) { return nb::make_tuple(r.reduced.m(), r.reduced.n()); })
      .def("contradiction",
           [](const Reduction& r) {
             return r.proof.empty() ? nb::object(nb::none()) : to_numpy(r.proof);
           })
      .def("kept",
           [](const Reduction& r) {
             return nb::make_tuple(to_numpy(r.kept_rows), to_numpy(r.kept_columns));
           })
      .def("limits", [](const Reduction& r) { return ends_of(r.reduced.limits); })
      .def("box", [](const Reduction& r) { return ends_of(r.reduced.box); })
      .def("point_from",
           [](const Reduction& r, Given<double> x, Given<double> wanted) {
             return to_numpy(
                 r.point_from(of_size(x, r.reduced.n()), of_size(wanted, r.original.n())));
           })
      .def("proof_from",
           [](const Reduction& r, Given<double> y) {
             return to_numpy(r.proof_from(of_size(y, r.reduced.m())));
           })
      .def("plan", plan);
}

void define_interior(nb::module_ module) {
  nb::class_<Interior> interior(module, "Interior");
  nb::enum_<Interior::Finding>(interior, "Finding")
      .value("NOTHING", Interior::kNothing)
      .value("POINT", Interior::kPoint)
      .value("PROOF", Interior::kProof);
  interior
      .def("advance",
           [](Interior& interior, double target) {
             Interior::Finding finding;
             interruptibly(
                 [&](Interrupt& interrupt) { finding = interior.advance(target, interrupt); });
             return finding;
           })
      .def("point", [](const Interior& interior) { return to_numpy(interior.point()); })
      .def("proof", [](const Interior& interior) { return to_numpy(interior.proof()); });
}

void define_halpern(nb::module_ module) {
  using Half = HalfSweep<double>;
  nb::class_<Halpern>(module, "Halpern")
      .def("__init__",
           [](Halpern* self, Given<double> values, Given<int> columns, Given<int> offsets,
              const nb::bytes& primal, const nb::bytes& dual) {
             const Half of_columns = unpack<Half>(primal), of_rows = unpack<Half>(dual);
             nb::gil_scoped_release released;
             new (self)
                 Halpern(rows_of(values, columns, offsets, of_rows.lines), of_columns, of_rows);
           })
      .def("sweep", [](Halpern& halpern, const nb::bytes& primal, const nb::bytes& dual,
                       Index sweeps, Workspace& space) {
        const Half of_columns = unpack<Half>(primal), of_rows = unpack<Half>(dual);
        interruptibly([&](Interrupt& interrupt) {
          halpern.sweep(of_columns, of_rows, sweeps, space, interrupt);
        });
      });
}

}  // namespace

void define_deciding(nb::module_ module) {
  define_reduction(module);
  define_interior(module);
  define_halpern(module);
}

}  // namespace gpuproj
