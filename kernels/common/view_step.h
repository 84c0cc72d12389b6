// One step on a block of whole views. It takes four kernels: `project` finds each ray's value,
// `read_rays` turns that into its multiple in g, `settle_step` finds each member's step length,
// and `step_pixels` back-projects and moves x.
#pragma once

#include "beam.h"

namespace gpuproj {

// The job has no matrix and no iterates; x is the projection's images. Its `norms` and `rows`
// weights are of this block alone, and without norms a row is empty where its weight is 0.
template <class T>
struct ViewStep : Job<T> {
  Projection<T> projection;
  Index first_live;  // the member in lane 0
  Index used_lanes;
  Index block;
  Index visit;
  Index seeks_peaks;  // a first reading, which changes nothing but the peaks
  Index parts;        // in which the rays are read
  double* tallies;    // [part, lane, field of Tally]
  double* peaks;      // [lane]
  T* step_lengths;    // [lane]
};

template <class T>
GP_INLINE bool takes_part(const ViewStep<T>& step, Index lane) {
  return lane < step.used_lanes && is_awake(step, step.first_live + lane, step.block);
}

template <class T>
GP_INLINE Index member_in(const ViewStep<T>& step, Index lane) {
  return step.plan.members[step.first_live + lane];
}

template <class T>
GP_INLINE Tally& tally_of(const ViewStep<T>& step, Index part, Index lane) {
  return reinterpret_cast<Tally*>(step.tallies)[part * step.projection.lanes + lane];
}

// Reads the rays of one lane.
template <class T>
struct RayReader {
  const ViewStep<T>& step;
  const int lane;
  Tally& tally;
  const bool is_on;
  int member = 0;
  Cut cut{};

  GP_INLINE RayReader(const ViewStep<T>& step, int lane, Tally& tally)
      : step(step), lane(lane), tally(tally), is_on(takes_part(step, lane)) {
    if (!is_on) return;
    member = member_in(step, lane);
    const bool knows_peak = step.rule.select == Threshold && !step.seeks_peaks;
    cut = cut_of(step, knows_peak ? step.peaks[lane] : 0);
  }

  // `slot` is the ray's place in the block, and `row` its place in A.
  GP_INLINE void read(int slot, int row) {
    T& value = step.projection.values[slot * step.projection.lanes + lane];
    const T multiple = is_on ? multiple_of(slot, row, value) : 0;
    if (!step.seeks_peaks) value = multiple;
  }

 private:
  GP_INLINE double multiple_of(int slot, int row, double value) {
    const Weights& weights = step.weights;
    const double weight = weights.rows[slot], norm = weights.norms ? weights.norms[slot] : weight;
    const auto parameter = [&] { return parameter_of(step, member, 0); };
    const Position<double> position = position_of(step.limits, member, row, value);
    const Reading reading = read_row(step.rule, position, norm, parameter, tally);
    if (!cut.keeps(reading.proximity, slot)) return 0;
    return take_row(weight, weights.shares ? weights.shares[row] : 1.0, reading.move, tally);
  }
};

// `tally` is the sum over the lane's parts.
template <class T>
GP_INLINE void settle_lane(const ViewStep<T>& step, Index lane, const Tally& tally) {
  step.step_lengths[lane] = 0;
  if (!takes_part(step, lane)) return;
  step.peaks[lane] = tally.peak;
  if (step.seeks_peaks) return;
  const Index live = step.first_live + lane;
  step.step_lengths[lane] = step_length(step, 0, tally);
  record(step, live, 0, tally);
  if (step.report.proximities) {
    step.report.proximities[live * step.plan.visits + step.visit] =
        lopping_measure(step.rule, tally);
  }
}

// D for a pixel, given its sum over the block's rays where the weights ask for that.
template <class T>
GP_INLINE T pixel_weight(const ViewStep<T>& step, Index pixel, T sum) {
  if (step.weights.columns) return step.weights.columns[pixel];
  return step.weights.column_sums == Plain ? T(1) : reciprocal_of_sum(sum);
}

}  // namespace gpuproj
