// Which rays of a few views cross each pixel of a tile. Following the rays through the tile is
// several times quicker than asking for each pixel.
#pragma once

#include <array>
#include <type_traits>

#include "../common/cone.h"
#include "runtime.h"

namespace gpuproj {

constexpr int kTileSide = 8;

template <class T>
struct Crossed {
  T entry;
  int detector;
};

template <class T>
class Footprints {
  // A spare cell takes what falls outside the tile.
  static constexpr int kOutside = kTileSide * kTileSide, kCells = kOutside + 1;
  static constexpr int kStride = kCells * kConeViewsAtOnce;  // from a cell's ray to its next

 public:
  Footprints(const Cone<T>& p, Buffer& buffer)
      : p_(p), rays_(buffer.reserve<Crossed<T>>(kStride * (p.detectors + 1))) {}

  // For at most kConeViewsAtOnce of the chosen views.
  GP_INLINE void trace(const Region& tile, Span places) {
    first_place_ = places.begin;
    const Shadows<T> shadows(p_);
    for (Index place = places.begin; place < places.end; ++place) {
      const int view = p_.chosen[place], first_cell = (place - places.begin) * kCells;
      std::fill_n(counts_ + first_cell, kCells, 0);
      const Span detectors = shadows.of(view_of(p_, view), tile);
      for (Index detector = detectors.begin; detector < detectors.end; ++detector) {
        follow(view * p_.detectors + detector, detector, tile, first_cell);
      }
    }
  }

  // `cell` is a pixel's row within the tile times kTileSide, plus its column.
  GP_INLINE bool is_crossed(Index place, int cell) const { return counts_[at(place, cell)]; }

  // Calls visit(some rays, whether they are the first), with up to three at a time.
  template <class F>
  GP_INLINE void for_rays(Index place, int cell, F visit) const {
    const Crossed<T>* ray = rays_ + at(place, cell);
    const int count = counts_[at(place, cell)];
    constexpr std::true_type kFirst;
    if (count == 1) return visit(std::array{ray[0]}, kFirst);
    if (count == 2) return visit(std::array{ray[0], ray[kStride]}, kFirst);
    visit(std::array{ray[0], ray[kStride], ray[2 * kStride]}, kFirst);
    for (Index next = 3; next < count; ++next) {
      visit(std::array{ray[next * kStride]}, std::false_type());
    }
  }

 private:
  GP_INLINE int at(Index place, int cell) const { return (place - first_place_) * kCells + cell; }

  GP_INLINE void follow(Index number, int detector, const Region& tile, int first_cell) {
    const Ray<T> ray(p_, number);
    const bool is_steep = p_.steep[number];
    const Span steps = is_steep ? tile.rows : tile.columns;
    const Span levels = is_steep ? tile.columns : tile.rows;
    const int step_stride = is_steep ? kTileSide : 1, level_stride = is_steep ? 1 : kTileSide;
    for (int step = 0; step < steps.size(); ++step) {
      const auto note = [&](int level, T entry) {
        const bool is_inside = unsigned(level) < unsigned(levels.size());
        const int own = step * step_stride + level * level_stride;
        const int cell = first_cell + (is_inside ? own : kOutside);
        rays_[Index{counts_[cell]} * kStride + cell] = {entry, detector};
        counts_[cell] += is_inside & (entry != 0);
      };
      const auto [edge, before, beyond] = ray.at(p_, steps.begin + step);
      note(edge - 1 - levels.begin, before);
      note(edge - levels.begin, beyond);
    }
  }

  const Cone<T>& p_;
  Crossed<T>* rays_;  // [ray of the cell, view, cell]
  int counts_[kStride];
  Index first_place_ = 0;
};

}  // namespace gpuproj
