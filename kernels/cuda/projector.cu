// The products of a scan, and the steps that are made of them. Rays gather forward and pixels
// gather back, so nothing is added atomically and every run gives the same bits.
#include "../common/view_step.h"
#include "items.cuh"
#include "member.cuh"

using namespace gpuproj;

namespace gpuproj {

// Adds a pixel's part of A^T values to g, and returns the sum of its entries.
template <class T>
GP_INLINE T gather_pixel(const Projection<T>& p, int pixel, Lanes<T>& g) {
  const int row = pixel / int(p.columns), column = pixel % int(p.columns);
  const Shadows<T> shadows(p);
  T lengths = 0;
#pragma unroll 1
  for (int place = 0; place < p.count; ++place) {
    for_rays_through(p, shadows, p.chosen[place], row, column, [&](int detector, T entry) {
      g.add(entry, p.values, place * int(p.detectors) + detector);
      lengths += entry;
    });
  }
  return lengths;
}

// Adds every so many steps of a ray to its sums.
template <class T>
GP_INLINE void gather_ray(const Projection<T>& p, int slot, int first, int every, Lanes<T>& sum) {
  const int detectors = p.detectors;
  const Index number = Index{p.chosen[slot / detectors]} * detectors + slot % detectors;
  const Ray<T> ray(p, number);
  const bool is_steep = p.steep[number];
  const int steps = is_steep ? p.rows : p.columns, levels = is_steep ? p.columns : p.rows;
  const int step_stride = is_steep ? p.columns : 1, level_stride = is_steep ? 1 : p.columns;
  for (int step = first; step < steps; step += every) {
    const auto [edge, before, beyond] = ray.at(p, step);
    const int pixel = Index{step} * step_stride + Index{edge} * level_stride;
    if (edge > 0 && edge <= levels && before != 0) sum.add(before, p.images, pixel - level_stride);
    if (edge >= 0 && edge < levels && beyond != 0) sum.add(beyond, p.images, pixel);
  }
}

}  // namespace gpuproj

// Where the launch has several times the threads that the rays need, so many share each ray.
template <class T>
__global__ void GP_STREAMING project(const Projection<T> p) {
  const int per_ray = threads_for_lanes(p);
  const Index items = p.count * p.detectors * per_ray;
  int sharing = 1;
  while (sharing < kThreads && 2 * sharing * items <= Index{gridDim.x} * kThreads) sharing *= 2;
  const int each = kThreads / sharing;  // items of a thread block
  const Index item = Index{blockIdx.x} * each + threadIdx.x % each;
  Lanes<T> sum{int(item % per_ray), per_ray, int(p.lanes), {}};
  if (item < items) gather_ray(p, item / per_ray, threadIdx.x / each, sharing, sum);
  sum.join_within_block(each);
  if (item < items && threadIdx.x < each) sum.put(p.values, item / per_ray);
}

template <class T>
__global__ void GP_STREAMING backproject(const Projection<T> p) {
  for_lanes(p, p.rows * p.columns, [&](int pixel, Lanes<T> g) {
    gather_pixel(p, pixel, g);
    g.put(p.images, pixel);
  });
}

// A thread to a part and a lane.
template <class T>
__global__ void GP_STREAMING read_rays(const ViewStep<T> step) {
  const Projection<T>& p = step.projection;
  const int item = blockIdx.x * kThreads + threadIdx.x, detectors = p.detectors;
  const int part = item / int(p.lanes), lane = item % int(p.lanes);
  if (part >= step.parts) return;
  RayReader<T> reader(step, lane, fresh_tally());
#pragma unroll 1
  for (unsigned slot = part; slot < p.count * detectors; slot += step.parts) {
    reader.read(slot, p.chosen[slot / detectors] * detectors + int(slot % detectors));
  }
  tally_of(step, part, lane) = reader.tally;
}

// A warp to a lane.
template <class T>
__global__ void GP_STREAMING settle_step(const ViewStep<T> step) {
  for_warps(step.projection.lanes, [&](Index lane, int thread) {
    Tally tally{};
#pragma unroll 1
    for (Index part = thread; part < step.parts; part += kWarp) {
      tally.merge(tally_of(step, part, lane));
    }
    tally = warp_total(tally);
    if (thread == 0) settle_lane(step, lane, tally);
  });
}

template <class T>
__global__ void GP_STREAMING step_pixels(const ViewStep<T> step) {
  const Projection<T>& p = step.projection;
  for_lanes(p, p.rows * p.columns, [&](int pixel, Lanes<T> g) {
    const T weight = pixel_weight(step, pixel, gather_pixel(p, pixel, g));
    g.for_each([&](int lane, T sum) {
      T& x = p.images[pixel * p.lanes + lane];
      const T moved = x + weight * step.step_lengths[lane] * sum;
      x = confine(step, member_in(step, lane), pixel, moved, step.rule.reflect);
    });
  });
}
