// The passes of conjugate gradients over some columns of one member.
#pragma once

#include <cmath>
#include <vector>

#include "conjugate_sums.h"

namespace gpuproj {

template <bool kBoxed>
class ColumnPasses {
 public:
  template <class T>
  ColumnPasses(const Conjugate<T>& job, Index member)
      : scales_(row_for(job.scales, member)),
        inverse_norms_(row_for(job.inverse_norms, member)),
        low_(row_for(job.low, member)),
        high_(row_for(job.high, member)),
        x_(job.x + member * job.n),
        direction_(job.direction + member * job.n),
        gradient_(job.gradient + member * job.n),
        unit_(job.unit[member]) {}

  const double* direction() const { return direction_; }

  // The greatest share of its way to a bound that a column goes in one length of the direction.
  GP_HOT Peak speed_to_bounds(Span columns) const {
    double peak = 0;
#pragma omp simd reduction(max : peak)
    for (Index j = columns.begin; j < columns.end; ++j) {
      const double p = direction_[j], low = low_[j], high = high_[j];
      peak = larger(p / ((p > 0 ? high : low) - x_[j]), peak);  // 0 / 0 never wins
    }
    return {unit_ * std::abs(peak)};  // a column at rest may give -0, whose reciprocal is -inf
  }

  // Cuts a multiple of the direction off at the box. Returns what the gradient promises for it.
  GP_HOT double bend(double length, Span columns, double* step) const {
    const double per_unit = 1 / unit_;
    double promised = 0;
#pragma omp simd reduction(+ : promised)
    for (Index j = columns.begin; j < columns.end; ++j) {
      const double least = (low_[j] - x_[j]) * per_unit, most = (high_[j] - x_[j]) * per_unit;
      step[j] = clip(length * direction_[j], least, most);
      promised += gradient_[j] * step[j];
    }
    return promised;
  }

  // A column that reaches its bound lands on it exactly.
  GP_HOT void move_x(const double* along, double length, Span columns) const {
    const double factor = length * unit_;
#pragma omp simd
    for (Index j = columns.begin; j < columns.end; ++j) {
      const double x = x_[j], move = factor * along[j];
      if constexpr (kBoxed) {
        const double low = low_[j], high = high_[j], inside = clip(x + move, low, high);
        x_[j] = move <= low - x ? low : move >= high - x ? high : inside;
      } else {
        x_[j] = x + move;
      }
    }
  }

  // The gradient after a step of this length, from the pairs of each part.
  GP_HOT static void gather_gradient(const std::vector<double*>& parts, double length, Span columns,
                                     double* __restrict next) {
    std::fill(next + columns.begin, next + columns.end, 0.0);
    for (const double* __restrict pairs : parts) {
#pragma omp simd
      for (Index j = columns.begin; j < columns.end; ++j) {
        next[j] += pairs[2 * j] - length * pairs[2 * j + 1];
      }
    }
  }

  GP_HOT Steepness take_gradient(const double* next, Span columns) const {
    double inside = 0, leaving = 0, renewed = 0, tilt = 0;
#pragma omp simd reduction(+ : inside, leaving, renewed) reduction(max : tilt)
    for (Index j = columns.begin; j < columns.end; ++j) {
      const double g = next[j], open = is_blocked(j, g) ? 0.0 : g;
      const double scaled = scales_[j] * open, free = is_inside(j) ? scaled : 0.0;
      inside += free * free;
      leaving += (scaled - free) * (scaled - free);
      renewed += free * (scales_[j] * (g - gradient_[j]));
      tilt = larger(std::abs(open) * inverse_norms_[j], tilt);
      gradient_[j] = g;
    }
    return {inside, leaving, renewed, tilt};
  }

  // The scaled gradient and `memory` times the last direction. Columns leave their bounds only if
  // it `releases` them.
  GP_HOT void turn(double memory, bool releases, Span columns) const {
#pragma omp simd
    for (Index j = columns.begin; j < columns.end; ++j) {
      const double g = gradient_[j];
      const double p = scales_[j] * (scales_[j] * g) + memory * direction_[j];
      const bool moves = is_inside(j) | (releases & !is_blocked(j, g));
      direction_[j] = moves ? p : 0.0;
    }
  }

 private:
  GP_INLINE bool is_inside(Index j) const {
    if constexpr (kBoxed) return (x_[j] > low_[j]) & (x_[j] < high_[j]);
    return true;
  }

  GP_INLINE bool is_blocked(Index j, double g) const {
    if constexpr (kBoxed) return ((x_[j] <= low_[j]) & (g < 0)) | ((x_[j] >= high_[j]) & (g > 0));
    return false;
  }

  const double *const scales_, *const inverse_norms_, *const low_, *const high_;
  double *const x_, *const direction_, *const gradient_;
  const double unit_;
};

}  // namespace gpuproj
