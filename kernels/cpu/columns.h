// The half of a block's step that runs over columns: from g to the new x.
#pragma once

#include <type_traits>

#include "group.h"

namespace gpuproj {

template <class T, int W>
class Columns {
 public:
  Columns(Group<T, W>& group, Scratch& scratch) : group_(group), job_(group.job) {
    if (job_.rule.row_action || job_.blocks.count == 1) return;
    touched_ = scratch.touched.reserve<int>(job_.matrix.n);
    marks_ = scratch.marks.reserve<bool>(job_.matrix.n);
    std::fill_n(marks_, job_.matrix.n, false);
  }

  // Gives the team's other threads the first one's x.
  void hand_out_x() const {
    in_parallel(group_.team(), [&](int part) {
      const Cells<T, W> cells = group_.cells[part], first = group_.cells[0];
      if (part == 0) return;
      for_runs({0, job_.matrix.n}, [&](Span run, Index at, int pitch) {
        for (Index k = 0; k < run.size(); ++k, at += pitch) {
          for (int l = 0; l < W; ++l) cells.x[at * W + l] = first.x[at * W + l];
        }
      });
    });
  }

  // Moves the other threads' g and sums into the first one's.
  void combine() const {
    const auto drain = [](T& from, T& into) { into += from, from = 0; };
    in_parallel(group_.team(), [&](int part) {
      for (int other = 1; other < group_.team(); ++other) {
        const Cells<T, W> cells = group_.cells[other], first = group_.cells[0];
        for_runs(share_of({0, job_.matrix.n}, part, group_.team()),
                 [&](Span run, Index at, int pitch) {
                   for (Index k = 0; k < run.size(); ++k, at += pitch) {
                     for (int l = 0; l < W; ++l) drain(cells.g[at * W + l], first.g[at * W + l]);
                     if (cells.sums) drain(cells.sums[at], first.sums[at]);
                   }
                 });
      }
    });
  }

  // Limits what follows to the block's own columns if it is sparse: its cost then goes with its
  // entries, never with n.
  void cover(Span slots, bool sparse) {
    listed_ = sparse ? 0 : kAll;
    for (Index s = slots.begin; sparse && s < slots.end; ++s) {
      const Span row = group_.entries(row_of(job_.blocks, s));
      for (Index k = row.begin; k < row.end; ++k) {
        const int j = column_of(job_.matrix, row, k);
        if (!marks_[j]) marks_[j] = true, touched_[listed_++] = j;
      }
    }
    for (Index c = 0; c < listed_; ++c) marks_[touched_[c]] = false;
  }

  void add_lengths(std::array<Tally, W>& tallies) const {
    const Cells<T, W> cells = group_.cells[0];
    for_covered(0, 1, [&](Index j, Index at) {
      const double d = column_weight(job_, group_.member[0], j, cells.sums ? cells.sums[at] : T(0));
      const T* g = cells.g + at * W;
      for (int l = 0; l < W; ++l) tallies[l].length += d * g[l] * g[l];
    });
  }

  // x <- Q(x + length D g), which leaves g and the sums zero for the next step.
  void apply(const std::array<double, W>& lengths) const {
    const int parts = listed_ == kAll ? group_.team() : 1;
    const bool in_runs = W == 1 && listed_ == kAll && !job_.rule.reflect;
    in_parallel(parts, [&](int part) {
      in_runs ? apply_in_runs(lengths[0], share_of({0, job_.matrix.n}, part, parts))
              : apply_to_each(lengths, part, parts);
    });
  }

 private:
  static constexpr Index kAll = -1;

  // Calls visit(columns, place of the first, pitch) for the runs that no padding interrupts.
  template <class F>
  GP_INLINE void for_runs(Span columns, F visit) const {
    const Layout layout = group_.cells[0].layout();
    for (Index j = columns.begin, end; j < columns.end; j = end) {
      end = std::min(((j >> layout.shift) + 1) << layout.shift, columns.end);
      visit(Span{j, end}, layout.place(j), layout.pitch);
    }
  }

  // Calls visit(column, place) for a share of the columns that `cover` chose.
  template <class F>
  GP_INLINE void for_covered(int part, int parts, F visit) const {
    const Layout layout = group_.cells[0].layout();
    const Span own = share_of({0, listed_ == kAll ? job_.matrix.n : listed_}, part, parts);
    for (Index c = own.begin; c < own.end; ++c) {
      const Index j = listed_ == kAll ? c : touched_[c];
      visit(j, layout.place(j));
    }
  }

  // The lanes run across the members.
  GP_FLAT void apply_to_each(const std::array<double, W> lengths, int part, int parts) const {
    const Cells<T, W> cells = group_.cells[0];
    const Job<T> job = job_;
    const std::array<Index, W> member = group_.member;
    const bool one_clip =
        job.limits.low && !job.rule.reflect && !job.limits.low_stride && !job.limits.high_stride;
    for_covered(part, parts, [&](Index j, Index at) {
      const double d = column_weight(job, member[0], j, cells.sums ? cells.sums[at] : T(0));
      T *x = cells.x + at * W, *g = cells.g + at * W;
      if (job.limits.low && !one_clip) {
        for (int l = 0; l < W; ++l) {
          x[l] = confine(job, member[l], j, x[l] + T(lengths[l] * d * g[l]), job.rule.reflect);
        }
      } else {
        const T low = one_clip ? job.limits.low[j] : -INFINITY,
                high = one_clip ? job.limits.high[j] : INFINITY;
#pragma omp simd
        for (int l = 0; l < W; ++l) x[l] = clip(x[l] + T(lengths[l] * d * g[l]), low, high);
      }
      for (int l = 0; l < W; ++l) g[l] = 0;
      if (cells.sums) cells.sums[at] = 0;
    });
  }

  // One member: the lanes run along x, so each choice is made outside the loop.
  GP_FLAT void apply_in_runs(double length, Span columns) const {
    const Cells<T, W> cells = group_.cells[0];
    const Index member = group_.member[0], given = matrix_of(job_.matrix, member) * job_.matrix.n;
    const auto run_with = [&](auto pitch, auto change) {
      const auto loop = [&](auto bound) {
        for_runs(columns, [&](Span run, Index at, int) {
          T* x = cells.x + at;
          T *g = pitch > 1 ? x + 1 : cells.g + at, *sums = pitch > 1 ? x + 2 : g + (g - x);
#pragma omp simd
          for (Index k = 0; k < run.size(); ++k) {
            const T moved = x[k * pitch] + change(run.begin + k, g[k * pitch], sums + k * pitch);
            x[k * pitch] = bound(run.begin + k, moved), g[k * pitch] = 0;
          }
        });
      };
      if (!job_.limits.low) return loop([](Index, T x) { return x; });
      const T* low = job_.limits.low + member * job_.limits.low_stride;
      const T* high = job_.limits.high + member * job_.limits.high_stride;
      loop([=](Index j, T x) { return clip(x, low[j], high[j]); });
    };
    const auto with_change = [&](auto pitch, auto change) {
      if (cells.layout().is_identity()) return run_with(std::integral_constant<int, 1>{}, change);
      run_with(pitch, change);
    };
    const std::integral_constant<int, 2> pairs;
    if (cells.sums) {
      with_change(std::integral_constant<int, 3>{}, [length = T(length)](Index, T g, T* sum) {
        const T divisor = *sum > 0 ? *sum : T(1);
        *sum = 0;
        return length * (g / divisor);
      });
    } else if (const double* d = job_.weights.columns) {
      with_change(pairs, [=](Index j, T g, T*) { return T(length * d[given + j] * g); });
    } else {
      with_change(pairs, [=](Index, T g, T*) { return T(length * g); });
    }
  }

  Group<T, W>& group_;
  const CpuJob<T>& job_;
  int* touched_ = nullptr;
  bool* marks_ = nullptr;
  Index listed_ = kAll;
};

}  // namespace gpuproj
