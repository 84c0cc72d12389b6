// Exact lengths of a ray within pixels. A ray advances one pixel a step along its major axis and
// climbs at most one pixel a step along the other. Heights are fixed-point integers, so a step is
// known without walking to it, and every backend finds the same pixels.
#pragma once

#include "base.h"

namespace gpuproj {

// Rays through a pixel grid, and the rows that they make.
template <class T>
struct Rays {
  const Index* paths;     // [ray, field of Path]
  const double* lengths;  // [ray]: its length within one step
  Index* offsets;         // [ray + 1]
  T* values;
  int* columns;
  Index count;
  Index bits;  // heights have this many binary places
};

struct Path {
  Index steps;
  Index height;  // at the start of step 0; may lie up to one pixel below the grid
  Index slope;   // at least 0, at most one pixel
  Index levels;  // pixels across
  Index origin;  // the column of A at step 0, level 0
  Index step_stride;
  Index level_stride;
};

// Where one step of a ray runs: `part` of it at a level, and the rest at the next.
struct Crossing {
  Index level;
  bool climbs;
  double part;
};

template <class T>
struct Tracer {
  Path path;
  Index bits;
  double length, per_slope;

  GP_INLINE Tracer(const Rays<T>& rays, Index ray)
      : path(reinterpret_cast<const Path*>(rays.paths)[ray]),
        bits(rays.bits),
        length(rays.lengths[ray]),
        per_slope(path.slope ? 1.0 / path.slope : 0.0) {}

  // A corner cut by less than 2^-33 of a step is rounding error, and counts as not cut at all.
  GP_INLINE Crossing cross(Index step) const {
    const Index from = path.height + step * path.slope, pixel = Index{1} << bits;
    const Index room = pixel - (from & (pixel - 1)), sliver = path.slope >> 33;
    const double part = room >= path.slope - sliver ? 1 : room <= sliver ? 0 : room * per_slope;
    return {from >> bits, room <= path.slope, part};
  }

  GP_INLINE bool holds(Index level) const { return level >= 0 && level < path.levels; }
  GP_INLINE int column(Index step, Index level) const {
    return int(path.origin) + int(step) * int(path.step_stride) +
           int(level) * int(path.level_stride);
  }
};

}  // namespace gpuproj
