// W members that travel together, one to a SIMD lane: their iterates and their violations.
#pragma once

#include <array>

#include "rows.h"

namespace gpuproj {

template <class T, int W>
class Group {
 public:
  // Each of the `team` threads gets cells of its own. The first thread's hold the iterate.
  Group(const CpuJob<T>& job, Scratch* scratch, int team, bool updates, Interrupt& interrupt)
      : job(job), interrupt_(interrupt) {
    for (int part = 0; part < team; ++part) {
      cells.emplace_back(job, scratch[part], updates);
      if (job.banded || !updates) cells[part].share(cells[0]);
    }
  }

  // Takes on the live members from `first`. Lanes left over repeat the last one, switched off.
  void load(Index first) {
    for (int l = 0; l < W; ++l) {
      on[l] = first + l < job.plan.count;
      live[l] = std::min(first + l, job.plan.count - 1);
      member[l] = job.plan.members[live[l]];
    }
    const int owners = cells.back().x == cells[0].x ? 1 : team();
    if (!cleared_) in_parallel(owners, [&](int part) { cells[part].clear(); });
    cleared_ = true;
    last_missed_row_ = 0;
    for (Index j = 0; j < job.matrix.n; ++j) {
      for (int l = 0; l < W; ++l) x(j)[l] = job.iterates.x[outside(l, j)];
    }
  }

  // Hands back the iterates of the lanes given, and switches those off.
  void release(std::array<bool, W> lanes) {
    for (Index j = 0; j < job.matrix.n; ++j) {
      for (int l = 0; l < W; ++l) {
        if (lanes[l]) job.iterates.x[outside(l, j)] = x(j)[l];
      }
    }
    for (int l = 0; l < W; ++l) on[l] = on[l] && !lanes[l];
  }

  // The lanes whose violation is within the target. One row over it settles a lane, and the last
  // such row is tried first, so this reads next to nothing until the end is near.
  GP_FLAT std::array<bool, W> within_target() {
    std::array<bool, W> within = on;
    for (Index tried = 0; tried < job.matrix.m && any(within); ++tried) {
      if (stopped(tried)) return {};
      if (tried > 0 && ++last_missed_row_ == job.matrix.m) last_missed_row_ = 0;
      const std::array<double, W> missed = violations(0, last_missed_row_);
      for (int l = 0; l < W; ++l) within[l] = within[l] && missed[l] <= job.plan.target;
    }
    return within;
  }

  void measure() {
    std::vector<std::array<double, W>> worst(team());
    in_parallel(team(), [&](int part) GP_FLAT {
      std::array<double, W> own{};
      const Span rows = share_of({0, job.matrix.m}, part, team());
      for (Index i = rows.begin; i < rows.end && !stopped(i); ++i) {
        const std::array<double, W> missed =
            violations(part, job.slot_order ? job.slot_order[i] : i);
        for (int l = 0; l < W; ++l) own[l] = larger(own[l], missed[l]);
      }
      worst[part] = own;
    });
    for (const auto& own : worst) {
      for (int l = 0; l < W; ++l)
        job.report.violations[live[l]] = larger(job.report.violations[live[l]], own[l]);
    }
  }

  static bool any(const std::array<bool, W>& lanes) {
    return std::any_of(lanes.begin(), lanes.end(), [](bool lane) { return lane; });
  }

  GP_INLINE bool stopped(Index counter) { return interrupt_.poll(counter); }
  bool interrupted() const { return interrupt_.raised(); }
  int team() const { return static_cast<int>(cells.size()); }
  GP_INLINE T* x(Index j) const { return cells[0].x + cells[0].place(j) * W; }
  GP_INLINE Span entries(Index row) const { return entries_of(job.matrix, member[0], row); }
  GP_INLINE Index outside(int l, Index j) const {
    return member[l] * job.iterates.member_stride + j * job.iterates.column_stride;
  }

  const CpuJob<T>& job;
  std::vector<Cells<T, W>> cells;
  std::array<Index, W> live, member;
  std::array<bool, W> on;

 private:
  GP_INLINE std::array<double, W> violations(int part, Index i) const {
    const Span span = entries(i);
    const Row<T> row = cells[part].row(span);
    std::array<double, W> v;
    if (job.exact_values) {
      const Row<double> exact{job.exact_values + span.begin, row.places, row.size};
      dot<double, W>(exact, cells[0].x, v.data());
    } else {
      dot<double, W>(row, cells[0].x, v.data());
    }
    for (int l = 0; l < W; ++l) v[l] = violation_of(job, member[l], i, v[l]);
    return v;
  }

  Interrupt& interrupt_;
  Index last_missed_row_ = 0;
  bool cleared_ = false;
};

}  // namespace gpuproj
