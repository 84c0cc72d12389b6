// The inner loops on CSR: one row against W members at once, one member to a SIMD lane.
//
// A sweep moves 4 + sizeof(T) bytes of A per nonzero, once: the update finds the row still in
// cache from the dot product.
#pragma once

#include "../common/update.h"
#include "runtime.h"
#include "simd.h"

namespace gpuproj {

template <class T>
struct Row {
  const T* values;
  const int* places;  // where each entry's column is kept; null: at the entry's own number
  Index size;

  GP_INLINE Index place(Index k) const { return places ? places[k] : k; }
  Row part(Index begin, Index end) const { return {values + begin, places + begin, end - begin}; }
};

// v[l] += a . x_l. Four running sums in all hide the latency of the additions.
template <class Sum, int W, class A, class T>
GP_INLINE void add_dots(Row<A> row, const T* x, double* v) {
  constexpr int N = kWidth<Sum, W>, kVectors = W / N, kTurns = std::max(4 / kVectors, 1);
  Vector<Sum, N> sums[kTurns][kVectors] = {};
  const auto add = [&](int turn, Index k) {
    const T* lanes = x + Index{row.places[k]} * W;
#pragma GCC unroll 16
    for (int c = 0; c < kVectors; ++c)
      sums[turn][c] += Sum(row.values[k]) * load_as<Sum, N>(lanes + c * N);
  };
  Index k = 0;
  for (; k + kTurns <= row.size; k += kTurns) {
#pragma GCC unroll 4
    for (int turn = 0; turn < kTurns; ++turn) add(turn, k + turn);
  }
  for (; k < row.size; ++k) add(0, k);

  Sum totals[W];
#pragma GCC unroll 16
  for (int c = 0; c < kVectors; ++c) {
    for (int turn = 1; turn < kTurns; ++turn) sums[0][c] += sums[turn][c];
    store<N>(totals + c * N, sums[0][c]);
  }
  constexpr int D = Lanes<W>::N;
  for (int l = 0; l < W; l += D) store<D>(v + l, load<D>(v + l) + load_as<double, D>(totals + l));
}

// For one member the lanes run along the row. x_at(k) is the x that entry k meets.
template <class Sum, class A, class X>
GP_INLINE double single_dot(const A* values, Index size, X x_at) {
  const auto terms = [&](Index k) {
    const Vector<decltype(x_at(k)), 4> x{x_at(k), x_at(k + 1), x_at(k + 2), x_at(k + 3)};
    return load_as<Sum, 4>(values + k) * convert<Sum, 4>(x);
  };
  Vector<Sum, 4> even{}, odd{};
  Index k = 0;
  for (; k + 8 <= size; k += 8) even += terms(k), odd += terms(k + 4);
  if (k + 4 <= size) even += terms(k), k += 4;
  even += odd;
  Sum sum = (even[0] + even[2]) + (even[1] + even[3]);
  if (k == size) return sum;
  sum += Sum(values[k]) * x_at(k);
  if (k + 1 < size) sum += Sum(values[k + 1]) * x_at(k + 1);
  if (k + 2 < size) sum += Sum(values[k + 2]) * x_at(k + 2);
  return sum;
}

// v[l] = a . x_l, with the products summed as `Sum`.
template <class Sum, int W, class A, class T>
GP_INLINE void dot(Row<A> row, const T* x, double* v) {
  if constexpr (W == 1) {
    if (sizeof(Sum) == 4 && row.size > kLongRow) {
      v[0] = single_dot<double>(row.values, row.size, [&](Index k) { return x[row.place(k)]; });
    } else if (row.places) {
      v[0] = single_dot<Sum>(row.values, row.size, [&](Index k) { return x[row.places[k]]; });
    } else {
      v[0] = single_dot<Sum>(row.values, row.size, [&](Index k) { return x[k]; });
    }
  } else {
    std::fill_n(v, W, 0.0);
    for (Index k = 0; k < row.size; k += kLongRow) {
      add_dots<Sum, W>(row.part(k, std::min(k + kLongRow, row.size)), x, v);
    }
  }
}

// g_l += c[l] a.
template <int W, class T>
GP_INLINE void add_row(Row<T> row, const T* c, T* __restrict g) {
  constexpr int N = kWidth<T, W>, kVectors = W / N;
  Vector<T, N> factors[kVectors];
  for (int k = 0; k < kVectors; ++k) factors[k] = load<N>(c + k * N);
  const auto add = [&](T a, T* lanes) {
#pragma GCC unroll 16
    for (int k = 0; k < kVectors; ++k)
      store<N>(lanes + k * N, load<N>(lanes + k * N) + a * factors[k]);
  };
  if (W == 1 && !row.places) {
#pragma omp simd
    for (Index k = 0; k < row.size; ++k) g[k] += row.values[k] * c[0];
    return;
  }
  Index k = 0;
  for (; k + 4 <= row.size; k += 4) {
#pragma GCC unroll 4
    for (int e = 0; e < 4; ++e) add(row.values[k + e], g + Index{row.places[k + e]} * W);
  }
  for (; k < row.size; ++k) add(row.values[k], g + Index{row.places[k]} * W);
}

// g += c a and sums += f(a) for one member whose sums follow its g: a pair at a time.
template <Entries kEntries, class T>
GP_INLINE void add_row_and_sums(Row<T> row, T c, T* g) {
#pragma GCC unroll 4
  for (Index k = 0; k < row.size; ++k) {
    const T a = row.values[k];
    const T counted = kEntries == Absolute ? std::abs(a) : transformed(kEntries, a);
    T* pair = g + row.places[k];
    store<2>(pair, load<2>(pair) + Vector<T, 2>{c * a, counted});
  }
}

}  // namespace gpuproj
