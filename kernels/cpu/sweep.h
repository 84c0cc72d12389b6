// Whole plans of sweeps for a group, and the division of a batch among groups and threads.
#pragma once

#include <deque>

#include "momentum.h"
#include "rule.h"

namespace gpuproj {

// Steps on one block after another.
template <class T, int W, class Step>
class BlockSteps {
 public:
  static Needs needs(const CpuJob<T>& job, int team) { return Step::needs(job, team); }

  explicit BlockSteps(Group<T, W>& group) : group_(group), step_(group) {}

  void operator()(Index sweep, Span visits, Tallies<W>& seen) {
    const Job<T>& job = group_.job;
    Interrupt& interrupt = group_.team.interrupt;
    std::array<double, W> largest{}, squares{};
    Turn<W> turn{sweep, {}};
    for (Index visit = visits.begin; visit < visits.end && !interrupt.raised(); ++visit) {
      const Index block = block_at(job.plan, sweep, group_.live[0], visit);
      for (int l = 0; l < W; ++l)
        turn.awake[l] = group_.on[l] && is_awake(job, group_.live[l], block);
      if (!group_.any(turn.awake) || (visit % 16 == 15 && interrupt.poll())) continue;
      const Tallies<W> tallies = step_(turn, slots_of(job.blocks, block));
      for (int l = 0; l < W; ++l) {
        if (!turn.awake[l]) continue;
        const Tally tally = tallies.of(l);
        largest[l] = larger(largest[l], tally.largest);
        squares[l] += tally.squares;
        if (!job.report.proximities) continue;
        job.report.proximities[group_.live[l] * job.plan.visits + visit] =
            lopping_measure(job.rule, tally);
      }
    }
    for (int l = 0; l < W; l += Lanes<W>::N) {
      seen.from(l).largest = load<Lanes<W>::N>(&largest[l]);
      seen.from(l).squares = load<Lanes<W>::N>(&squares[l]);
    }
  }

 private:
  Group<T, W>& group_;
  Step step_;
};

// `Steps` runs a stretch of a sweep's visits, and says what residuals it has seen.
template <class T, int W, class Steps>
class Sweeper {
 public:
  Sweeper(const CpuJob<T>& job, const Team& team)
      : job_(job),
        group_(job, team, Steps::needs(job, team.size)),
        momentum_(group_),
        steps_(group_) {
    if (job.plan.strings > 1) strings_ = team.scratch->strings.reserve<T>(2 * job.matrix.n * W);
  }

  void operator()(Index first) {
    Interrupt& interrupt = group_.team.interrupt;
    group_.take_on(first);
    momentum_.take_on();
    if (interrupt.raised()) return;  // so its x may not all be here, and must not go back
    for (Index sweep = 0; sweep < job_.plan.sweeps && group_.any(group_.on); ++sweep) {
      momentum_.add();
      job_.plan.strings > 1 ? average_strings(sweep) : run_visits(sweep, {0, job_.plan.visits});
      if (interrupt.raised() || (sweep % 16 == 15 && interrupt.poll())) break;
      if (job_.plan.target >= 0) release(group_.within_target());
      for (int l = 0; l < W; ++l) {
        if (group_.on[l]) job_.report.missed[group_.live[l]] = sweep + 1;
      }
    }
    release(group_.on);
  }

 private:
  void release(std::array<bool, W> lanes) {
    if (!group_.any(lanes)) return;
    momentum_.release(lanes);
    group_.release(lanes);
  }

  void run_visits(Index sweep, Span visits) {
    Tallies<W> seen;
    steps_(sweep, visits, seen);
    for (int l = 0; l < W; ++l) {
      if (group_.on[l]) record(job_, group_.live[l], sweep, seen.of(l));
    }
  }

  // Calls visit(x, its start, its total) for every lane of every column.
  template <class F>
  void for_cells(F visit) {
    for (Index j = 0; j < job_.matrix.n; ++j) {
      T *x = group_.cells.x_at(j), *start = strings_ + j * W, *total = start + job_.matrix.n * W;
      for (int l = 0; l < W; ++l) visit(x[l], start[l], total[l]);
    }
  }

  void average_strings(Index sweep) {
    for_cells([](T x, T& start, T& total) { start = x, total = 0; });
    for (Index string = 0; string < job_.plan.strings; ++string) {
      run_visits(sweep, {string_start(job_.plan, string), string_start(job_.plan, string + 1)});
      for_cells([](T& x, T start, T& total) { total += x, x = start; });
    }
    for_cells([count = T(job_.plan.strings)](T& x, T, T total) { x = total / count; });
    for (Index j = 0; job_.limits.low && j < job_.matrix.n; ++j) {
      group_.limits.confine_column(j, group_.cells.x_at(j), false);
    }
  }

  const CpuJob<T>& job_;
  Group<T, W> group_;
  Momentum<T, W> momentum_;
  Steps steps_;
  T* strings_ = nullptr;
};

// Either each thread takes whole groups, or a team shares the work on one group at a time.
struct Division {
  int lanes, workers, team;
};

// The lanes of a group. With several threads the members are halved, to make two groups. They are
// not cut further, since a lane costs less than a thread.
template <class T>
int lanes_for(const CpuJob<T>& job, int threads, int most) {
  if (job.matrix.stacked || !job.uses_lanes) return 1;
  const Index members = job.plan.count, each = threads > 1 ? (members + 1) / 2 : members;
  int lanes = each == 1 ? 1 : kFewestLanes;
  while (lanes < each && lanes < most) lanes *= 2;
  return lanes;
}

// `team` is the number of threads that one group could keep busy.
template <class T>
Division divide(const Job<T>& job, int threads, int lanes, int team, Index passes) {
  const Index groups = (job.plan.count + lanes - 1) / lanes;
  if (team > groups) return {lanes, 1, team};
  const double work = 1.0 * offset_of(job.matrix, job.matrix.m) * job.plan.count * passes;
  return {lanes, static_cast<int>(std::min<Index>(threads_for(work, threads), groups)), 1};
}

template <class Worker, class T>
void run_groups(const CpuJob<T>& job, Workspace& space, Division division, Interrupt& interrupt) {
  std::deque<Worker> workers;
  for (int w = 0; w < division.workers; ++w) {
    workers.emplace_back(job, Team{space.pool, &space.scratch[w], division.team, interrupt});
  }
  // Runs of neighbouring members, so that threads do not write to the same cache lines.
  const Index count = job.plan.count, groups = (count + division.lanes - 1) / division.lanes;
  const Index run = std::clamp<Index>(groups / (8 * division.workers), 1, 32) * division.lanes;
  space.pool.run((count + run - 1) / run, division.workers, interrupt, [&](Index part, int thread) {
    const Index end = std::min((part + 1) * run, count);
    for (Index first = part * run; first < end && !interrupt.raised(); first += division.lanes) {
      workers[thread](first);
    }
  });
}

// Runs Worker<T, lanes>, for lanes of 1, 4, 8 and so on up to kMost.
template <template <class, int> class Worker, int kMost, class T>
void run_in_lanes(const CpuJob<T>& job, Workspace& space, Division division, Interrupt& interrupt) {
  if constexpr (kMost > 1) {
    constexpr int kFewer = kMost > 4 ? kMost / 2 : 1;
    if (division.lanes < kMost)
      return run_in_lanes<Worker, kFewer>(job, space, division, interrupt);
  }
  run_groups<Worker<T, kMost>>(job, space, division, interrupt);
}

// Of a group that walks CSR: one cache line of x for each entry.
template <class T>
constexpr int kRowLanes = kCacheLine / sizeof(T);

template <class T>
int row_lanes_for(const CpuJob<T>& job, int threads) {
  return lanes_for(job, threads, kRowLanes<T>);
}

}  // namespace gpuproj
