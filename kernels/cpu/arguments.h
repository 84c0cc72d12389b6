// The arguments that only the cpu backend takes. Python reads these declarations; see base.h.
#pragma once

#include "../common/job.h"

namespace gpuproj {

// Waking a thread is worth it for this many entries.
constexpr Index kEntriesPerThread = 20000;

template <class T>
struct CpuJob : Job<T> {
  const int* slot_order;  // of the only block, chosen for the cache; null: as they lie
  Index banded;  // in each block, of 2 x threads equal bands only neighbours share a column
};

// Whether the blocks are banded; see CpuJob.
template <class T>
struct Bands : Csr<T> {
  Blocks blocks;
  Index* banded;
};

template <class T>
struct Flaws : Csr<T> {
  double largest;  // size that a value may have
  Index* found;    // a sum of Flaw
};

template <class T>
struct Colours : Csr<T> {
  int* colours;  // [row]
};

}  // namespace gpuproj
