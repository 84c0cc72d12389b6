// The kernels that are compiled in units of their own, for float and double.
#pragma once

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

}  // namespace gpuproj

#define GP_FOR_BOTH_TYPES(kernel)                                     \
  template void kernel(const CpuJob<float>&, Workspace&, Interrupt&); \
  template void kernel(const CpuJob<double>&, Workspace&, Interrupt&)
