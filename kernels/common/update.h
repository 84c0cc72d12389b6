// The arithmetic of x <- Q(x + lambda D sum M_i t_i a_i), for both compiled backends. What is
// done once for a row is done in double: a float row of size 1e25 has no float norm.
#pragma once

#include "job.h"
#include "steps.h"

namespace gpuproj {

enum Select { All, Active, Top, Threshold };
enum Entries { Plain, Absolute, Squared, Nonzero };

// Stands for a residual that is infinite or NaN, so that it wins every comparison.
constexpr double kOverflow = 1.7976931348623157e308;

template <class T>
GP_INLINE T larger(T a, T b) {
  return a > b ? a : b;
}

// NaN stays NaN.
template <class T>
GP_INLINE T clip(T v, T low, T high) {
  const T raised = low > v ? low : v;
  return high < raised ? high : raised;
}

template <class T>
GP_INLINE T transformed(Index entries, T a) {
  if (entries == Plain) return a;
  return entries == Absolute ? larger(a, -a) : entries == Squared ? a * a : T(a != 0);
}

// Q.
template <class T>
GP_INLINE T confine(T v, T low, T high, bool reflect) {
  if (reflect) v = v < low ? low + (low - v) : v > high ? high - (v - high) : v;
  return clip(v, low, high);
}

template <class T>
GP_INLINE T confine(const Job<T>& job, Index member, Index j, T v, bool reflect) {
  if (!job.limits.low) return v;
  return confine(v, job.limits.low[member * job.limits.low_stride + j],
                 job.limits.high[member * job.limits.high_stride + j], reflect);
}

GP_INLINE double size_of(double r) {
  const double size = magnitude(r);
  return size < kOverflow ? size : kOverflow;
}

template <class T>
GP_INLINE double violation_of(const Job<T>& job, Index member, Index row, double v) {
  const double lower = job.limits.lower[member * job.limits.lower_stride + row];
  return size_of(clip(v, lower, job.limits.upper[member * job.limits.upper_stride + row]) - v);
}

// What one member gathers over one block.
struct Tally {
  double peak;     // the largest proximity
  double largest;  // the largest |r|
  double squares;  // sum of r^2
  double shares;   // sum of the selected rows' shares
  double gain;     // sum of M t^2, before normalising
  double length;   // sum of D g^2, before normalising

  GP_INLINE void merge(const Tally& other) {
    peak = larger(peak, other.peak);
    largest = larger(largest, other.largest);
    squares += other.squares;
    shares += other.shares;
    gain += other.gain;
    length += other.length;
  }
};

// What lopping compares with its threshold.
GP_INLINE double lopping_measure(const Rule& rule, const Tally& tally) {
  return rule.lops_by_residual ? tally.largest : tally.peak;
}

struct Reading {
  double proximity, move;
};

// From v = a . x to the row's proximity and move. An empty row has neither.
template <class T>
GP_INLINE Reading read_row(const Job<T>& job, Index member, Index row, double v, Index sweep,
                           Tally& tally) {
  const double lower = job.limits.lower[member * job.limits.lower_stride + row];
  const double upper = job.limits.upper[member * job.limits.upper_stride + row];
  const double norm = job.weights.norms[matrix_of(job.matrix, member) * job.matrix.m + row];
  const double r = norm > 0 ? clip(v, lower, upper) - v : 0, size = size_of(r);
  const double proximity = job.rule.by_distance && norm > 0 ? size / norm : size;
  tally.peak = larger(tally.peak, proximity);
  tally.largest = larger(tally.largest, size);
  tally.squares += r * r;
  if (job.rule.step == Project) return {proximity, r};
  const double parameter =
      job.plan.parameters[sweep] * (job.rule.scales ? job.rule.scales[member] : 1.0);
  return {proximity, move(job.rule.step, {r, 0.5 * upper - 0.5 * lower, norm, parameter})};
}

// Every selection keeps the rows above a proximity, and those level with it up to some slot.
struct Cut {
  double level;
  Index last;

  GP_INLINE bool keeps(double proximity, Index slot) const {
    return proximity > level || (proximity == level && slot <= last);
  }
};

// The cut of every selection but Top, which each backend finds in its own way.
template <class T>
GP_INLINE Cut cut_of(const Job<T>& job, double peak) {
  if (job.rule.select == Active) return {0, -1};
  return {job.rule.select == Threshold ? job.rule.fraction * peak : 0, job.blocks.slots};
}

// Counts a selected row in, and gives the multiple of it that goes into g.
template <class T>
GP_INLINE double take_row(const Job<T>& job, Index member, Index slot, double t, Tally& tally) {
  const double share = job.weights.shares ? job.weights.shares[row_of(job.blocks, slot)] : 1.0;
  const double c =
      job.weights.rows[matrix_of(job.matrix, member) * job.blocks.slots + slot] * share * t;
  tally.shares += share;
  tally.gain += c * t;
  return c;
}

// The multiple of D g that goes into x: 0 for a block that is lopped.
template <class T>
GP_INLINE double step_length(const Job<T>& job, Index sweep, const Tally& tally) {
  const double relaxation = job.plan.relaxations[sweep];
  if (lopping_measure(job.rule, tally) <= job.plan.lop) return 0;
  if (job.rule.extrapolate && tally.length > 0) return relaxation * tally.gain / tally.length;
  if (!job.weights.normalise || tally.shares == 1) return relaxation;
  return tally.shares > 0 ? relaxation / tally.shares : 0;
}

// D_j, from the column's sum within the block where it is not known beforehand.
template <class T>
GP_INLINE double column_weight(const Job<T>& job, Index member, Index j, T sum) {
  if (job.weights.columns)
    return job.weights.columns[matrix_of(job.matrix, member) * job.matrix.n + j];
  return job.weights.column_sums == Plain ? 1.0 : sum > 0 ? 1.0 / sum : 0.0;
}

template <class T>
GP_INLINE void record(const Job<T>& job, Index live, Index sweep, const Tally& tally) {
  const Index at = live * job.plan.sweeps + sweep;
  job.report.largest[at] = larger(job.report.largest[at], tally.largest);
  job.report.squares[at] += tally.squares;
}

// Nesterov's momentum, restarted when the last step ran against it. The sum of `opposition` over
// the columns tells that.
GP_INLINE double opposition(double ahead, double x, double previous, double weight) {
  return weight > 0 ? (ahead - x) * (x - previous) / weight : 0;
}
GP_INLINE double sweeps_since_restart(double since_restart, double opposed) {
  return opposed > 0 ? 0 : since_restart + 1;
}
GP_INLINE double inertia(double since_restart) { return since_restart / (since_restart + 3); }

}  // namespace gpuproj
