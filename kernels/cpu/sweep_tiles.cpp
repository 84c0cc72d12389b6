#include "kernels.h"
#include "sweep.h"
#include "tiled_step.h"

namespace gpuproj {

template <class T, int W>
using TiledSweeper = Sweeper<T, W, BlockSteps<T, W, TiledStep<T, W>>>;

// Two cache lines of members for each entry. Threads gain as much by sharing a group as by taking
// one each, so the lanes are filled first.
template <class T>
void sweep_tiles(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt) {
  constexpr int kLanes = 2 * kRowLanes<T>;
  static_assert(kLanes <= kMostLanes);
  const int lanes = lanes_for(job, 1, kLanes);
  const double work = 1.0 * offset_of(job.matrix, job.matrix.m) * std::max(lanes / 8, 1);
  const Division division =
      divide(job, space.threads(), lanes, threads_for(work, space.threads()), job.plan.sweeps);
  run_in_lanes<TiledSweeper, kLanes>(job, space, division, interrupt);
}

GP_FOR_BOTH_TYPES(sweep_tiles, CpuJob);

}  // namespace gpuproj
