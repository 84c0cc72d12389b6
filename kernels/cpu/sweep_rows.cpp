#include "kernels.h"
#include "row_step.h"
#include "sweep.h"

namespace gpuproj {

template <class T, int W>
using RowSweeper = Sweeper<T, W, RowSteps<T, W>>;

// Each row waits for the one before, so a group has one thread.
template <class T>
void sweep_rows(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt) {
  const Division division =
      divide(job, space.threads(), row_lanes_for(job, space.threads()), 1, job.plan.sweeps);
  run_in_lanes<RowSweeper, kRowLanes<T>>(job, space, division, interrupt);
}

GP_FOR_BOTH_TYPES(sweep_rows, CpuJob);

template <class T, int W>
class Measurer {
 public:
  Measurer(const CpuJob<T>& job, const Team& team) : group_(job, team, {}) {}

  void operator()(Index first) {
    group_.take_on(first);
    if (!group_.team.interrupt.raised()) group_.measure();
  }

 private:
  Group<T, W> group_;
};

template <class T>
void measure(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt) {
  const int team = threads_for(offset_of(job.matrix, job.matrix.m), space.threads());
  const Division division =
      divide(job, space.threads(), row_lanes_for(job, space.threads()), team, 1);
  run_in_lanes<Measurer, kRowLanes<T>>(job, space, division, interrupt);
}

GP_FOR_BOTH_TYPES(measure, CpuJob);

}  // namespace gpuproj
