// Steps on blocks of one row, which go straight into x.
#pragma once

#include "rule.h"

namespace gpuproj {

template <class T, int W>
class RowSteps {
 public:
  static Needs needs(const CpuJob<T>&, int) { return {}; }

  explicit RowSteps(Group<T, W>& group) : group_(group) {}

  void operator()(Index sweep, Span visits, Tallies<W>& seen) const {
    if (visits.size() == 0) return;
    const Job<T>& job = group_.job;
    const RowReader<T, W>& reader = group_.readers[0];
    const bool is_plain = !job.plan.awake && !job.report.proximities && !job.weights.shares &&
                          !job.blocks.rows && !job.rule.by_distance;
    if (is_plain && reader.is_plain_sparse()) return run<kPlainSparse>(sweep, visits, seen);
    if constexpr (W == 1) {
      if (is_plain && reader.is_plain_dense()) return run<kPlainDense>(sweep, visits, seen);
    }
    run<kAny>(sweep, visits, seen);
  }

 private:
  using V = typename Lanes<W>::V;
  static constexpr int N = Lanes<W>::N;

  // A short row is mostly the work around its two loops, so the usual cases are compiled apart.
  enum Case { kPlainSparse, kPlainDense, kAny };

  template <Case kCase>
  GP_HOT void run(Index sweep, Span visits, Tallies<W>& total) const {
    RowRule<T, W> rule(group_, sweep);
    RowReader<T, W> reader = group_.readers[0];
    Job<T>& job = rule.job;
    job.rule.extrapolate = false;
    if (kCase != kAny) {
      job.plan.awake = nullptr, job.report.proximities = nullptr, job.weights.shares = nullptr;
      job.blocks.rows = nullptr, job.rule.by_distance = false;
      kCase == kPlainSparse ? reader.assume_plain_sparse() : reader.assume_plain_dense();
    }
    const int* const order = order_of(job.plan, sweep, group_.live[0]);
    const auto entries_at = [&](Index visit) {
      return entries_of(job.matrix, 0, row_of(job.blocks, order[visit]));
    };
    const bool is_in_order =
        !job.blocks.rows && order[visits.end - 1] - order[visits.begin] == visits.size() - 1;
    Interrupt& interrupt = group_.team.interrupt;
    T* const x = group_.cells.x;

    Tallies<W> seen;
    for (Index visit = visits.begin; visit < visits.end && !interrupt.poll(visit); ++visit) {
      const Index slot = order[visit], i = row_of(job.blocks, slot);
      double awake[W];
      if (job.plan.awake && !wake(slot, awake)) continue;
      const Span entries = entries_at(visit);
      if (is_in_order) {
        reader.prefetch_after(entries);
      } else if (visit + reader.rows_ahead < visits.end) {
        reader.prefetch(entries_at(visit + reader.rows_ahead));
      }
      if (W > 1 && reader.is_x_far && visit + 1 < visits.end)
        reader.prefetch_x(entries_at(visit + 1));
      const Row<T> row = reader.row(entries);
      double v[W];
      dot<T, W>(row, x, v);

      Tally only_row{};
      only_row.shares = row_share(job, slot);
      const double weight = row_weight(job, 0, slot) * full_step_length(job, sweep, only_row);
      T c[W];
      bool moves = false;
      for (int l = 0; l < W; l += N) {
        TallyOf<V> tally{};
        const V t = rule.read(i, l, load<N>(v + l), tally).move;
        V multiple = take_row(weight, broadcast<N>(only_row.shares), t, tally);
        if (job.plan.awake) {
          const auto is_awake = load<N>(awake + l) != 0;
          multiple = is_awake ? multiple : V{};
          tally.largest = is_awake ? tally.largest : V{};
          tally.squares = is_awake ? tally.squares : V{};
        }
        if (job.report.proximities) {
          const V measure = lopping_measure(job.rule, tally);
          multiple = measure <= job.plan.lop ? V{} : multiple;
          report_proximities(visit, slot, l, measure);
        }
        seen.from(l).largest = larger(seen.from(l).largest, tally.largest);
        seen.from(l).squares += tally.squares;
        store<N>(c + l, multiple);
        moves |= any_nonzero(multiple);
      }
      if (!moves) continue;
      add_row<W>(row, c, x);
      for (Index k = 0; job.limits.low && k < row.size; ++k) {
        const Index j = column_of(job.matrix, entries, entries.begin + k);
        rule.limits.confine_column(j, x + row.place(k) * W, job.rule.reflect);
      }
    }
    total = seen;
  }

  // Sets 1 for each lane that wants the row, and says whether any does.
  GP_INLINE bool wake(Index slot, double* awake) const {
    bool any = false;
    for (int l = 0; l < W; ++l) {
      awake[l] = group_.on[l] && is_awake(group_.job, group_.live[l], slot);
      any |= awake[l] != 0;
    }
    return any;
  }

  GP_INLINE void report_proximities(Index visit, Index slot, int first, V proximities) const {
    const Job<T>& job = group_.job;
    for (int l = first; l < first + N; ++l) {
      if (!group_.on[l] || !is_awake(job, group_.live[l], slot)) continue;
      job.report.proximities[group_.live[l] * job.plan.visits + visit] =
          lane_of(proximities, l - first);
    }
  }

  Group<T, W>& group_;
};

}  // namespace gpuproj
