// The kernels for scans, for float and double. The cuda backend has ones of the same names.
#pragma once

#include <stdexcept>
#include <type_traits>

#include "../common/cone.h"
#include "../common/variation.h"
#include "../common/view_step.h"
#include "runtime.h"

namespace gpuproj {

// For work on every pixel of an Exchange or a Cone, in each of its views.
template <class Work>
Team team_of(const Work& p, Workspace& space, Interrupt& interrupt) {
  return team_for(1.0 * p.count * p.rows * p.columns * p.lanes, space, interrupt);
}

template <class T>
struct Scans {
  // projector.cpp
  static void project(const Projection<T>&, Workspace&, Interrupt&);
  static void backproject(const Projection<T>&, Workspace&, Interrupt&);
  static void read_rays(const ViewStep<T>&, Workspace&, Interrupt&);
  static void settle_step(const ViewStep<T>&, Workspace&, Interrupt&);
  static void step_pixels(const ViewStep<T>&, Workspace&, Interrupt&);
};

template <class T>
struct Images {
  // images.cpp
  static void interleave(const Interleaving<T>&, Workspace&, Interrupt&);
  static void smear(const Exchange<T>&, Workspace&, Interrupt&);
  static void find_descent(const Descent<T>&, Workspace&, Interrupt&);
  static void descend(const Descent<T>&, Workspace&, Interrupt&);
  static void follow_flow(const Smoothing<T>&, Workspace&, Interrupt&);
  static void turn_flow(const Smoothing<T>&, Workspace&, Interrupt&);
};

template <class T>
struct Cones {
  // cone.cpp
  static void project(const Cone<T>&, Workspace&, Interrupt&);
  static void lay_frames(const Cone<T>&, Workspace&, Interrupt&);
  static void backproject(const Cone<T>&, Workspace&, Interrupt&);
  static void step_voxels(const ConeStep<T>&, Workspace&, Interrupt&);
  static void smear(const Cone<T>&, Workspace&, Interrupt&);
};

// Calls work(W) with the number of lanes as a constant.
template <class T, class F>
void with_lanes(Index lanes, F work) {
  if (lanes == 1) return work(std::integral_constant<int, 1>());
  if (lanes == kFewSlices) return work(std::integral_constant<int, kFewSlices>());
  if constexpr (sizeof(T) == 4) {
    if (lanes == kManySlices) return work(std::integral_constant<int, kManySlices>());
  }
  throw std::invalid_argument("no kernel has this number of lanes");
}

}  // namespace gpuproj
