// Carries the x of a group on along its last step, to where a sweep will start.
#pragma once

#include "group.h"

namespace gpuproj {

template <class T, int W>
class Momentum {
 public:
  explicit Momentum(Group<T, W>& group)
      : group_(group), job_(group.job), opposed_(group.team.size) {
    if (W == 1 || !job_.iterates.previous) return;
    previous_ =
        group.team.scratch->momentum.template reserve<T>(2 * job_.matrix.n * W, Buffer::kHugePages);
    ahead_ = previous_ + job_.matrix.n * W;
  }

  // One member's arrays are used where they are.
  void take_on() {
    const Iterates<T>& given = job_.iterates;
    if (!given.previous) return;
    if (W == 1) {
      previous_ = given.previous + group_.member[0] * given.member_stride;
      ahead_ = given.ahead + group_.member[0] * given.member_stride;
      return;
    }
    group_.into_lanes(given.previous, given.member_stride, job_.matrix.n, previous_);
    group_.into_lanes(given.ahead, given.member_stride, job_.matrix.n, ahead_);
  }

  void release(std::array<bool, W> lanes) const {
    if (W == 1 || !job_.iterates.previous) return;
    group_.out_of_lanes(previous_, {}, job_.iterates.previous, lanes);
    group_.out_of_lanes(ahead_, {}, job_.iterates.ahead, lanes);
  }

  void add() {
    if (!job_.iterates.previous) return;
    std::fill(opposed_.begin(), opposed_.end(), std::array<double, W>{});
    group_.team.split(job_.matrix.n, W,
                      [&](Span own, Index part) { opposed_[part] = opposition_in(own); });
    std::array<T, W> inertias{};
    for (int l = 0; l < W; ++l) {
      if (!group_.on[l]) continue;
      double opposed = 0;
      for (const auto& part : opposed_) opposed += part[l];
      double& sweeps = job_.iterates.since_restart[group_.member[l]];
      sweeps = sweeps_since_restart(sweeps, opposed);
      inertias[l] = static_cast<T>(inertia(sweeps));
    }
    group_.team.split(job_.matrix.n, W, [&](Span own, Index) { carry_on(own, inertias); });
  }

 private:
  // For one member with no padding, the lanes run along x.
  bool runs_along_x() const { return W == 1 && group_.cells.layout.is_identity(); }

  GP_HOT std::array<double, W> opposition_in(Span columns) const {
    constexpr int N = Lanes<W>::N;
    const Cells<T, W> cells = group_.cells;
    const double* weights = job_.weights.columns;
    if (weights) weights += matrix_of(job_.matrix, group_.member[0]) * job_.matrix.n;
    std::array<double, W> sums{};
    if (runs_along_x() && weights) {
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (Index j = columns.begin; j < columns.end; ++j) {
        sum += opposition<double>(ahead_[j], cells.x[j], previous_[j], weights[j]);
      }
      return {sum};
    }
    for (Index j = columns.begin; j < columns.end; ++j) {
      for (int l = 0; l < W; l += N) {
        const auto at = [&](const T* lanes) { return load_as<double, N>(lanes + l); };
        const auto own = opposition(at(ahead_ + j * W), at(cells.x_at(j)), at(previous_ + j * W),
                                    weights ? weights[j] : 1.0);
        store<N>(&sums[l], load<N>(&sums[l]) + own);
      }
    }
    return sums;
  }

  GP_HOT void carry_on(Span columns, const std::array<T, W> inertias) const {
    const Cells<T, W> cells = group_.cells;
    T *const previous = previous_, *const ahead = ahead_;
    const auto carry = [&](T& x, Index k, T inertia) {
      const T from = x;
      x = ahead[k] = from + inertia * (from - previous[k]);
      previous[k] = from;
    };
    if (runs_along_x()) {
#pragma omp simd
      for (Index j = columns.begin; j < columns.end; ++j) carry(cells.x[j], j, inertias[0]);
      return;
    }
    for (Index j = columns.begin; j < columns.end; ++j) {
      T* x = cells.x_at(j);
#pragma omp simd
      for (int l = 0; l < W; ++l) carry(x[l], j * W + l, inertias[l]);
    }
  }

  Group<T, W>& group_;
  const CpuJob<T>& job_;
  std::vector<std::array<double, W>> opposed_;  // for each part of the columns
  T *previous_ = nullptr, *ahead_ = nullptr;    // [column, lane]
};

}  // namespace gpuproj
