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
    const Job<T>& job = group_.job;
    const bool has_frills = job.plan.awake || job.report.proximities || job.weights.shares ||
                            job.blocks.rows || job.rule.by_distance;
    seen = has_frills ? run<true>(sweep, visits) : run<false>(sweep, visits);
  }

 private:
  using V = typename Lanes<W>::V;
  static constexpr int N = Lanes<W>::N;

  // A short row is mostly the work around its two loops, so the usual case is compiled apart.
  template <bool kFrills>
  GP_HOT Tallies<W> run(Index sweep, Span visits) const {
    RowRule<T, W> rule(group_, sweep);
    Job<T>& job = rule.job;
    job.rule.extrapolate = false;
    if (!kFrills) {
      job.plan.awake = nullptr, job.report.proximities = nullptr, job.weights.shares = nullptr;
      job.blocks.rows = nullptr, job.rule.by_distance = false;
    }
    const RowReader<T> reader = group_.readers[0];
    const int* const order = order_of(job.plan, sweep, group_.live[0]);
    const Index ahead = job.plan.awake ? 0 : reader.rows_ahead;
    Interrupt& interrupt = group_.team.interrupt;
    T* const x = group_.cells.x;

    Tallies<W> seen;
    for (Index visit = visits.begin; visit < visits.end && !interrupt.poll(visit); ++visit) {
      const Index slot = order[visit], i = row_of(job.blocks, slot);
      double awake[W];
      if (job.plan.awake && !wake(slot, awake)) continue;
      if (ahead && visit + ahead < visits.end) {
        reader.prefetch(
            entries_of(job.matrix, rule.member, row_of(job.blocks, order[visit + ahead])));
      }
      const Span entries = entries_of(job.matrix, rule.member, i);
      const Row<T> row = reader.row(entries);
      double v[W];
      dot<T, W>(row, x, v);

      Tally only_row{};
      only_row.shares = row_share(job, slot);
      const double weight =
          row_weight(job, rule.member, slot) * full_step_length(job, sweep, only_row);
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
    return seen;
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
