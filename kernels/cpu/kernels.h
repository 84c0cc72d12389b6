// The kernels that are compiled in units of their own, for float and double.
#pragma once

#include "../common/ascent.h"
#include "../common/conjugate.h"
#include "runtime.h"

namespace gpuproj {

// The job's plan: on single rows, on blocks of CSR, or on the tiled copies.
template <class T>
void sweep_rows(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt);
template <class T>
void sweep_blocks(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt);
template <class T>
void sweep_tiles(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt);

// The violations of the plan's members.
template <class T>
void measure(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt);

// Conjugate gradients, and the sweeps towards the nearest point.
template <class T>
void conjugate(const Conjugate<T>& job, Workspace& space, Interrupt& interrupt);
template <class T>
void ascend(const Ascent<T>& job, Workspace& space, Interrupt& interrupt);

}  // namespace gpuproj

#define GP_FOR_BOTH_TYPES(kernel, Arguments)                             \
  template void kernel(const Arguments<float>&, Workspace&, Interrupt&); \
  template void kernel(const Arguments<double>&, Workspace&, Interrupt&)
