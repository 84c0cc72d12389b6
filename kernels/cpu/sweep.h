// Whole sweeps, and the division of a batch among SIMD lanes and threads.
#pragma once

#include <deque>

#include "block_step.h"

namespace gpuproj {

template <class T, int W>
class Sweeper {
 public:
  Sweeper(const CpuJob<T>& job, Scratch* scratch, int team, Interrupt& interrupt)
      : job_(job),
        interrupt_(interrupt),
        group_(job, scratch, team, true, interrupt),
        block_step_(group_, *scratch) {
    if (job.plan.strings > 1) strings_ = scratch->strings.reserve<T>(2 * job.matrix.n * W);
  }

  void operator()(Index first) {
    group_.load(first);
    for (Index sweep = 0; sweep < job_.plan.sweeps && group_.any(group_.on); ++sweep) {
      turn_.sweep = sweep;
      if (job_.iterates.previous) add_momentum();
      job_.plan.strings > 1 ? average_strings() : run_visits({0, job_.plan.visits});
      if (group_.interrupted() || (sweep % 16 == 15 && interrupt_.poll())) break;
      if (job_.plan.target >= 0) {
        const std::array<bool, W> done = group_.within_target();
        if (group_.any(done)) group_.release(done);
      }
      for (int l = 0; l < W; ++l) {
        if (group_.on[l]) job_.report.missed[group_.live[l]] = sweep + 1;
      }
    }
    group_.release(group_.on);
  }

 private:
  void run_visits(Span visits) {
    std::array<Tally, W> seen{};
    job_.rule.row_action ? visit_rows(visits, seen) : visit_blocks(visits, seen);
    for (int l = 0; l < W; ++l) {
      if (group_.on[l]) record(job_, group_.live[l], turn_.sweep, seen[l]);
    }
  }

  // Sets turn_.awake, and says whether any lane wants the block.
  GP_INLINE bool wake(Index block) {
    for (int l = 0; l < W; ++l) {
      turn_.awake[l] = group_.on[l] && is_awake(job_, group_.live[l], block);
    }
    return group_.any(turn_.awake);
  }

  GP_INLINE void report(int l, Index visit, const Tally& tally, Tally& seen) const {
    seen.largest = larger(seen.largest, tally.largest);
    seen.squares += tally.squares;
    if (job_.report.proximities)
      job_.report.proximities[group_.live[l] * job_.plan.visits + visit] =
          lopping_measure(job_.rule, tally);
  }

  void visit_blocks(Span visits, std::array<Tally, W>& seen) {
    for (Index visit = visits.begin; visit < visits.end && !group_.interrupted(); ++visit) {
      const Index block = block_at(job_.plan, turn_.sweep, group_.live[0], visit);
      if (!wake(block)) continue;
      const std::array<Tally, W> tallies = block_step_(turn_, slots_of(job_.blocks, block));
      for (int l = 0; l < W; ++l) {
        if (turn_.awake[l]) report(l, visit, tallies[l], seen[l]);
      }
    }
  }

  // Blocks of one row: the step goes straight into x.
  GP_FLAT void visit_rows(Span visits, std::array<Tally, W>& total) {
    const Job<T> job = job_;  // a copy, which no store to x can alias
    const Cells<T, W> cells = group_.cells[0];
    const std::array<Index, W> member = group_.member;
    const Index sweep = turn_.sweep, live = group_.live[0],
                ahead = job.plan.awake ? 0 : cells.rows_ahead();
    std::array<Tally, W> seen{};
    turn_.awake = group_.on;
    for (Index visit = visits.begin; visit < visits.end && !group_.stopped(visit); ++visit) {
      const Index slot = block_at(job.plan, sweep, live, visit), i = row_of(job.blocks, slot);
      if (job.plan.awake && !wake(slot)) continue;
      if (ahead && visit + ahead < visits.end) {
        const Index coming = row_of(job.blocks, block_at(job.plan, sweep, live, visit + ahead));
        cells.prefetch(entries_of(job.matrix, member[0], coming));
      }
      const Span entries = entries_of(job.matrix, member[0], i);
      const Row<T> row = cells.row(entries);
      double v[W];
      dot<T, W>(row, cells.x, v);
      if (W == 1 && !job.report.proximities && violation_of(job, member[0], i, v[0]) == 0) continue;
      T c[W] = {};
      bool moves = false;
      for (int l = 0; l < W; ++l) {
        if (W > 1 && !turn_.awake[l]) continue;
        Tally tally{};
        const double t = read_row(job, member[l], i, v[l], sweep, tally).move;
        report(l, visit, tally, seen[l]);
        if (W == 1 && t == 0) continue;
        const double multiple = take_row(job, member[l], slot, t, tally);
        c[l] = static_cast<T>(multiple * step_length(job, sweep, tally));
        moves |= c[l] != 0;
      }
      if (!moves) continue;
      add_row<W>(row, c, cells.x);
      for (Index k = 0; job.limits.low && k < row.size; ++k) {
        const Index j = column_of(job.matrix, entries, entries.begin + k);
        T* x = cells.x + row.place(k) * W;
        for (int l = 0; l < W; ++l) x[l] = confine(job, member[l], j, x[l], job.rule.reflect);
      }
    }
    total = seen;
  }

  template <class F>
  void for_cells(F visit) {
    for (Index j = 0; j < job_.matrix.n; ++j) {
      for (int l = 0; l < W; ++l) visit(j, l, group_.x(j)[l]);
    }
  }

  void average_strings() {
    T *start = strings_, *total = strings_ + job_.matrix.n * W;
    for_cells([&](Index j, int l, T x) { start[j * W + l] = x, total[j * W + l] = 0; });
    for (Index string = 0; string < job_.plan.strings; ++string) {
      run_visits({string_start(job_.plan, string), string_start(job_.plan, string + 1)});
      for_cells([&](Index j, int l, T& x) { total[j * W + l] += x, x = start[j * W + l]; });
    }
    for_cells([&](Index j, int l, T& x) {
      x = confine(job_, group_.member[l], j, total[j * W + l] / T(job_.plan.strings), false);
    });
  }

  // Carries x on along its last step, to where the sweep will start.
  GP_FLAT void add_momentum() {
    for (int l = 0; l < W; ++l) {
      if (!group_.on[l]) continue;
      const Index member = group_.member[l];
      T *ahead = job_.iterates.ahead + group_.outside(l, 0),
        *previous = job_.iterates.previous + group_.outside(l, 0);
      const Layout layout = group_.cells[0].layout();
      const Index n = job_.matrix.n, stride = job_.iterates.column_stride;
      const double* weights = job_.weights.columns;
      weights += weights ? matrix_of(job_.matrix, member) * n : 0;
      T* lane = group_.cells[0].x + l;
      const auto carry = [&](auto x_at, auto at) {
        double opposed = 0;
#pragma omp simd reduction(+ : opposed)
        for (Index j = 0; j < n; ++j) {
          opposed += opposition(ahead[at(j)], x_at(j), previous[at(j)], weights ? weights[j] : 1.0);
        }
        job_.iterates.since_restart[member] =
            sweeps_since_restart(job_.iterates.since_restart[member], opposed);
        const T beta = static_cast<T>(inertia(job_.iterates.since_restart[member]));
#pragma omp simd
        for (Index j = 0; j < n; ++j) {
          const T x = x_at(j);
          x_at(j) = ahead[at(j)] = x + beta * (x - previous[at(j)]);
          previous[at(j)] = x;
        }
      };
      if (layout.is_identity() && stride == 1) {
        carry([&](Index j) -> T& { return lane[j * W]; }, [](Index j) { return j; });
      } else {
        carry([&](Index j) -> T& { return lane[Index{layout.place(j)} * W]; },
              [&](Index j) { return j * stride; });
      }
    }
  }

  const CpuJob<T>& job_;
  Interrupt& interrupt_;
  Group<T, W> group_;
  BlockStep<T, W> block_step_;
  Turn<W> turn_;
  T* strings_ = nullptr;
};

template <class T, int W>
class Measurer {
 public:
  Measurer(const CpuJob<T>& job, Scratch* scratch, int team, Interrupt& interrupt)
      : group_(job, scratch, team, false, interrupt) {}

  void operator()(Index first) {
    group_.load(first);
    group_.measure();
  }

 private:
  Group<T, W> group_;
};

// Either each thread takes whole groups, or all threads share the rows of one group at a time.
struct Division {
  int lanes, workers, team;
};

// `team` is the number of threads that one group's rows could keep busy.
template <class T>
Division divide(const Job<T>& job, int threads, int team, Index passes) {
  const Index entries = offset_of(job.matrix, job.matrix.m);
  const int busy =
      threads_for(std::min<double>(1.0 * entries * job.plan.count * passes, 1e15), threads);
  const bool together = job.plan.count < busy && team > job.plan.count;
  const int workers = together ? 1 : static_cast<int>(std::min<Index>(busy, job.plan.count));
  const Index each = job.matrix.stacked ? 1 : (job.plan.count + workers - 1) / workers;
  const int lanes = each == 1 ? 1 : each <= 4 ? 4 : each <= 8 || sizeof(T) == 8 ? 8 : 16;
  const Index groups = (job.plan.count + lanes - 1) / lanes;
  return {lanes, static_cast<int>(std::min<Index>(workers, groups)), together ? team : 1};
}

template <class Worker, class T>
void run_groups(const CpuJob<T>& job, Workspace& space, Division division, Interrupt& interrupt) {
  std::deque<Worker> workers;
  for (int w = 0; w < division.workers; ++w) {
    workers.emplace_back(job, &space.scratch[w], division.team, interrupt);
  }
  // Runs of neighbouring members, so that threads do not write to the same cache lines.
  const Index groups = (job.plan.count + division.lanes - 1) / division.lanes;
  const Index run = std::clamp<Index>(groups / (8 * division.workers), 1, 32) * division.lanes;
  std::atomic<Index> next{0};
  in_parallel(division.workers, [&](int w) {
    for (Index first; (first = next.fetch_add(run)) < job.plan.count && !interrupt.poll();) {
      const Index end = std::min(first + run, job.plan.count);
      for (; first < end && !interrupt.raised(); first += division.lanes) workers[w](first);
    }
  });
}

template <template <class, int> class Worker, class T>
void run(const CpuJob<T>& job, Workspace& space, Division division, Interrupt& interrupt) {
  if (division.lanes == 1) return run_groups<Worker<T, 1>>(job, space, division, interrupt);
  if (division.lanes == 4) return run_groups<Worker<T, 4>>(job, space, division, interrupt);
  if (division.lanes == 8) return run_groups<Worker<T, 8>>(job, space, division, interrupt);
  if constexpr (sizeof(T) == 4) run_groups<Worker<T, 16>>(job, space, division, interrupt);
}

template <class T>
void sweep(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt) {
  // Each thread of a team copies x and adds up a g, so it needs some entries for each column.
  const Index entries = offset_of(job.matrix, job.matrix.m) / job.blocks.count;
  const int busy = threads_for(entries, space.threads());
  const int team =
      job.banded ? space.threads() : std::clamp<Index>(entries / (4 * job.matrix.n + 1), 1, busy);
  run<Sweeper>(job, space, divide(job, space.threads(), team, job.plan.sweeps), interrupt);
}

template <class T>
void measure(const CpuJob<T>& job, Workspace& space, Interrupt& interrupt) {
  const int team = threads_for(offset_of(job.matrix, job.matrix.m), space.threads());
  run<Measurer>(job, space, divide(job, space.threads(), team, 1), interrupt);
}

}  // namespace gpuproj
