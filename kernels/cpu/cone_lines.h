// A cone's work on the voxels of one pixel, for one view. Lanes run along the axis.
//
// Neighbouring lanes read neighbouring places, so a permutation of one or two registers does what a
// gather would.
#pragma once

#include <array>
#include <utility>

#include "../common/cone.h"
#include "bundles.h"

namespace gpuproj {

// Calls visit(k) for each of so many, with no loop.
template <size_t kCount, class F>
GP_INLINE void for_each_of(F visit) {
  visit(0);
  if constexpr (kCount > 1) visit(1);
  if constexpr (kCount > 2) visit(2);
}

enum Reach { kOneRegister, kTwoRegisters, kAnywhere };

// Calls work(reach), for lanes whose places are `stride` apart.
template <class T, class F>
GP_INLINE void with_reach(T stride, F work) {
  if (stride < T(0.99)) return work(std::integral_constant<Reach, kOneRegister>());
  if (stride < T(2)) return work(std::integral_constant<Reach, kTwoRegisters>());
  work(std::integral_constant<Reach, kAnywhere>());
}

// Ascending places, one in each lane.
template <class T, Reach kReach>
struct Places {
  static constexpr int N = Simd<T>::N;
  using V = typename Simd<T>::V;

  V whole;  // the places themselves
  int first;
  typename Simd<T>::I offsets;

  // The whole parts of positions that are not negative.
  GP_INLINE explicit Places(V positions) {
    const Vector<int, N> places = convert<int, N>(positions);
    whole = convert<T, N>(places);
    first = places[0];
    offsets = convert<typename Simd<T>::Whole, N>(places - first);
  }

  // It may read two vectors beyond the last of them.
  GP_INLINE V in(const T* line, int shift) const {
    const T* window = line + (first + shift);
    if constexpr (kReach == kOneRegister) return Simd<T>::pick(load<N>(window), offsets);
    if constexpr (kReach == kTwoRegisters) return Simd<T>::pick_of_two(window, offsets);
    V picked;
    for (int lane = 0; lane < N; ++lane) picked[lane] = window[offsets[lane]];
    return picked;
  }
};

template <class T>
class ConeLines {
 public:
  static constexpr int N = Simd<T>::N;
  using V = typename Simd<T>::V;

  // Of scratch for a line of so many rows or slices. It is used from its second vector on.
  static Index padded(Index size) { return (size / N + 6) * N; }

  explicit ConeLines(const Cone<T>& p)
      : entries_(p.entries),
        first_slice_(p.first_slice),
        slices_(p.lanes),
        first_row_(p.first_row),
        rows_(p.band_rows) {}

  // Those of the band that may pass through the slab, from the start of a vector.
  GP_INLINE Span rows_through(const Climb<T>& climb) const {
    const auto in_band = [&](int slice, T margin) {
      return int(clip<T>(climb.row_at(T(slice)) - first_row_ + margin, 0, rows_));
    };
    return {in_band(first_slice_ - 1, -1) / N * N, in_band(first_slice_ + slices_, 2)};
  }

  // Calls take(row of the band, the voxels as a vector of rows meets them from there on). There
  // must be zeros before and after the voxels.
  template <class F>
  GP_INLINE void to_rows(const Climb<T> climb, const T* voxels, F take) const {
    const Span rows = rows_through(climb);
    // Positions count from the slice below the first, so that none is negative.
    const V lowest = broadcast<N>(T(first_slice_)), highest = lowest + T(slices_ + 1);
    const int shift = -first_slice_ - 1;
    const Index entries = entries_;
    with_reach(climb.slices_a_row, [&](auto reach) {
      V row = Simd<T>::counting() + T(first_row_ + int(rows.begin));
      for (Index at = rows.begin; at < rows.end; at += N, row += T(N)) {
        const V position = clip<V>(climb.slice_at(row) + T(1), lowest, highest);
        const Places<T, reach> places(position);
        const V below = places.in(voxels, shift), above = places.in(voxels, shift + 1);
        if constexpr (sizeof(T) == 4) {
          take(at, below + (position - places.whole) * (above - below));
        } else {
          const Shares<V> shares = shares_at<T>(entries, position - places.whole);
          take(at, shares.below * below + shares.above * above);
        }
      }
    });
  }

  // The transpose, for K lines at once, added to `voxels` and to the vectors beside them. It goes
  // by gaps: gap g lies between the slices g - 1 and g, and its rows give to both. Each line of
  // `met` must be followed by another, which is read but not used.
  template <int K>
  GP_INLINE void to_slices(const Climb<T> climb, const std::array<T*, K> met,
                           const std::array<T*, K> voxels) const {
    const V lowest = broadcast<N>(T(first_row_)), highest = lowest + T(rows_);
    const auto first_row_over = [&](V slice) {
      return clip<V>(climb.row_at(slice) + T(1), lowest, highest);
    };
    const int most_rows = int(std::min<T>(climb.rows_a_slice + T(1.01), rows_));
    const int shift = -first_row_, gaps = slices_ + 1;
    const Index entries = entries_;
    const auto for_gaps = [&](auto reach, auto has_more) __attribute__((always_inline)) {
      V slice = Simd<T>::counting() + T(first_slice_ - 1);
      V last_below[K] = {}, last_above[K] = {};
      // The slices of the last vector of gaps lack only what the first of the next gives.
      const auto finish_last = [&](int gap, int k, V next_below) {
        T* sums = voxels[k] + gap - N;
        store<N>(sums, load<N>(sums) + last_above[k] + one_further(last_below[k], next_below));
      };
      int gap = 0;
      for (; gap < gaps; gap += N, slice += T(N)) {
        const Places<T, reach> places(first_row_over(slice));
        const V end = first_row_over(slice + T(1));
        V below[K] = {}, above[K] = {}, row = places.whole;
        const auto add_row = [&](int next) __attribute__((always_inline)) {
          const Shares<V> shares = shares_at<T>(entries, climb.slice_at(row) - slice);
          row += T(1);
          for_each_of<K>([&](int k) {
            const V value = row <= end ? places.in(met[k], shift + next) : V{};
            below[k] += shares.below * value;
            above[k] += shares.above * value;
          });
        };
        add_row(0);
        if (reach != kOneRegister) add_row(1);
        for (int next = 2; has_more && next < most_rows; ++next) add_row(next);
        for_each_of<K>([&](int k) {
          finish_last(gap, k, below[k]);
          last_below[k] = below[k];
          last_above[k] = above[k];
        });
      }
      for_each_of<K>([&](int k) { finish_last(gap, k, V{}); });
    };
    with_reach(climb.rows_a_slice, [&](auto reach) __attribute__((always_inline)) {
      if (reach == kOneRegister || most_rows <= 2) return for_gaps(reach, std::false_type());
      for_gaps(reach, std::true_type());
    });
  }

  // Adds the rows to the voxels, read between them as filtered back-projection does. The places
  // just before and after the band count too.
  GP_INLINE void smear(const Climb<T> climb, const T* met, T* voxels) const {
    const V lowest = broadcast<N>(T(first_row_)), highest = lowest + T(rows_ + 1);
    const int shift = -first_row_ - 1, slices = slices_;
    with_reach(climb.rows_a_slice, [&](auto reach) {
      V slice = Simd<T>::counting() + T(first_slice_);
      for (int at = 0; at < slices; at += N, slice += T(N)) {
        const V position = clip<V>(climb.row_at(slice) + T(1), lowest, highest);
        const Places<T, reach> places(position);
        const V below = places.in(met, shift), above = places.in(met, shift + 1);
        const V value = below + (position - places.whole) * (above - below);
        store<N>(voxels + at, load<N>(voxels + at) + value);
      }
    });
  }

 private:
  // The lanes of two vectors side by side, from the second lane on.
  static GP_INLINE V one_further(V low, V high) {
    return one_further(low, high, std::make_index_sequence<N>());
  }

  template <size_t... kLanes>
  static GP_INLINE V one_further(V low, V high, std::index_sequence<kLanes...>) {
#ifdef __clang__
    return __builtin_shufflevector(low, high, (kLanes + 1)...);
#else
    return __builtin_shuffle(low, high, typename Simd<T>::I{(kLanes + 1)...});
#endif
  }

  Index entries_;
  int first_slice_, slices_, first_row_, rows_;
};

}  // namespace gpuproj
