// Vectors with one member in each lane.
//
// W members take several vectors where they do not fit one register: the compiler would split a
// wider vector's comparisons into single lanes.
#pragma once

#include <algorithm>
#include <array>
#include <type_traits>

#ifdef __SSE2__
#include <immintrin.h>
#endif

#include "../common/update.h"

namespace gpuproj {

#if defined(__AVX512F__)
constexpr int kRegisterBytes = 64, kRegisters = 32;
#elif defined(__AVX2__)
constexpr int kRegisterBytes = 32, kRegisters = 16;
#else
constexpr int kRegisterBytes = 16, kRegisters = 16;
#endif

template <class T, int N>
struct VectorType {
  typedef T Value __attribute__((vector_size(N * sizeof(T))));
  typedef T InMemory __attribute__((vector_size(N * sizeof(T)), aligned(sizeof(T))));
};
template <class T>
struct VectorType<T, 1> {
  using Value = T;
  using InMemory = T;
};
template <class T, int N>
using Vector = typename VectorType<T, N>::Value;

// How many of W values of type T go into one vector.
template <class T, int W>
constexpr int kWidth = std::min<int>(W, kRegisterBytes / sizeof(T));

template <class To, int N, class V>
GP_INLINE Vector<To, N> convert(V v) {
  if constexpr (N == 1) {
    return static_cast<To>(v);
#ifdef __AVX512F__
  } else if constexpr (N == 8 && sizeof(To) == 8 && std::is_same_v<V, Vector<float, 8>>) {
    return _mm512_maskz_cvtps_pd(0xff, v);  // which GCC would do in halves
#endif
#ifdef __AVX2__
  } else if constexpr (N == 4 && sizeof(To) == 8 && std::is_same_v<V, Vector<float, 4>>) {
    return _mm256_cvtps_pd(v);
#endif
  } else {
    return __builtin_convertvector(v, Vector<To, N>);
  }
}

template <int N, class T>
GP_INLINE Vector<T, N> load(const T* from) {
  return *reinterpret_cast<const typename VectorType<T, N>::InMemory*>(from);
}

template <class To, int N, class T>
GP_INLINE Vector<To, N> load_as(const T* from) {
  return convert<To, N>(load<N>(from));
}

// The values are converted to the type of the memory.
template <int N, class T, class V>
GP_INLINE void store(T* to, V v) {
  *reinterpret_cast<typename VectorType<T, N>::InMemory*>(to) = convert<T, N>(v);
}

template <int N, class T>
GP_INLINE Vector<T, N> broadcast(T value) {
  return value - Vector<T, N>{};
}

template <class To, int N, class T, class I>
GP_INLINE Vector<To, N> gather(const T* from, const I* at) {
  static_assert(N == 2 || N == 4);
  if constexpr (N == 2) return Vector<To, 2>{To(from[at[0]]), To(from[at[1]])};
  if constexpr (N == 4) {
    return Vector<To, 4>{To(from[at[0]]), To(from[at[1]]), To(from[at[2]]), To(from[at[3]])};
  }
}

template <class V>
GP_INLINE auto sum_of_lanes(V v) {
  constexpr int N = sizeof v / sizeof v[0];
  if constexpr (N == 2) return v[0] + v[1];
  if constexpr (N == 4) return (v[0] + v[2]) + (v[1] + v[3]);
  if constexpr (N == 8) return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
}

GP_INLINE double lane_of(double v, int) { return v; }
template <class V>
GP_INLINE double lane_of(V v, int lane) {
  return v[lane];
}

// NaN counts as not zero.
template <class V>
GP_INLINE bool any_nonzero(V v) {
#ifdef __AVX512F__
  if constexpr (sizeof(V) == 64) return _mm512_cmp_pd_mask(v, V{}, _CMP_NEQ_UQ);
#endif
#ifdef __AVX2__
  if constexpr (sizeof(V) == 32) return _mm256_movemask_pd(_mm256_cmp_pd(v, V{}, _CMP_NEQ_UQ));
#endif
  bool any = false;
  for (size_t lane = 0; lane < sizeof(V) / sizeof(double); ++lane) any |= lane_of(v, lane) != 0;
  return any;
}

// What is done once for a row or a column is done in double, N members to a vector.
template <int W>
struct Lanes {
  static constexpr int N = kWidth<double, W>, kVectors = W / N;
  using V = Vector<double, N>;
  template <class Item>
  using Each = std::array<Item, kVectors>;
};

// Between constant ends, GCC would otherwise compare and blend.
#if defined(__AVX512F__)
template <>
GP_INLINE Vector<float, 16> clip(Vector<float, 16> v, Vector<float, 16> low,
                                 Vector<float, 16> high) {
  return _mm512_maskz_min_ps(0xffff, high, _mm512_maskz_max_ps(0xffff, low, v));
}
#elif defined(__AVX2__)
template <>
GP_INLINE Vector<float, 8> clip(Vector<float, 8> v, Vector<float, 8> low, Vector<float, 8> high) {
  return _mm256_min_ps(high, _mm256_max_ps(low, v));
}
#endif

}  // namespace gpuproj
