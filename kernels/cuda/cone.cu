// The products of a cone. A warp runs along the axis: over a column's rows, or a pixel's slices.
// Rays gather forward and voxels gather back, so every run gives the same bits.
#include "../common/cone.h"
#include "items.cuh"

using namespace gpuproj;

namespace gpuproj {

// Calls visit(place, lanes) for so many columns or pixels, each with so many rows or slices. A
// thread's lanes share the work in the plane, so it takes fewer only if threads are to spare.
template <class T, class F>
GP_INLINE void for_lines(Index places, int size, F visit) {
  const int fewest = (size + kLanesOfAThread<T> - 1) / kLanesOfAThread<T>;
  const int threads = clip<Index>(Index{gridDim.x} * kThreads / places, fewest, size);
  for_items(places * threads, [&](Index item) {
    visit(int(item / threads), Lanes<T>{int(item % threads), threads, size, {}});
  });
}

// Adds a pixel's voxels to the sums of the rows that pass through them.
template <class T>
GP_INLINE void add_voxels(const Cone<T>& p, const Climb<T>& climb, int pixel, T entry,
                          Lanes<T>& sums) {
  const T* voxels = p.images + pixel * p.lanes;
  const int slices = p.lanes, first = p.first_slice;
  sums.for_each([&](int lane, T& sum) {
    const T height = climb.slice_at(T(int(p.first_row) + lane));
    const int whole = int(clip<T>(height + 2, first, first + slices + 2)) - 2;
    const Shares<T> shares = shares_at<T>(p.entries, height - whole);
    const unsigned below = whole - first;
    if (below < unsigned(slices)) sum += entry * shares.below * voxels[below];
    if (below + 1 < unsigned(slices)) sum += entry * shares.above * voxels[below + 1];
  });
}

// Calls visit(row within the band, share) for each row that passes through a voxel.
template <class T, class F>
GP_INLINE void for_rows_through(const Cone<T>& p, const Climb<T>& climb, int lane, F visit) {
  const int first = p.first_row;
  const T slice = int(p.first_slice) + lane;
  const auto first_row_over = [&](T height) {
    return int(clip<T>(climb.row_at(height) + 1, first, first + int(p.band_rows)));
  };
  const int end = first_row_over(slice + 1);
#pragma unroll 1
  for (int row = first_row_over(slice - 1); row < end; ++row) {
    const T height = climb.slice_at(T(row)) - slice;
    const Shares<T> shares = shares_at<T>(p.entries, height < 0 ? height + 1 : height);
    visit(row - first, height < 0 ? shares.above : shares.below);
  }
}

// Adds A^T values to g for some of a pixel's voxels, and their entries to `lengths`.
template <class T>
GP_INLINE void gather_voxels(const Cone<T>& p, int pixel, Lanes<T>& g, Lanes<T>& lengths) {
  const int row = pixel / int(p.columns), column = pixel % int(p.columns);
  const Shadows<T> shadows(p);
  const Heights<T> heights(p);
#pragma unroll 1
  for (int place = 0; place < p.count; ++place) {
    const int view = p.chosen[place];
    const Climb<T> climb(p, heights, view_of(p, view), row, column);
    for_rays_through(p, shadows, view, row, column, [&](int detector, T entry) {
      const T* frame = frame_at(p, place, detector);
      g.for_each_with(lengths, [&](int lane, T& sum, T& length) {
        for_rows_through(p, climb, lane, [&](int at, T share) {
          sum += entry * share * frame[at];
          length += entry * share * secant_at(p, detector, at);
        });
      });
    });
  }
}

// Adds one view to some of a pixel's voxels, read between its rows and between its columns.
template <class T>
GP_INLINE void smear_view(const Cone<T>& p, int place, int row, int column, Lanes<T>& sums) {
  const View<T> view = view_of(p, p.chosen[place]);
  const Climb<T> climb(p, view, row, column);
  const Sample<T> sample = sample_for(p, view, row, column);
  const int first = p.first_row, last = int(p.band_rows) - 1, detector = int(sample.detector);
  const T second = sample.weight * (sample.detector - detector);
  const T* left = frame_at(p, place, detector);
  const auto read = [&](int at) {
    const int within = clip(at, 0, last);
    const T value = (sample.weight - second) * left[within];
    return at == within || p.repeats_ends ? value + second * left[p.padded_rows + within] : 0;
  };
  sums.for_each([&](int lane, T& sum) {
    const T seen = climb.row_at(T(int(p.first_slice) + lane));
    const T position = clip<T>(seen + 1, first, first + last + 2);
    const int below = int(position) - 1 - first;
    sum += read(below) + (position - int(position)) * (read(below + 1) - read(below));
  });
}

}  // namespace gpuproj

template <class T>
__global__ void GP_ROOMY_IN_DOUBLE project_cone(const Cone<T> p) {
  for_lines<T>(p.count * p.detectors, p.band_rows, [&](int slot, Lanes<T> sums) {
    const int place = slot / int(p.detectors), detector = slot % int(p.detectors);
    const int view = p.chosen[place], number = view * int(p.detectors) + detector;
    const Ray<T> ray(p, number);
    const Heights<T> heights(p);
    const bool is_steep = p.steep[number];
    const int steps = is_steep ? p.rows : p.columns, levels = is_steep ? p.columns : p.rows;
#pragma unroll 1
    for (int step = 0; step < steps; ++step) {
      const auto [edge, before, beyond] = ray.at(p, step);
#pragma unroll 1
      for (int level = edge - (before != 0); level < edge + (beyond != 0); ++level) {
        if (level < 0 || level >= levels) continue;
        const T entry = level < edge ? before : beyond;
        const int row = is_steep ? step : level, column = is_steep ? level : step;
        const Climb<T> climb(p, heights, view_of(p, view), row, column);
        add_voxels(p, climb, row * int(p.columns) + column, entry, sums);
      }
    }
    sums.for_each([&](int row, T sum) {
      value_at(p, place, detector, row) = sum * secant_at(p, detector, row);
    });
  });
}

template <class T>
__global__ void GP_STREAMING lay_frames(const Cone<T> p) {
  for_items(p.count * p.detectors * p.padded_rows, [&](Index at) {
    const int slot = at / p.padded_rows, row = at % p.padded_rows;
    const int place = slot / int(p.detectors), column = slot % int(p.detectors);
    const bool is_real = row < p.band_rows;
    p.frames[at] = is_real ? value_at(p, place, column, row) * secant_at(p, column, row) : 0;
  });
}

template <class T>
__global__ void GP_ROOMY_IN_DOUBLE backproject_cone(const Cone<T> p) {
  for_lines<T>(p.rows * p.columns, p.lanes, [&](int pixel, Lanes<T> g) {
    Lanes<T> lengths = g;
    gather_voxels(p, pixel, g, lengths);
    g.put(p.images, pixel);
  });
}

template <class T>
__global__ void GP_ROOMY_IN_DOUBLE step_voxels(const ConeStep<T> p) {
  for_lines<T>(p.rows * p.columns, p.lanes, [&](int pixel, Lanes<T> g) {
    Lanes<T> lengths = g;
    gather_voxels(p, pixel, g, lengths);
    g.for_each_with(lengths, [&](int slice, T sum, T length) {
      const Index voxel = pixel * p.lanes + slice;
      const T by_sum = p.divides_by_sums ? reciprocal_of_sum(length) : T(1);
      T x = p.images[voxel] + (p.weights ? p.weights[voxel] : by_sum) * *p.step_length * sum;
      if (p.low) {
        const int columns = p.columns;
        const Index in_box = pixel / columns * p.box_stride + pixel % columns * p.lanes + slice;
        x = confine(x, p.low[in_box], p.high[in_box], p.reflect);
      }
      p.images[voxel] = x;
    });
  });
}

// Adds to the images.
template <class T>
__global__ void GP_STREAMING smear_cone(const Cone<T> p) {
  for_lines<T>(p.rows * p.columns, p.lanes, [&](int pixel, Lanes<T> sums) {
    const int row = pixel / int(p.columns), column = pixel % int(p.columns);
#pragma unroll 1
    for (int place = 0; place < p.count; ++place) smear_view(p, place, row, column, sums);
    sums.for_each([&](int slice, T sum) { p.images[pixel * p.lanes + slice] += sum; });
  });
}
