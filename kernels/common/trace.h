// Exact lengths of a ray within pixels. A ray advances one pixel a step along its major axis and
// climbs at most one pixel a step along the other. Heights are fixed-point integers, so a step's
// place in the output is known without walking there, and every backend finds the same pixels.
#pragma once

#include "job.h"

namespace gpuproj {

struct Path {
  Index steps;
  Index height;  // at the start of step 0; may lie up to one pixel below the grid
  Index slope;   // at least 0, at most one pixel
  Index levels;  // pixels across
  Index origin;  // the column of A at step 0, level 0
  Index step_stride;
  Index level_stride;
};

// Corners cut by less than this share of a step are rounding error, and are stored as zeros.
constexpr double kSliver = 1e-10;

template <class T>
struct Tracer {
  Path path;
  Index bits, first_level;
  double length, per_slope;
  T* values;
  int* columns;

  GP_INLINE Tracer(const Rays<T>& rays, Index ray)
      : path(reinterpret_cast<const Path*>(rays.paths)[ray]),
        bits(rays.bits),
        first_level(path.height < 0 ? 0 : path.height >> bits),
        length(rays.lengths[ray]),
        per_slope(path.slope ? 1.0 / path.slope : 2.0),
        values(rays.values + rays.offsets[ray]),
        columns(rays.columns + rays.offsets[ray]) {}

  // Writes the one or two entries of a step. Only the first and last step can leave the grid.
  template <bool kAtEnd>
  GP_INLINE void write(Index step) const {
    const Index from = path.height + step * path.slope;
    const Index below = from >> bits, above = (from + path.slope) >> bits;
    double part = ((below + 1) * (Index{1} << bits) - from) * per_slope;
    part = part > 1 - kSliver ? 1 : part < kSliver ? 0 : part;
    const Index at = step - first_level, column = path.origin + step * path.step_stride;
    // A step that stays in one pixel writes its entry twice, which is cheaper than a branch.
    if (!kAtEnd || above < path.levels) put(at + above, column, above, 1 - part);
    if (!kAtEnd || below >= 0) put(at + below, column, below, part);
  }

  GP_INLINE void put(Index at, Index column, Index level, double part) const {
    values[at] = static_cast<T>(part * length);
    columns[at] = static_cast<int>(column + level * path.level_stride);
  }
};

}  // namespace gpuproj
