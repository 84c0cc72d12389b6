// The rest of a sweep: single rows, strings, momentum and the stop test.
#pragma once

#include "member.cuh"

namespace gpuproj {

// Steps on single rows that have no column in common, all at once and straight into x.
template <class T>
GP_INLINE void step_rows(const Job<T>& job, const Team& team, const Member<T>& member, Index sweep,
                         Span visits, Tally& seen) {
  const auto slot_at = [&](Index visit) { return block_at(job, sweep, member.live, visit); };
  const auto entries_at = [&](Index visit) {
    return entries_of(job, member.id, row_of(job, slot_at(visit)));
  };
  team.for_rows(visits, entries_at, [&](const Tile& tile, Index visit, Span row) {
    const Index slot = slot_at(visit);
    Member<T> me = member;
    me.on = member.on && is_awake(job, me.live, slot);
    if (job.awake && !tile.any(me.on)) return;
    const double v = dot(job, tile, me, row);
    Tally own{};
    const double t = read_row(job, me.id, row_of(job, slot), v, sweep, own).move;
    const double multiple = take_row(job, me.id, slot, t, own);
    const T c = me.on ? T(multiple * step_length(job, sweep, own)) : T(0);
    if (tile.leads() && me.on) {
      seen.merge({0, own.largest, own.squares});
      if (job.proximities) job.proximities[me.live * job.visits + visit] = own.peak;
    }
    if (!tile.any(c != 0)) return;
    // Each lane writes only the entries of x that it alone has read.
    for_entries(job, tile, row, [&](int j, T a) {
      if (c != 0) me.x[me.at(j)] = confine(job, me.id, j, me.x[me.at(j)] + c * a, job.reflect);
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
  team.for_columns(job.n, [&](Index j) {
    T &x = me.x[me.at(j)], &start = work.start[me.outside(job, j)];
    T& total = work.total[me.outside(job, j)];
    if (string == 0) start = x;
    total = string == 0 ? T(0) : total + x;
    x = string < job.strings ? start : confine(job, me.id, j, total / T(job.strings), false);
  });
}

// Carries x on along its last step. The team is a single thread block.
template <class T>
GP_INLINE void lead(const Job<T>& job, const Team& team, const Member<T>& me) {
  const Index n = me.on ? job.n : 0;
  const double before = me.on ? job.ages[me.id] : 0;
  double opposed = 0;
  team.for_columns(n, [&](Index j) {
    const Index at = me.outside(job, j);
    const double weight = column_weight(job, me.id, j, T(0));
    opposed += opposition(job.ahead[at], me.x[me.at(j)], job.previous[at], weight);
  });
  const double age = next_age(before, tile_sum(team.tile(true), opposed));
  __syncthreads();
  if (reports(team, me)) job.ages[me.id] = age;
  team.for_columns(n, [&](Index j) {
    const Index at = me.outside(job, j);
    const T x = me.x[me.at(j)];
    me.x[me.at(j)] = job.ahead[at] = x + T(inertia(age)) * (x - job.previous[at]);
    job.previous[at] = x;
  });
}

// Calls take(violation) in the leading lanes, row after row, while wanted() holds for any lane.
template <class T, class W, class F>
GP_INLINE void for_violations(const Job<T>& job, const Team& team, const Member<T>& me, W wanted,
                              F take) {
  const Tile tile = team.tile(false);
  const int each = blockDim.x / team.width;
  for (Index i = team.rank * each + threadIdx.x / team.width; i < job.m && tile.any(wanted());
       i += team.size * each) {
    const Span row = entries_of(job, me.id, i);
    const auto term = [&](int j, double a) { return me.on ? a * me.x[me.at(j)] : 0.0; };
    const double v = job.exact ? row_sum<double>(job, job.exact, tile, row, term)
                               : row_sum<double>(job, job.values, tile, row, term);
    if (tile.leads() && me.on) take(violation_of(job, me.id, i, v));
  }
}

// One row over the target settles it, so until the end is near each tile reads a row at most.
template <class T>
GP_INLINE void test_target(const Job<T>& job, const Team& team, Member<T> me, Index sweep) {
  double* missed = job.missed + me.live;
  me.on = me.exists && __ldcv(missed) >= sweep;
  const auto undecided = [&] { return me.on && __ldcv(missed) == sweep; };
  for_violations(job, team, me, undecided, [&](double violation) {
    if (violation > job.target) atomic_max(missed, sweep + 1);
  });
}

}  // namespace gpuproj
