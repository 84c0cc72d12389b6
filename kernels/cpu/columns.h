// The half of a block's step that runs over columns: from g to the new x.
#pragma once

#include <type_traits>

#include "rule.h"

namespace gpuproj {

// Some columns: those of a span, or those that it picks from a list.
struct ColumnSet {
  Span span;
  const int* list = nullptr;

  GP_INLINE Index at(Index k) const { return list ? list[k] : k; }
};

template <class T, int W>
class Columns {
 public:
  explicit Columns(Group<T, W>& group) : group_(group) {}

  // Moves the other threads' g and sums into the first one's. Such copies have a pitch of 1.
  GP_HOT void combine(Span columns) const {
    const Cells<T, W> cells = group_.cells;
    const auto drain = [](T* __restrict from, T* __restrict into, Span span) {
#pragma omp simd
      for (Index k = span.begin; k < span.end; ++k) into[k] += from[k], from[k] = 0;
    };
    const Span places{cells.place(columns.begin), cells.place(columns.end)};
    for (int copy = 1; copy < cells.copies(); ++copy) {
      drain(cells.g(copy), cells.g(), {places.begin * W, places.end * W});
      if (cells.sums()) drain(cells.sums(copy), cells.sums(), places);
    }
  }

  GP_HOT void add_lengths(ColumnSet columns, Tallies<W>& tallies) const {
    const Cells<T, W> cells = group_.cells;
    for (Index k = columns.span.begin; k < columns.span.end; ++k) {
      const Index j = columns.at(k), at = cells.place(j);
      const double d =
          column_weight(group_.job, group_.member[0], j, cells.sums() ? cells.sums()[at] : T(0));
      for (int l = 0; l < W; l += N) {
        const V g = load_as<double, N>(cells.g() + at * W + l);
        tallies.from(l).length += d * g * g;
      }
    }
  }

  // x <- Q(x + length D g), which leaves g and the sums zero for the next step.
  void apply(ColumnSet columns, const std::array<double, W>& lengths) const {
    if constexpr (W == 1) {
      if (!columns.list && !group_.job.rule.reflect) return apply_along_x(columns.span, lengths[0]);
    }
    apply_across_members(columns, lengths);
  }

 private:
  using V = typename Lanes<W>::V;
  static constexpr int N = Lanes<W>::N;

  GP_HOT void apply_across_members(ColumnSet columns, const std::array<double, W> lengths) const {
    const Cells<T, W> cells = group_.cells;
    const GroupLimits<T, W> limits = group_.limits;
    const Job<T> job = group_.job;
    const Index member = group_.member[0];
    T* const sums = cells.sums();
    for (Index k = columns.span.begin; k < columns.span.end; ++k) {
      const Index j = columns.at(k), at = cells.place(j);
      const double d = column_weight(job, member, j, sums ? sums[at] : T(0));
      T *x = cells.x + at * W, *g = cells.g() + at * W;
      for (int l = 0; l < W; l += N) {
        const V change = load<N>(&lengths[l]) * d * load_as<double, N>(g + l);
        const Vector<T, N> moved = load<N>(x + l) + convert<T, N>(change);
        store<N>(x + l, job.limits.low ? limits.template confined<N>(j, l, moved, job.rule.reflect)
                                       : moved);
        store<N>(g + l, Vector<T, N>{});
      }
      if (sums) sums[at] = 0;
    }
  }

  // One member: the lanes run along x, so each choice is made outside the loop.
  GP_HOT void apply_along_x(Span columns, double length) const {
    const Job<T>& job = group_.job;
    const auto with_pitch = [&](auto interleaved_pitch, auto change) {
      if (group_.cells.layout.pitch > 1) return in_runs(columns, interleaved_pitch, change);
      in_runs(columns, std::integral_constant<int, 1>{}, change);
    };
    const std::integral_constant<int, 2> pairs;
    if (group_.cells.sums()) {
      with_pitch(std::integral_constant<int, 3>{}, [length = T(length)](Index, T g, T* sum) {
        const T divisor = *sum > 0 ? *sum : T(1);
        *sum = 0;
        return length * (g / divisor);
      });
    } else if (job.weights.columns) {
      const double* d =
          job.weights.columns + matrix_of(job.matrix, group_.member[0]) * job.matrix.n;
      with_pitch(pairs, [=](Index j, T g, T*) { return T(length * d[j] * g); });
    } else {
      with_pitch(pairs, [=](Index, T g, T*) { return T(length * g); });
    }
  }

  // Over the runs of columns that no padding interrupts. change(j, g, its sum) is what x gains.
  template <class Pitch, class Change>
  GP_INLINE void in_runs(Span columns, Pitch pitch, Change change) const {
    const Cells<T, W> cells = group_.cells;
    const auto loop = [&](auto bound) {
      for (Index first = columns.begin, end; first < columns.end; first = end) {
        end = std::min(((first >> cells.layout.shift) + 1) << cells.layout.shift, columns.end);
        const Index at = cells.place(first);
        T* x = cells.x + at;
        T* g = pitch > 1 ? x + 1 : cells.g() + at;
        T* sums = pitch > 1 ? x + 2 : cells.sums() ? cells.sums() + at : g;
#pragma omp simd
        for (Index k = 0; k < end - first; ++k) {
          const T moved = x[k * pitch] + change(first + k, g[k * pitch], sums + k * pitch);
          x[k * pitch] = bound(first + k, moved), g[k * pitch] = 0;
        }
      }
    };
    const T *low = group_.limits.low.values, *high = group_.limits.high.values;
    if (!low) return loop([](Index, T x) { return x; });
    loop([=](Index j, T x) { return clip(x, low[j], high[j]); });
  }

  Group<T, W>& group_;
};

}  // namespace gpuproj
