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

// For one member the lanes run along the row. Its x comes by single loads, which beat the gather
// instructions, into vectors of 16 bytes, which need no shuffle across a register's halves.
template <class Sum, class A, class T>
GP_INLINE double sparse_dot(Row<A> row, const T* x) {
  constexpr int N = 16 / sizeof(Sum);
  const auto terms = [&](Index k) {
    return load_as<Sum, N>(row.values + k) * gather<Sum, N>(x, row.places + k);
  };
  Vector<Sum, N> even{}, odd{};
  Index k = 0;
  for (; k + 2 * N <= row.size; k += 2 * N) even += terms(k), odd += terms(k + N);
  if (k + N <= row.size) even += terms(k), k += N;
  Sum sum = sum_of_lanes(even + odd);
  for (; k < row.size; ++k) sum += Sum(row.values[k]) * x[row.places[k]];
  return sum;
}

template <class Sum, class A, class T>
GP_INLINE double dense_dot(Row<A> row, const T* x) {
  constexpr int N = std::min(kRegisterBytes, 32) / sizeof(Sum);
  const auto terms = [&](Index k) {
    return load_as<Sum, N>(row.values + k) * load_as<Sum, N>(x + k);
  };
  Vector<Sum, N> even{}, odd{};
  Index k = 0;
  for (; k + 2 * N <= row.size; k += 2 * N) even += terms(k), odd += terms(k + N);
  if (k + N <= row.size) even += terms(k), k += N;
  Sum sum = sum_of_lanes(even + odd);
  for (; k < row.size; ++k) sum += Sum(row.values[k]) * x[k];
  return sum;
}

// v[l] = a . x_l, with the products summed as `Sum`.
template <class Sum, int W, class A, class T>
GP_INLINE void dot(Row<A> row, const T* x, double* v) {
  if constexpr (W == 1) {
    if (sizeof(Sum) == 4 && row.size > kLongRow) {
      v[0] = row.places ? sparse_dot<double>(row, x) : dense_dot<double>(row, x);
    } else {
      v[0] = row.places ? sparse_dot<Sum>(row, x) : dense_dot<Sum>(row, x);
    }
  } else {
    std::fill_n(v, W, 0.0);
    for (Index k = 0; k < row.size; k += kLongRow) {
      add_dots<Sum, W>(row.part(k, std::min(k + kLongRow, row.size)), x, v);
    }
  }
}

// g += c a for one member. A row has no column twice, so its loads may pass its stores.
template <class T>
GP_INLINE void add_row_of_one(Row<T> row, T c, T* __restrict g) {
  Index k = 0;
  if (!row.places) {
    constexpr int N = std::min(kRegisterBytes, 32) / sizeof(T);  // as dense_dot will read them
    for (; k + N <= row.size; k += N) store<N>(g + k, load<N>(g + k) + c * load<N>(row.values + k));
    for (; k < row.size; ++k) g[k] += c * row.values[k];
    return;
  }
  constexpr int N = 16 / sizeof(T);
  for (; k + 4 <= row.size; k += 4) {
    const Index at[4] = {row.places[k], row.places[k + 1], row.places[k + 2], row.places[k + 3]};
    Vector<T, N> sums[4 / N];
#pragma GCC unroll 2
    for (int e = 0; e < 4; e += N)
      sums[e / N] = gather<T, N>(g, at + e) + c * load<N>(row.values + k + e);
#pragma GCC unroll 4
    for (int e = 0; e < 4; ++e) g[at[e]] = sums[e / N][e % N];
  }
  for (; k < row.size; ++k) g[row.places[k]] += c * row.values[k];
}

// g_l += c[l] a.
template <int W, class T>
GP_INLINE void add_row(Row<T> row, const T* c, T* __restrict g) {
  if constexpr (W == 1) return add_row_of_one(row, *c, g);
  constexpr int N = kWidth<T, W>, kVectors = W / N;
  Vector<T, N> factors[kVectors];
  for (int v = 0; v < kVectors; ++v) factors[v] = load<N>(c + v * N);
#pragma GCC unroll 2
  for (Index k = 0; k < row.size; ++k) {
    const T a = row.values[k];
    T* lanes = g + Index{row.places[k]} * W;
#pragma GCC unroll 16
    for (int v = 0; v < kVectors; ++v)
      store<N>(lanes + v * N, load<N>(lanes + v * N) + a * factors[v]);
  }
}

// f(a), for the sums of the columns.
template <Entries kEntries, class T>
GP_INLINE T counted(T a) {
  return kEntries == Absolute ? std::abs(a) : transformed(kEntries, a);
}

template <Entries kEntries, class T>
GP_INLINE void add_to_sums(Row<T> row, T* __restrict sums) {
  if (row.places) {
    for (Index k = 0; k < row.size; ++k) sums[row.places[k]] += counted<kEntries>(row.values[k]);
    return;
  }
#pragma omp simd
  for (Index k = 0; k < row.size; ++k) sums[k] += counted<kEntries>(row.values[k]);
}

// g += c a and sums += f(a) for one member whose sums follow its g: a pair at a time.
template <Entries kEntries, class T>
GP_INLINE void add_row_and_sums(Row<T> row, T c, T* g) {
#pragma GCC unroll 4
  for (Index k = 0; k < row.size; ++k) {
    const T a = row.values[k];
    T* pair = g + row.places[k];
    store<2>(pair, load<2>(pair) + Vector<T, 2>{c * a, counted<kEntries>(a)});
  }
}

}  // namespace gpuproj
