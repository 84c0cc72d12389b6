#include "block_step.h"
#include "kernels.h"
#include "sweep.h"

namespace gpuproj {

template <class T, int W>
using BlockSweeper = Sweeper<T, W, BlockSteps<T, W, BlockStep<T, W>>>;

// Where each thread adds up a g of its own, it needs some entries for each column to repay that.
template <class T>
int team_for_blocks(const CpuJob<T>& job, int threads, int lanes) {
  if (job.banded_team) return job.banded_team;
  const Csr<T>& a = job.matrix;
  const Index entries = offset_of(a, a.m) / job.blocks.count;
  const int most =
      std::min(threads_for(entries, threads), most_with_own(a, a.n * lanes * sizeof(T)));
  return std::clamp<Index>(entries / (4 * a.n + 1), 1, most);
}

template <class T>
void sweep_blocks(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt) {
  const int lanes = row_lanes_for(job, space.threads()),
            team = team_for_blocks(job, space.threads(), lanes);
  const Division division = divide(job, space.threads(), lanes, team, job.plan.sweeps);
  run_in_lanes<BlockSweeper, kRowLanes<T>>(job, space, division, interrupt);
}

GP_FOR_BOTH_TYPES(sweep_blocks, CpuJob);

}  // namespace gpuproj
