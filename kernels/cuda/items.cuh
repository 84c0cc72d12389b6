// How the kernels for scans share out their work.
#pragma once

#include "../common/ray.h"
#include "tiles.cuh"

// For the kernels whose doubles would spill from the registers of GP_STREAMING.
#define GP_ROOMY_IN_DOUBLE __launch_bounds__(kThreads, sizeof(T) == 4 ? 4 : 2)

namespace gpuproj {

// Calls visit(item), with a thread to each.
template <class F>
GP_INLINE void for_items(Index items, F visit) {
  const Index threads = Index{gridDim.x} * kThreads;
  for (Index item = Index{blockIdx.x} * kThreads + threadIdx.x; item < items; item += threads) {
    visit(item);
  }
}

// Calls visit(item, thread within the warp), with a warp to each.
template <class F>
GP_INLINE void for_warps(Index items, F visit) {
  for_items(items * kWarp, [&](Index item) { visit(item / kWarp, int(item % kWarp)); });
}

template <class T>
constexpr int kLanesOfAThread = kBytesOfAThread / sizeof(T);

// One thread's sums. Its lanes lie a stride apart, so that neighbouring threads read neighbours.
template <class T>
struct Lanes {
  int first, stride, lanes;
  T sums[kLanesOfAThread<T>];

  // Calls visit(lane, sum, the other's sum).
  template <class F>
  GP_INLINE void for_each_with(Lanes& other, F visit) {
#pragma unroll
    for (int own = 0; own < kLanesOfAThread<T>; ++own) {
      if (first + own * stride < lanes) visit(first + own * stride, sums[own], other.sums[own]);
    }
  }

  // Calls visit(lane, sum).
  template <class F>
  GP_INLINE void for_each(F visit) {
    for_each_with(*this, [&](int lane, T& sum, T&) { visit(lane, sum); });
  }

  GP_INLINE void add(T weight, const T* vectors, int place) {
    const T* values = vectors + Index{place} * lanes;
    for_each([&](int lane, T& sum) { sum += weight * values[lane]; });
  }

  // Each of the first so many threads gets the sums of those that lie a multiple of that beyond it.
  GP_INLINE void join_within_block(int threads) {
    __shared__ T handed[kLanesOfAThread<T>][kThreads / 2];
    for (int half = kThreads / 2; half >= threads; half /= 2) {
      const bool takes = threadIdx.x < half, gives = !takes && threadIdx.x < 2 * half;
#pragma unroll
      for (int own = 0; own < kLanesOfAThread<T>; ++own) {
        if (gives) handed[own][threadIdx.x - half] = sums[own];
      }
      __syncthreads();
#pragma unroll
      for (int own = 0; own < kLanesOfAThread<T>; ++own) {
        if (takes) sums[own] += handed[own][threadIdx.x];
      }
      __syncthreads();
    }
  }

  GP_INLINE void put(T* vectors, Index place) {
    for_each([&](int lane, T sum) { vectors[place * lanes + lane] = sum; });
  }
};

template <class T>
GP_INLINE int threads_for_lanes(const Exchange<T>& p) {
  return (int(p.lanes) + kLanesOfAThread<T> - 1) / kLanesOfAThread<T>;
}

// Calls visit(place, lanes) for all the lanes of so many rays or pixels.
template <class T, class F>
GP_INLINE void for_lanes(const Exchange<T>& p, Index places, F visit) {
  const int lanes = p.lanes, threads = threads_for_lanes(p);
  for_items(places * threads, [&](Index item) {
    visit(int(item / threads), Lanes<T>{int(item % threads), threads, lanes, {}});
  });
}

// Calls visit(detector, entry) for each ray of a view that crosses a pixel.
template <class T, class F>
GP_INLINE void for_rays_through(const Projection<T>& p, const Shadows<T>& shadows, int view,
                                int row, int column, F visit) {
  const auto [begin, end] = shadows.of(view_of(p, view), {{row, row + 1}, {column, column + 1}});
#pragma unroll 1
  for (int detector = begin; detector < int(end); ++detector) {
    const int ray = view * int(p.detectors) + detector;
    const bool is_steep = p.steep[ray];
    const auto [edge, before, beyond] = Ray<T>(p, ray).at(p, is_steep ? row : column);
    const int level = is_steep ? column : row;
    const T entry = edge == level ? beyond : edge == level + 1 ? before : 0;
    if (entry != 0) visit(detector, entry);
  }
}

}  // namespace gpuproj
