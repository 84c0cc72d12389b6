// A cone beam's matrix without its entries.
//
// Seen along the axis, all the rays of a detector column are one ray of a fan. An entry is that
// ray's length in the pixel, times the secant of its own climb, times the slice's share. The ray's
// height is taken where it is as deep as the pixel's centre, and the two slices beside that height
// share it linearly. So the height does not depend on the column, and lanes run along the axis.
#pragma once

#include "ray.h"

namespace gpuproj {

// A frame's columns are padded to a multiple of this.
constexpr Index kRowsTogether = 16;
// On the cpu, each thread projects into so many frames of its own.
constexpr Index kConeViewsAtOnce = 8;

// A slab of the volume, and a band of the detector's rows. Their numbers are those of the whole, so
// that an entry has the same bits however the volume is cut.
//
// `lanes` counts the slices. `images` is [pixel, slice], and `values` is [row, chosen view,
// column].
template <class T>
struct Cone : Projection<T> {
  T* frames;         // [chosen view, column, padded row]: the values times the secants
  const T* secants;  // [column, padded row]; null: ones
  Index first_slice;
  Index first_row;
  Index band_rows;
  Index padded_rows;
  Index repeats_ends;   // in `smear_cone`, the outermost rows go on beyond the band
  double center_slice;  // these two are level with the source
  double center_row;
  double pitch;  // of the rows, seen at the axis
};

// x <- Q(x + step length * D A^T values).
template <class T>
struct ConeStep : Cone<T> {
  const T* step_length;
  const T* weights;       // D, laid out like the images; null if it is not known beforehand
  Index divides_by_sums;  // D is 1 over the sum of the voxel's entries
  const T* low;           // [image row, image column, slice]; both null if there is no box
  const T* high;
  Index box_stride;  // from one image row to the next; 0 where all have the same bounds
  Index reflect;
};

// A cone's heights in T. A GPU is slow to convert doubles, so it does that before its loops.
template <class T>
struct Heights {
  T center_slice, center_row, pitch;

  GP_INLINE explicit Heights(const Cone<T>& p)
      : center_slice(p.center_slice), center_row(p.center_row), pitch(p.pitch) {}
};

// Where the rows of one view pass through the voxels of one pixel.
template <class T>
struct Climb {
  T center_slice, center_row;
  T slices_a_row, rows_a_slice;

  GP_INLINE Climb(const Cone<T>& p, const View<T>& view, int row, int column)
      : Climb(p, Heights<T>(p), view, row, column) {}

  GP_INLINE Climb(const Cone<T>& p, const Heights<T>& heights, const View<T>& view, int row,
                  int column)
      : center_slice(heights.center_slice), center_row(heights.center_row) {
    const T x = column - T(0.5) * int(p.columns - 1), y = T(0.5) * int(p.rows - 1) - row;
    slices_a_row = heights.pitch * (1 + view.depth_x * x + view.depth_y * y);
    rows_a_slice = 1 / slices_a_row;
  }

  template <class V>
  GP_INLINE V slice_at(V row) const {
    return (row - center_row) * slices_a_row + center_slice;
  }

  template <class V>
  GP_INLINE V row_at(V slice) const {
    return (slice - center_slice) * rows_a_slice + center_row;
  }
};

// The factors of the entries for the slices below and above a ray.
template <class V>
struct Shares {
  V below, above;
};

// `height` counts from the slice below. Slivers are dropped as they are in the plane.
template <class T, class V>
GP_INLINE Shares<V> shares_at(Index entries, V height) {
  if constexpr (sizeof(T) == 4) {
    const V above = clip<V>(height, V{}, V{} + T(1));
    return {1 - above, above};
  } else {
    const V above = share_beyond<T>(height - T(0.5), V{} + T(1)), below = 1 - above;
    if (entries == Squared) return {below * below, above * above};
    if (entries == Nonzero) return {below > 0 ? V{} + 1 : V{}, above > 0 ? V{} + 1 : V{}};
    return {below, above};
  }
}

template <class T>
GP_INLINE T secant_at(const Cone<T>& p, int column, int row) {
  return p.secants ? p.secants[column * int(p.padded_rows) + row] : T(1);
}

template <class T>
GP_INLINE T& value_at(const Cone<T>& p, int place, int column, int row) {
  return p.values[(row * p.count + place) * p.detectors + column];
}

// Of one column of one view.
template <class T>
GP_INLINE T* frame_at(const Cone<T>& p, int place, int column) {
  return p.frames + (place * p.detectors + column) * p.padded_rows;
}

// Where filtered back-projection reads a view for a pixel.
template <class T>
GP_INLINE Sample<T> sample_for(const Cone<T>& p, const View<T>& view, int row, int column) {
  const T x = column - T(0.5) * int(p.columns - 1), y = T(0.5) * int(p.rows - 1) - row;
  return sample_of(sighting_of(view, T(p.center), true, x, y), T(int(p.detectors) - 2));
}

}  // namespace gpuproj
