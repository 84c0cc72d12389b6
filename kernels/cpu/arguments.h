// The arguments that only the cpu backend takes. Python reads these declarations; see base.h.
#pragma once

#include "../common/job.h"

namespace gpuproj {

// Waking a thread is worth it for this many entries.
constexpr Index kEntriesPerThread = 20000;

// The bounds on the lanes of a group of members that share a matrix.
constexpr int kFewestLanes = 4;
constexpr int kMostLanes = 32;

// The lanes that the kernels for scans can have, besides one. Double has only the fewer.
constexpr int kFewSlices = 16;
constexpr int kManySlices = 32;

// Copies between vectors that lie apart and vectors that lie side by side.
template <class T>
struct Interleaving {
  T* apart;            // [member, size]
  T* together;         // [size, lane]
  const int* members;  // [lane]
  Index count;         // of the lanes in use; the others are set to zero
  Index lanes;
  Index size;
  Index is_reverse;  // 1: from `together` to `apart`
};

template <class T>
struct CpuJob : Job<T> {
  // Threads that can share one g: of twice as many equal bands of a block, only neighbours have a
  // column in common. 0 if that is not known.
  Index banded_team;
  Index tiles;       // the address of the matrix's Tiles, for a job of one block; 0: there are none
  Index uses_lanes;  // 0 if there is no memory for them, so that members go one by one
};

// Whether the blocks are banded for a team; see CpuJob.
template <class T>
struct Bands : Csr<T> {
  Blocks blocks;
  Index team;
  Index* banded;
};

template <class T>
struct Tiling : Csr<T> {
  Index is_for_many;  // members
  Index most_bytes;   // if it needs more, it is left empty
  Index tiles;        // the address of the Tiles to fill
};

constexpr int kBadValue = 1;
constexpr int kBadColumn = 2;
constexpr int kDuplicate = 4;

template <class T>
struct Flaws : Csr<T> {
  double largest;  // size that a value may have
  Index* found;    // a sum of the three above
};

template <class T>
struct Colours : Csr<T> {
  int* colours;  // [row]
};

}  // namespace gpuproj
