// The arguments that only the cuda backend takes. Python reads these declarations; see base.h.
#pragma once

#include "../common/job.h"

namespace gpuproj {

constexpr int kWarp = 32;
constexpr int kThreads = 256;  // in a thread block
constexpr int kWarps = kThreads / kWarp;
// Of the slices that share the work of finding a scan's entries.
constexpr int kBytesOfAThread = 16;

// How the threads of one CUDA launch divide the rows among them.
template <class T>
struct Grid {
  Index width;   // lanes that share a row: a power of two up to 32
  Index across;  // members that share those lanes: a power of two up to `width`
  Index team;    // thread blocks that share those members
  Index splits;  // whether there are long rows, each of which a whole thread block takes on
};

// The cuda backend's working memory, and the part of the plan that a launch covers.
template <class T>
struct Work : Grid<T> {
  T* g;              // these four are laid out like x; g and sums are zero between steps
  T* sums;           //
  T* start;          // of the strings
  T* total;          //
  double* readings;  // [3, slot in the block, live]: proximities, moves and multiples
  double* tallies;   // [2, live, copy, field of Tally]: the steps use the two sets in turn
  int* counts;       // [thread block, column], for the CAV norms
  Index chooses;     // whether the rows are selected in a pass of their own
  Index gathers;     // whether g comes from the transpose, not from atomic additions
  Index copies;      // one for each warp makes the sums repeat bit for bit
  Index turn;
  const Index* waves;  // where the runs of visits with no common column start; null: unknown
  Index wave_count;
  Index sweep;
  Index sweep_end;
  Index visit;  // a resident launch counts these in waves, where there are any
  Index visit_end;
  Index string;
  Index staged;  // how many of x, g and sums a resident member keeps in shared memory
};

}  // namespace gpuproj
