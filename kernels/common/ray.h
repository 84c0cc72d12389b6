// The entries of a scan's matrix, one at a time.
#pragma once

#include "beam.h"

namespace gpuproj {

template <class T>
struct Ray {
  Index level, slope;
  T sharpness, length, unit;
  int bits;

  struct Crossing {
    int edge;
    T before, beyond;  // A's entries for the pixels on its two sides
  };

  GP_INLINE Ray(const Projection<T>& p, Index ray)
      : level(p.levels[ray]), slope(p.slopes[ray]), length(p.lengths[ray]), bits(p.bits) {
    unit = T(1) / T(Index{1} << bits);
    sharpness = sharpness_of<T>(T(slope) * unit);
  }

  GP_INLINE Crossing at(const Projection<T>& p, int step) const {
    const Index here = level + step * slope, pixel = Index{1} << bits;
    const Index edge = (here + pixel / 2) >> bits;
    const T share = share_beyond<T>(T(here - edge * pixel) * unit, sharpness);
    return {int(edge), entry_of(p, length * (1 - share)), entry_of(p, length * share)};
  }

 private:
  static GP_INLINE T entry_of(const Projection<T>& p, T length) {
    if constexpr (sizeof(T) == 4) return length;
    return transformed(p.entries, p.rounds_to_float ? T(float(length)) : length);
  }
};

}  // namespace gpuproj
