// The rest of a sweep: single rows, strings, momentum and the stop test.
#pragma once

#include "member.cuh"

namespace gpuproj {

// Steps on single rows that have no column in common, all at once and straight into x.
template <class T>
GP_INLINE void step_rows(const Job<T>& job, const Team& team, const Member<T>& member, Index sweep,
                         Span visits, Tally& seen) {
  const auto slot_at = [&](Index visit) { return block_at(job.plan, sweep, member.live, visit); };
  const auto entries_at = [&](Index visit) {
    return entries_of(job.matrix, member.id, row_of(job.blocks, slot_at(visit)));
  };
  team.for_rows(visits, entries_at, [&](const Tile& tile, Index visit, Span row) {
    const Index slot = slot_at(visit);
    Member<T> me = member;
    me.on = member.on && is_awake(job, me.live, slot);
    if (job.plan.awake && !tile.any(me.on)) return;
    const double v = dot(job, tile, me, row);
    Tally own{};
    const double t = read_row(job, me.id, row_of(job.blocks, slot), v, sweep, own).move;
    const double multiple = take_row(job, me.id, slot, t, own);
    const T c = me.on ? T(multiple * step_length(job, sweep, own)) : T(0);
    if (tile.leads() && me.on) {
      seen.merge({0, own.largest, own.squares});
      if (job.report.proximities)
        job.report.proximities[me.live * job.plan.visits + visit] = lopping_measure(job.rule, own);
    }
    if (!tile.any(c != 0)) return;
    // Each lane writes only the entries of x that it alone has read.
    for_entries(job.matrix, tile, row, [&](int j, T a) {
      if (c != 0) me.x[me.at(j)] = confine(job, me.id, j, me.x[me.at(j)] + c * a, job.rule.reflect);
    });
  });
}

// Reports what `deposit` was given since the turn began.
template <class T>
GP_INLINE void close_turn(const Job<T>& job, const Team& team, const Member<T>& me,
                          const Moment& now) {
  const Tally tally = collect(team, me, now);
  if (reports(team, me)) record(job, me.live, now.sweep, tally);
}

// What happens before a string starts; the one after the last ends the sweep.
template <class T>
GP_INLINE void turn_string(const Job<T>& job, const Work<T>& work, const Team& team,
                           const Member<T>& me, Index string) {
  if (!me.on) return;
  team.for_columns(job.matrix.n, [&](Index j) {
    T &x = me.x[me.at(j)], &start = work.start[me.outside(job, j)];
    T& total = work.total[me.outside(job, j)];
    if (string == 0) start = x;
    total = string == 0 ? T(0) : total + x;
    x = string < job.plan.strings ? start
                                  : confine(job, me.id, j, total / T(job.plan.strings), false);
  });
}

// Carries x on along its last step. The team is a single thread block.
template <class T>
GP_INLINE void add_momentum_to(const Job<T>& job, const Team& team, const Member<T>& me) {
  const Index n = me.on ? job.matrix.n : 0;
  const double before = me.on ? job.iterates.since_restart[me.id] : 0;
  double opposed = 0;
  team.for_columns(n, [&](Index j) {
    const Index at = me.outside(job, j);
    const double weight = column_weight(job, me.id, j, T(0));
    opposed += opposition<double>(job.iterates.ahead[at], me.x[me.at(j)], job.iterates.previous[at],
                                  weight);
  });
  const double since_restart = sweeps_since_restart(before, tile_sum(team.tile(true), opposed));
  __syncthreads();
  if (reports(team, me)) job.iterates.since_restart[me.id] = since_restart;
  team.for_columns(n, [&](Index j) {
    const Index at = me.outside(job, j);
    const T x = me.x[me.at(j)];
    me.x[me.at(j)] = job.iterates.ahead[at] =
        x + T(inertia(since_restart)) * (x - job.iterates.previous[at]);
    job.iterates.previous[at] = x;
  });
}

// Calls take(violation) in the leading lanes, row after row, while wanted() holds for any lane.
template <class T, class W, class F>
GP_INLINE void for_violations(const Job<T>& job, const Team& team, const Member<T>& me, W wanted,
                              F take) {
  const Tile tile = team.tile(false);
  const int each = blockDim.x / team.width;
  for (Index i = team.rank * each + threadIdx.x / team.width;
       i < job.matrix.m && tile.any(wanted()); i += team.size * each) {
    const Span row = entries_of(job.matrix, me.id, i);
    const auto term = [&](int j, double a) { return me.on ? a * me.x[me.at(j)] : 0.0; };
    const double v = job.exact_values
                         ? row_sum<double>(job.matrix, job.exact_values, tile, row, term)
                         : row_sum<double>(job.matrix, job.matrix.values, tile, row, term);
    if (tile.leads() && me.on) take(size_of(position_of(job.limits, me.id, i, v).residual()));
  }
}

// One row over the target settles it, so until the end is near each tile reads a row at most.
template <class T>
GP_INLINE void test_target(const Job<T>& job, const Team& team, Member<T> me, Index sweep) {
  double* missed = job.report.missed + me.live;
  me.on = me.exists && __ldcv(missed) >= sweep;
  const auto undecided = [&] { return me.on && __ldcv(missed) == sweep; };
  for_violations(job, team, me, undecided, [&](double violation) {
    if (violation > job.plan.target) atomic_max(missed, sweep + 1);
  });
}

}  // namespace gpuproj
