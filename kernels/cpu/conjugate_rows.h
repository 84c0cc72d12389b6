// The passes of conjugate gradients over some rows of one member.
//
// On equalities a sweep reads A once, 4 + sizeof(T) bytes per nonzero. While a row is in cache it
// gives q = A p, and adds to both A^T W r and A^T W q, which lie in pairs. The new gradient is the
// first less t times the second, so it never rests on more than one step of a recurrence. Other
// rows need the step's length before they know their residuals, and are read twice.
#pragma once

#include <cmath>

#include "conjugate_sums.h"

namespace gpuproj {

template <class T, bool kWeighted>
class RowPasses {
 public:
  // `change` has room for q.
  RowPasses(const Conjugate<T>& job, Index member, double* change, Interrupt& interrupt)
      : job_(job),
        member_(member),
        interrupt_(interrupt),
        weights_(row_for(job.weights, member)),
        below_(job.below + member * job.m),
        above_(job.above ? job.above + member * job.m : nullptr),
        change_(change) {}

  bool are_equalities() const { return !above_; }

  // For equalities: q = A p, the pairs, and the slope at the start of that line.
  GP_HOT Slope forward_and_backward(const double* p, Span rows, double* __restrict pairs) const {
    if (job_.columns) {
      for (Index first = rows.begin; first < rows.end; first += kInAStretch) {
        if (interrupt_.poll(first | (kInAStretch - 1))) return {};
        sparse_rows(p, {first, std::min(first + kInAStretch, rows.end)}, pairs);
      }
      return slope_of_equalities(rows);
    }
    Index i = rows.begin;
    for (; i + kTogether <= rows.end; i += kTogether) {
      if (interrupt_.poll(i / kTogether)) return {};
      dense_rows<kTogether>(p, i, pairs);
    }
    for (; i < rows.end; ++i) dense_rows<1>(p, i, pairs);
    return slope_of_equalities(rows);
  }

  // For other rows: q = A p, and the slope at the start of that line.
  GP_HOT Slope forward(const double* p, Span rows) const {
    for (Index i = rows.begin; i < rows.end && !interrupt_.poll(i); ++i) {
      dot<double, 1>(row(i), p, change_ + i);
    }
    return slope_of_limits(0, rows);
  }

  // A^T W r, into the first of each pair. Rows within their limits are not read.
  GP_HOT void backward(Span rows, double* __restrict pairs) const {
    for (Index i = rows.begin; i < rows.end && !interrupt_.poll(i); ++i) {
      const double pull = weight(i) * clip(0.0, below_[i], above_[i]);
      if (pull == 0) continue;
      const Row<T> entries = row(i);
      for (Index k = 0; k < entries.size; ++k) {
        pairs[2 * entries.place(k)] += entries.values[k] * pull;
      }
    }
  }

  // Where the rows have changed by this multiple of q.
  GP_HOT Slope slope_of_limits(double length, Span rows) const {
    double fall = 0, curvature = 0;
#pragma omp simd reduction(+ : fall, curvature)
    for (Index i = rows.begin; i < rows.end; ++i) {
      const double q = change_[i];
      const double below = below_[i] - length * q, above = above_[i] - length * q;
      fall += weight(i) * q * clip(0.0, below, above);
      curvature += larger(below, -above) >= 0 ? weight(i) * q * q : 0.0;
    }
    return {fall, curvature};
  }

  // By how much half the weighted squares fall if the rows change by q.
  GP_HOT double gain_of_limits(Span rows) const {
    double gain = 0;
#pragma omp simd reduction(+ : gain)
    for (Index i = rows.begin; i < rows.end; ++i) {
      const double q = change_[i], r = clip(0.0, below_[i], above_[i]);
      const double drop = q + (r - clip(q, below_[i], above_[i]));
      gain += weight(i) * drop * (r - drop / 2);
    }
    return gain;
  }

  // Changes the rows by this multiple of q.
  GP_HOT Misfit move(double length, Span rows) const {
    if (are_equalities()) {
      return misfit_of(rows, [&](Index i) { return below_[i] -= length * change_[i]; });
    }
    return misfit_of(rows, [&](Index i) {
      const double move = length * change_[i];
      return clip(0.0, below_[i] -= move, above_[i] -= move);
    });
  }

 private:
  static constexpr int kTogether = 4;  // dense rows, which share the loads of p and of the pairs

  static constexpr int kInAStretch = 32;  // sparse rows

  // The gathers come first and then the scatters, so that neither waits for the other.
  GP_INLINE void sparse_rows(const double* p, Span rows, double* __restrict pairs) const {
    const T* const values = job_.values;
    const int* const columns = job_.columns;
    Index starts[kInAStretch + 1];
    Vector<double, 2> pulls[kInAStretch];
    starts[0] = entries_of(job_, member_, rows.begin).begin;
    for (Index r = 0, i = rows.begin; i < rows.end; ++r, ++i) {
      const Index first = starts[r];
      starts[r + 1] = entries_of(job_, member_, i).end;
      const Row<T> entries{values + first, columns + first, starts[r + 1] - first};
      const double q = change_[i] = sparse_dot<double>(entries, p);
      pulls[r] = weight(i) * Vector<double, 2>{below_[i], q};
    }
    const Index ahead = starts[rows.size()] - starts[0];
    for (Index r = 0; r < rows.size(); ++r) {
      const Vector<double, 2> pull = pulls[r];
      const auto add = [&](Index k) {
        double* pair = pairs + 2 * Index{columns[k]};
        store<2>(pair, load<2>(pair) + double{values[k]} * pull);
      };
      Index k = starts[r];
      for (const Index end = starts[r + 1]; k + 4 <= end; k += 4) {
        __builtin_prefetch(values + k + ahead);  // the next stretch
        __builtin_prefetch(columns + k + ahead);
        add(k), add(k + 1), add(k + 2), add(k + 3);
      }
      for (const Index end = starts[r + 1]; k < end; ++k) add(k);
    }
  }

  // Each of the two loops asks for half of the next rows, so that memory is never idle.
  template <int kRows>
  GP_INLINE void dense_rows(const double* p, Index first, double* __restrict pairs) const {
    constexpr int N = kWidth<double, 4>;
    const Index n = job_.n, in_vectors = n - n % N;
    const T* const a = row(first).values;
    const T* const next = a + kRows * n;
    Vector<double, N> dots[kRows] = {};
    for (Index k = 0; k < in_vectors; k += N) {
      prefetch<kRows * N / 2>(next + kRows * k / 2);
#pragma GCC unroll 4
      for (int r = 0; r < kRows; ++r) dots[r] += load_as<double, N>(a + r * n + k) * load<N>(p + k);
    }
    double weighted_r[kRows], weighted_q[kRows];
#pragma GCC unroll 4
    for (int r = 0; r < kRows; ++r) {
      double q = sum_of_lanes(dots[r]);
      for (Index k = in_vectors; k < n; ++k) q += a[r * n + k] * p[k];
      change_[first + r] = q;
      weighted_r[r] = weight(first + r) * below_[first + r];
      weighted_q[r] = weight(first + r) * q;
    }
    for (Index k = 0; k < in_vectors; k += N) {
      prefetch<kRows * N / 2>(next + kRows * (n + k) / 2);
      Vector<double, N> with_r{}, with_q{};
#pragma GCC unroll 4
      for (int r = 0; r < kRows; ++r) {
        with_r += load_as<double, N>(a + r * n + k) * weighted_r[r];
        with_q += load_as<double, N>(a + r * n + k) * weighted_q[r];
      }
      double* const some = pairs + 2 * k;
      store<N>(some, load<N>(some) + paired<0>(with_r, with_q));
      store<N>(some + N, load<N>(some + N) + paired<N / 2>(with_r, with_q));
    }
    for (Index k = in_vectors; k < n; ++k) {
      for (int r = 0; r < kRows; ++r) {
        pairs[2 * k] += a[r * n + k] * weighted_r[r];
        pairs[2 * k + 1] += a[r * n + k] * weighted_q[r];
      }
    }
  }

  // The lanes of two vectors in turn, from this one on.
  template <int kFirst, class V>
  GP_INLINE static V paired(V a, V b) {
    if constexpr (sizeof(V) == 2 * sizeof(double)) {
      return V{a[kFirst], b[kFirst]};
    } else {
      return V{a[kFirst], b[kFirst], a[kFirst + 1], b[kFirst + 1]};
    }
  }

  template <int kCount>
  GP_INLINE static void prefetch(const T* values) {
#pragma GCC unroll 4
    for (int k = 0; k < kCount; k += kCacheLine / sizeof(T)) __builtin_prefetch(values + k);
  }

  GP_INLINE Slope slope_of_equalities(Span rows) const {
    double fall = 0, curvature = 0;
#pragma omp simd reduction(+ : fall, curvature)
    for (Index i = rows.begin; i < rows.end; ++i) {
      const double q = change_[i];
      fall += weight(i) * below_[i] * q;
      curvature += weight(i) * q * q;
    }
    return {fall, curvature};
  }

  template <class F>
  GP_INLINE Misfit misfit_of(Span rows, const F& moved_residual) const {
    double largest = 0, squares = 0, weighted = 0;
#pragma omp simd reduction(+ : squares, weighted) reduction(max : largest)
    for (Index i = rows.begin; i < rows.end; ++i) {
      const double r = moved_residual(i);
      largest = larger(std::abs(r), largest);
      squares += r * r;
      weighted += weight(i) * r * r;
    }
    return {largest, squares, weighted};
  }

  GP_INLINE double weight(Index i) const { return kWeighted ? weights_[i] : 1.0; }

  GP_INLINE Row<T> row(Index i) const {
    const Span entries = entries_of(job_, member_, i);
    const int* places = job_.columns ? job_.columns + entries.begin : nullptr;
    return {job_.values + entries.begin, places, entries.size()};
  }

  const Conjugate<T>& job_;
  const Index member_;
  Interrupt& interrupt_;
  const double* const weights_;
  double *const below_, *const above_, *const change_;
};

}  // namespace gpuproj
