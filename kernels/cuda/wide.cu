// Large blocks, and large groups of single rows: each pass is a launch that fills the device.
#include "block_step.cuh"
#include "sweep_parts.cuh"

using namespace gpuproj;

namespace gpuproj {

template <class T>
GP_INLINE Moment moment_of(const Work<T>& work) {
  return {work.sweep, work.visit, work.turn, int(work.copies)};
}

template <class T, class F>
GP_INLINE void run_pass(const Job<T>& job, const Work<T>& work, F pass) {
  const Team team(work);
  Member<T> me(job, work, team);
  const Index block = block_at(job.plan, work.sweep, me.live, work.visit);
  if (me.wake(job, work.sweep, block)) {
    pass(BlockStep<T>{job, work, team, me, moment_of(work), slots_of(job.blocks, block)});
  }
}

}  // namespace gpuproj

template <class T>
__global__ void GP_STREAMING read_block(const Job<T> job, const Work<T> work) {
  const Team team(work);
  clear_next(team, Member<T>(job, work, team), moment_of(work));
  run_pass(job, work, [](const BlockStep<T>& step) { step.read(); });
}

template <class T>
__global__ void GP_STREAMING choose_rows(const Job<T> job, const Work<T> work) {
  run_pass(job, work, [](const BlockStep<T>& step) { step.choose(); });
}

template <class T>
__global__ void GP_STREAMING gather_columns(const Job<T> job, const Work<T> work,
                                            const Csr<T> transpose) {
  run_pass(job, work, [&](const BlockStep<T>& step) { step.gather(transpose); });
}

template <class T>
__global__ void GP_STREAMING apply_step(const Job<T> job, const Work<T> work) {
  run_pass(job, work, [](const BlockStep<T>& step) { step.apply(); });
}

template <class T>
__global__ void GP_STREAMING step_wave(const Job<T> job, const Work<T> work) {
  const Team team(work);
  Member<T> me(job, work, team);
  if (!me.wake(job, work.sweep)) return;
  Tally& seen = fresh_tally();
  step_rows(job, team, me, work.sweep, {work.visit, work.visit_end}, seen);
  deposit(team, me, moment_of(work), seen);
}

template <class T>
__global__ void close_waves(const Job<T> job, const Work<T> work) {
  const Team team(work);
  Member<T> me(job, work, team);
  clear_next(team, me, moment_of(work));
  if (me.wake(job, work.sweep)) close_turn(job, team, me, moment_of(work));
}

template <class T>
__global__ void next_string(const Job<T> job, const Work<T> work) {
  const Team team(work);
  Member<T> me(job, work, team);
  if (me.wake(job, work.sweep)) turn_string(job, work, team, me, work.string);
}

template <class T>
__global__ void add_momentum(const Job<T> job, const Work<T> work) {
  const Team team(work);
  Member<T> me(job, work, team);
  if (me.wake(job, work.sweep)) add_momentum_to(job, team, me);
}

template <class T>
__global__ void GP_STREAMING stop_test(const Job<T> job, const Work<T> work) {
  const Team team(work);
  test_target(job, team, Member<T>(job, work, team), work.sweep);
}

template <class T>
__global__ void GP_STREAMING measure(const Job<T> job, const Work<T> work) {
  const Team team(work);
  const Member<T> me(job, work, team);
  Tally worst{};
  for_violations(
      job, team, me, [] { return true; }, [&](double v) { worst.peak = larger(worst.peak, v); });
  const double peak = warp_total(worst, team.across).peak;
  if (me.on && int(threadIdx.x % kWarp) < team.across)
    atomic_max(job.report.violations + me.live, peak);
}
