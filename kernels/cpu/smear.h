// The back-projection of filtered views: each pixel interpolates between two detectors.
#pragma once

#include "bundles.h"

namespace gpuproj {

template <class T, int W>
class Smear {
  static constexpr int N = Simd<T>::N, K = kWidth<T, W>, kVectors = W / K;
  static constexpr Index kViews = 8;  // that a pixel adds up in registers
  using V = typename Simd<T>::V;
  using I = typename Simd<T>::I;

  // N neighbouring pixels in one view.
  struct Samples {
    I detector;
    V first, second;  // the weights of that detector and of the next
  };

 public:
  static constexpr Index kSide = W == 1 ? 64 : 32;

  explicit Smear(const Exchange<T>& p) : p_(p) {}

  GP_HOT void fill(const Region& region) const {
    for (Index first = 0; first < p_.count; first += kViews) {
      const Span places = {first, std::min(first + kViews, p_.count)};
      for (Index column = region.columns.begin; column < region.columns.end; column += N) {
        const int pixels = std::min<Index>(N, region.columns.end - column);
        const V x = Simd<T>::counting() + T(column - 0.5 * (p_.columns - 1));
        for (Index row = region.rows.begin; row < region.rows.end; ++row) {
          T* out = p_.images + (row * p_.columns + column) * W;
          if (first == 0) std::fill_n(out, pixels * W, T(0));
          add(places, x, V{} + T(0.5 * (p_.rows - 1) - row), pixels, out);
        }
      }
    }
  }

 private:
  GP_INLINE Samples samples_of(Index place, V x, V y) const {
    const Sighting<V> seen = sighting_of(view_of(p_, p_.chosen[place]), center_, p_.is_fan, x, y);
    const auto [position, weight] = sample_of(seen, last_detector_);
    const I detector = convert<typename Simd<T>::Whole, N>(position);
    const V second = weight * (position - convert<T, N>(detector));
    return {detector, weight - second, second};
  }

  GP_INLINE void add(Span places, V x, V y, int pixels, T* out) const {
    if constexpr (W == 1) {
      V sum{};
      for (Index place = places.begin; place < places.end; ++place) {
        sum += interpolated(p_.values + place * p_.detectors, samples_of(place, x, y));
      }
      if (pixels == N) return store<N>(out, load<N>(out) + sum);
      for (int pixel = 0; pixel < pixels; ++pixel) out[pixel] += sum[pixel];
    } else {
      Samples table[kViews];
      for (Index view = 0; view < places.size(); ++view) {
        table[view] = samples_of(places.begin + view, x, y);
      }
      for (int pixel = 0; pixel < pixels; ++pixel) add_lanes(places, table, pixel, out + pixel * W);
    }
  }

  GP_INLINE V interpolated(const T* values, const Samples& at) const {
    const Index base = std::max<Index>(std::min(at.detector[0], at.detector[N - 1]) - 1, 0);
    const I place = at.detector - int(base);
    V own, next;
    if (base + 2 * N <= p_.detectors && Simd<T>::leading((place >= 0) & (place < 2 * N - 1)) == N) {
      own = Simd<T>::pick_of_two(values + base, place);
      next = Simd<T>::pick_of_two(values + base, place + 1);
    } else {
      for (int lane = 0; lane < N; ++lane) {
        own[lane] = values[at.detector[lane]];
        next[lane] = values[at.detector[lane] + 1];
      }
    }
    return at.first * own + at.second * next;
  }

  GP_INLINE void add_lanes(Span places, const Samples* table, int pixel, T* out) const {
    Vector<T, K> own[kVectors] = {}, next[kVectors] = {};
    const T* values = p_.values + places.begin * p_.detectors * W;
    for (Index view = 0; view < places.size(); ++view, values += p_.detectors * W) {
      const T* near = values + table[view].detector[pixel] * W;
#pragma GCC unroll 8
      for (int v = 0; v < kVectors; ++v) {
        own[v] += table[view].first[pixel] * load<K>(near + v * K);
        next[v] += table[view].second[pixel] * load<K>(near + W + v * K);
      }
    }
#pragma GCC unroll 8
    for (int v = 0; v < kVectors; ++v)
      store<K>(out + v * K, load<K>(out + v * K) + own[v] + next[v]);
  }

  const Exchange<T>& p_;
  const T center_ = p_.center, last_detector_ = p_.detectors - 2;
};

}  // namespace gpuproj
