// W members that travel together, one to a SIMD lane: their iterates, limits and violations.
//
// The host keeps each member's arrays apart. While a group runs, they are laid out member-fastest.
#pragma once

#include "cells.h"

namespace gpuproj {

// A limit of each row or column, for the members of a group.
template <class T, int W>
struct LaneLimit {
  const T* values = nullptr;
  bool has_lanes = false;  // or else one value serves them all

  template <int N>
  GP_INLINE Vector<T, N> at(Index item, int lane) const {
    return W > 1 && has_lanes ? load<N>(values + item * W + lane) : broadcast<N>(values[item]);
  }
};

template <class T, int W>
struct GroupLimits {
  using V = typename Lanes<W>::V;
  static constexpr int N = Lanes<W>::N;

  LaneLimit<double, W> lower, upper;
  LaneLimit<T, W> low, high;  // no values if there is no box

  // Of the N members from `lane` on.
  GP_INLINE Position<V> position(Index row, int lane, V v) const {
    return {v, lower.template at<N>(row, lane), upper.template at<N>(row, lane)};
  }

  template <int kLanes>
  GP_INLINE Vector<T, kLanes> confined(Index j, int lane, Vector<T, kLanes> x, bool reflect) const {
    return confine(x, low.template at<kLanes>(j, lane), high.template at<kLanes>(j, lane), reflect);
  }

  // Applies Q to all the lanes of column j.
  GP_INLINE void confine_column(Index j, T* x, bool reflect) const {
    constexpr int kLanes = kWidth<T, W>;
    for (int l = 0; l < W; l += kLanes) {
      store<kLanes>(x + l, confined<kLanes>(j, l, load<kLanes>(x + l), reflect));
    }
  }
};

template <class T, int W>
class Group {
 public:
  using Mask = std::array<bool, W>;
  static constexpr int N = Lanes<W>::N;

  Group(const CpuJob<T>& job, const Team& team, Needs needs)
      : job(job), team(team), cells(job.matrix, needs, team.scratch->cells) {
    for (int thread = 0; thread < team.size; ++thread) {
      readers.emplace_back(job.matrix, cells, team.scratch[thread].places);
    }
    if (W == 1) return;
    const Limits<T>& given = job.limits;
    const int row_limits =
        (given.lower_stride > 0) + (given.upper_stride > 0 && given.upper != given.lower);
    const int box_limits = (given.low_stride > 0) + (given.high_stride > 0);
    row_lanes_ = team.scratch->limits.template reserve<double>(row_limits * job.matrix.m * W,
                                                               Buffer::kHugePages);
    box_lanes_ = team.scratch->box.template reserve<T>(box_limits * job.matrix.n * W);
  }

  // Takes on the live members from `first`. Lanes left over repeat the last one, switched off.
  void take_on(Index first) {
    for (int l = 0; l < W; ++l) {
      on[l] = first + l < job.plan.count;
      live[l] = std::min(first + l, job.plan.count - 1);
      member[l] = job.plan.members[live[l]];
    }
    if (!is_cleared_) cells.clear(team);
    is_cleared_ = true;
    last_missed_row_ = 0;
    into_lanes(job.iterates.x, job.iterates.member_stride, job.matrix.n, cells.x, cells.layout);

    const Limits<T>& given = job.limits;
    double* row_lanes = row_lanes_;
    T* box_lanes = box_lanes_;
    limits.lower = take_limit(given.lower, given.lower_stride, job.matrix.m, row_lanes);
    limits.upper = given.upper == given.lower
                       ? limits.lower
                       : take_limit(given.upper, given.upper_stride, job.matrix.m, row_lanes);
    limits.low = take_limit(given.low, given.low_stride, job.matrix.n, box_lanes);
    limits.high = take_limit(given.high, given.high_stride, job.matrix.n, box_lanes);
  }

  // Hands back the iterates of some lanes, and switches those off.
  void release(Mask lanes) {
    out_of_lanes(cells.x, cells.layout, job.iterates.x, lanes);
    for (int l = 0; l < W; ++l) on[l] = on[l] && !lanes[l];
  }

  // From the host's array, which has `size` items for each member, into lanes.
  template <class Item>
  void into_lanes(const Item* from, Index stride, Index size, Item* lanes,
                  Layout layout = {}) const {
    team.split(size, W, [&](Span own, Index) {
      std::array<const Item*, W> rows;
      for (int l = 0; l < W; ++l) rows[l] = from + member[l] * stride;
      for (Index first = own.begin; first < own.end; first += kItemsAtOnce) {
        const Index end = std::min(first + kItemsAtOnce, own.end);
        for (int l = 0; l < W; ++l) {
          for (Index k = first; k < end; ++k) lanes[Index{layout.place(k)} * W + l] = rows[l][k];
        }
      }
    });
  }

  // Back into one of the host's arrays of iterates. It is not skipped after an interrupt.
  void out_of_lanes(const T* lanes, Layout layout, T* to, Mask wanted) const {
    Interrupt never([] { return false; });
    const Team whole{team.pool, team.scratch, team.size, never};
    whole.split(job.matrix.n, W, [&](Span own, Index) {
      for (Index first = own.begin; first < own.end; first += kItemsAtOnce) {
        const Index end = std::min(first + kItemsAtOnce, own.end);
        for (int l = 0; l < W; ++l) {
          T* row = to + member[l] * job.iterates.member_stride;
          for (Index j = first; wanted[l] && j < end; ++j)
            row[j] = lanes[Index{layout.place(j)} * W + l];
        }
      }
    });
  }

  // The lanes whose violation is within the target. One row over it settles a lane, and the last
  // such row is tried first, so this reads next to nothing until the end is near.
  GP_HOT Mask within_target() {
    Mask within = on;
    for (Index tried = 0; tried < job.matrix.m; ++tried) {
      if (team.interrupt.poll(tried)) return {};
      if (tried > 0 && ++last_missed_row_ == job.matrix.m) last_missed_row_ = 0;
      double missed[W];
      find_violations(readers[0], last_missed_row_, missed);
      for (int l = 0; l < W; ++l) within[l] &= missed[l] <= job.plan.target;
      if (!any(within)) break;
    }
    return within;
  }

  void measure() {
    std::vector<std::array<double, W>> worst(team.size);
    team.run(team.size, [&](Index part, int thread) {
      worst[part] =
          largest_violations(readers[thread], share_of({0, job.matrix.m}, part, team.size));
    });
    for (const auto& own : worst) {
      for (int l = 0; l < W; ++l) {
        job.report.violations[live[l]] = larger(job.report.violations[live[l]], own[l]);
      }
    }
  }

  static bool any(const Mask& lanes) {
    return std::find(lanes.begin(), lanes.end(), true) != lanes.end();
  }
  GP_INLINE Span entries(Index row) const { return entries_of(job.matrix, member[0], row); }

  const CpuJob<T>& job;
  const Team team;
  const Cells<T, W> cells;
  std::vector<RowReader<T, W>> readers;  // one for each thread
  GroupLimits<T, W> limits;
  std::array<Index, W> live, member;
  Mask on;

 private:
  static constexpr Index kItemsAtOnce = 64;  // whose lanes stay in the first cache

  // `space` moves on past what was used of it.
  template <class Item>
  LaneLimit<Item, W> take_limit(const Item* given, Index stride, Index size, Item*& space) const {
    if (W == 1 || stride == 0) return {given ? given + member[0] * stride : nullptr};
    into_lanes(given, stride, size, space);
    space += size * W;
    return {space - size * W, true};
  }

  GP_HOT std::array<double, W> largest_violations(const RowReader<T, W> reader, Span rows) const {
    std::array<double, W> worst{};
    for (Index i = rows.begin; i < rows.end && !team.interrupt.poll(i); ++i) {
      reader.prefetch_after(entries(i));
      if (W > 1 && reader.is_x_far && i + 1 < rows.end) reader.prefetch_x(entries(i + 1));
      double missed[W];
      find_violations(reader, i, missed);
      for (int l = 0; l < W; l += N) {
        store<N>(&worst[l], larger(load<N>(&worst[l]), load<N>(missed + l)));
      }
    }
    return worst;
  }

  GP_INLINE void find_violations(const RowReader<T, W>& reader, Index i, double* missed) const {
    const Span span = entries(i);
    const Row<T> row = reader.row(span);
    if (sizeof(T) == 4 && job.exact_values) {
      dot<double, W>(Row<double>{job.exact_values + span.begin, row.places, row.size}, cells.x,
                     missed);
    } else {
      dot<double, W>(row, cells.x, missed);
    }
    for (int l = 0; l < W; l += N) {
      store<N>(missed + l, size_of(limits.position(i, l, load<N>(missed + l)).residual()));
    }
  }

  double* row_lanes_ = nullptr;
  T* box_lanes_ = nullptr;
  Index last_missed_row_ = 0;
  bool is_cleared_ = false;
};

}  // namespace gpuproj
