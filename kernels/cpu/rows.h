// The inner loops: one row against W members at once, one member to a SIMD lane.
//
// A sweep moves 4 + sizeof(T) bytes of A per nonzero, once: the update finds the row still in
// cache from the dot product.
#pragma once

#include "../common/update.h"
#include "runtime.h"

namespace gpuproj {

template <class T, int W>
struct Simd {
  typedef T type __attribute__((vector_size(W * sizeof(T)), aligned(sizeof(T))));
};
template <class T>
struct Simd<T, 1> {
  using type = T;
};

template <class T>
struct Row {
  const T* values;
  const int* places;  // where each entry's column is kept; null: at the entry's own number
  Index size;

  GP_INLINE Index place(Index k) const { return places ? places[k] : k; }
  Row part(Index begin, Index end) const { return {values + begin, places + begin, end - begin}; }
};

// Four running sums hide the latency of the additions.
template <class Sum, int W, class A, class T>
GP_INLINE void lanes_dot(Row<A> row, const T* x, double* v) {
  using Lanes = typename Simd<T, W>::type;
  using Sums = typename Simd<Sum, W>::type;
  const auto term = [&](Index k) {
    const Lanes lanes = reinterpret_cast<const Lanes*>(x)[row.places[k]];
    return Sum(row.values[k]) * __builtin_convertvector(lanes, Sums);
  };
  Sums s0{}, s1{}, s2{}, s3{};
  Index k = 0;
  for (; k + 4 <= row.size; k += 4) {
    s0 += term(k), s1 += term(k + 1), s2 += term(k + 2), s3 += term(k + 3);
  }
  for (; k < row.size; ++k) s0 += term(k);
  const Sums total = (s0 + s1) + (s2 + s3);
  for (int l = 0; l < W; ++l) v[l] += total[l];
}

// For one member the lanes run along the row. x_at(k) is the x that entry k meets.
template <class Sum, class A, class X>
GP_INLINE double single_dot(const A* values, Index size, X x_at) {
  using Quad = typename Simd<Sum, 4>::type;
  const auto terms = [&](Index k) {
    using Values = typename Simd<A, 4>::type;
    using Xs = typename Simd<decltype(x_at(k)), 4>::type;
    const Xs x{x_at(k), x_at(k + 1), x_at(k + 2), x_at(k + 3)};
    return __builtin_convertvector(*reinterpret_cast<const Values*>(values + k), Quad) *
           __builtin_convertvector(x, Quad);
  };
  Quad even{}, odd{};
  Index k = 0;
  for (; k + 8 <= size; k += 8) even += terms(k), odd += terms(k + 4);
  if (k + 4 <= size) even += terms(k), k += 4;
  even += odd;
  Sum sum = (even[0] + even[2]) + (even[1] + even[3]);
  if (k < size) sum += Sum(values[k]) * x_at(k);
  if (k + 1 < size) sum += Sum(values[k + 1]) * x_at(k + 1);
  if (k + 2 < size) sum += Sum(values[k + 2]) * x_at(k + 2);
  return sum;
}

// v[l] = a . x_l, with the products summed as `Sum`.
template <class Sum, int W, class A, class T>
GP_INLINE void dot(Row<A> row, const T* x, double* v) {
  if constexpr (W == 1) {
    const auto placed = [&](Index k) { return x[row.places[k]]; };
    if (row.size > kLongRow) {
      v[0] = single_dot<double>(row.values, row.size, [&](Index k) { return x[row.place(k)]; });
    } else {
      v[0] = row.places ? single_dot<Sum>(row.values, row.size, placed)
                        : single_dot<Sum>(row.values, row.size, [&](Index k) { return x[k]; });
    }
  } else {
    std::fill_n(v, W, 0.0);
    for (Index k = 0; k < row.size; k += kLongRow) {
      lanes_dot<Sum, W>(row.part(k, std::min(k + kLongRow, row.size)), x, v);
    }
  }
}

// g_l += c[l] a.
template <int W, class T>
GP_INLINE void add_row(Row<T> row, const T* c, T* __restrict g) {
  using Lanes = typename Simd<T, W>::type;
  const Lanes factor = *reinterpret_cast<const Lanes*>(c);
  Lanes* __restrict out = reinterpret_cast<Lanes*>(g);
  if (!row.places) {
    for (Index k = 0; k < row.size; ++k) out[k] += row.values[k] * factor;
    return;
  }
  Index k = 0;
  for (; k + 4 <= row.size; k += 4) {
    for (Index e = k; e < k + 4; ++e) out[row.places[e]] += row.values[e] * factor;
  }
  for (; k < row.size; ++k) out[row.places[k]] += row.values[k] * factor;
}

// g += c a and sums += f(a) for one member whose sums follow its g: a pair at a time.
template <Entries kEntries, class T>
GP_INLINE void add_row_and_sums(Row<T> row, T c, T* g) {
  using Pair = typename Simd<T, 2>::type;
#pragma GCC unroll 4
  for (Index k = 0; k < row.size; ++k) {
    const T a = row.values[k];
    const T counted = kEntries == Absolute ? std::abs(a) : transformed(kEntries, a);
    *reinterpret_cast<Pair*>(g + row.places[k]) += Pair{c * a, counted};
  }
}

// Where column j is kept: at (j + (j >> shift)) * pitch.
//
// The pitch puts a column's x and g side by side, so that the update hits the cache lines that
// the dot product fetched. The shift adds a line of padding every sqrt(n) columns: without it the
// pixels under a ray through a 512 x 512 image all compete for the same few cache sets.
struct Layout {
  int shift = 31, pitch = 1;

  static Layout padded(Index n, int pitch, int cell_bytes) {
    int side = 0, per_line = 0;
    while (Index{4} << (2 * side) <= n) ++side;
    while (cell_bytes << per_line < 64) ++per_line;
    return {std::max(side - per_line, 3), pitch};
  }

  bool is_identity() const { return shift == 31; }
  GP_INLINE int place(int j) const { return (j + (j >> shift)) * pitch; }
  Index size(Index n) const { return (n + (n >> shift) + 1) * pitch; }
};

// One thread's copy of x for W members, with its own g and column sums.
template <class T, int W>
class Cells {
 public:
  Cells(const Job<T>& job, Scratch& scratch, bool updates)
      : job_(job), values_(job.matrix.values), columns_(job.matrix.columns) {
    const bool gathers = updates && !job.rule.row_action,
               sums = gathers && job.weights.column_sums != Plain;
    const int pitch = !gathers ? 1 : sums && W == 1 ? 3 : 2;
    // Only long rows through many columns repay the translation of their indices.
    const bool long_rows = offset_of(job.matrix, job.matrix.m) >= 48 * job.matrix.m;
    if (job.matrix.columns && long_rows && job.matrix.n * W >= 4096 && job.matrix.n < (1 << 28)) {
      layout_ = Layout::padded(job.matrix.n, pitch, pitch * W * sizeof(T));
    }
    const Index places = layout_.size(job.matrix.n);
    size_ = places * W * (layout_.is_identity() ? pitch : 1);
    x = scratch.cells.reserve<T>(size_);
    const Index apart = layout_.is_identity() ? places * W : W;
    if (gathers) g = x + apart;
    if (sums) this->sums = W == 1 ? g + apart : scratch.sums.reserve<T>(places);
    if (!layout_.is_identity() || (!job.matrix.columns && W > 1)) {
      places_ = scratch.places.reserve<int>(job.matrix.n);
      for (int j = 0; !job.matrix.columns && j < job.matrix.n; ++j) places_[j] = j;
    }
  }

  void clear() {
    std::fill_n(x, size_, T(0));
    if (sums && W > 1) std::fill_n(sums, layout_.size(job_.matrix.n), T(0));
  }

  // Works on another thread's memory from now on.
  void share(const Cells& other) { x = other.x, g = other.g, sums = other.sums; }

  const Layout& layout() const { return layout_; }
  GP_INLINE Index place(Index j) const { return layout_.place(static_cast<int>(j)); }

  // How many rows ahead to prefetch: about 2 kB, or 0 for a matrix that stays in cache.
  Index rows_ahead() const {
    const Index entries =
        entries_of(job_.matrix, 0, job_.matrix.m - 1).end - offset_of(job_.matrix, 0);
    return columns_ && entries > 50000 ? 128 * job_.matrix.m / entries + 1 : 0;
  }

  // The processor's own prefetching loses the trail at every page, and at every jump in the order.
  GP_INLINE void prefetch(Span entries) const {
    for (Index k = entries.begin; k < entries.end; k += 64 / sizeof(T)) {
      __builtin_prefetch(values_ + k);
      __builtin_prefetch(columns_ + k);
    }
  }

  // Valid until the next call.
  GP_INLINE Row<T> row(Span entries) const {
    const T* values = values_ + entries.begin;
    if (!columns_) return {values, places_, entries.size()};
    const int* __restrict columns = columns_ + entries.begin;
    if (!places_) return {values, columns, entries.size()};
    const Layout layout = layout_;
    int* __restrict places = places_;
    for (Index k = 0; k < entries.size(); ++k) places[k] = layout.place(columns[k]);
    return {values, places, entries.size()};
  }

  // x and g hold W lanes at each place; the sums depend on A alone, and hold one.
  T *x = nullptr, *g = nullptr, *sums = nullptr;

 private:
  const Job<T>& job_;
  const T* values_;
  const int* columns_;
  Layout layout_;
  Index size_ = 0;
  int* places_ = nullptr;
};

}  // namespace gpuproj
