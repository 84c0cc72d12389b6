// The kernels for scans that work pixel by pixel.
#include "../common/variation.h"
#include "items.cuh"

using namespace gpuproj;

namespace gpuproj {

template <class V, class F>
GP_INLINE V across_warp(V value, F combine) {
  for (int offset = kWarp / 2; offset > 0; offset /= 2) {
    value = combine(value, __shfl_xor_sync(kAllLanes, value, offset));
  }
  return value;
}

template <class V>
GP_INLINE V warp_sum(V value) {
  return across_warp(value, [](V a, V b) { return a + b; });
}

// Calls visit(place in the stack, line, column), with a thread to each pixel.
template <class T, class F>
GP_INLINE void for_pixels(const Stack<T>& stack, F visit) {
  for_items(stack.count * stack.planes * stack.rows * stack.columns,
            [&](Index at) { visit(at, line_of(stack, at / stack.columns), at % stack.columns); });
}

// Calls visit(number, line, thread within the warp), with a warp to each line.
template <class T, class F>
GP_INLINE void for_lines(const Stack<T>& stack, F visit) {
  for_warps(stack.count * stack.planes * stack.rows,
            [&](Index number, int thread) { visit(number, line_of(stack, number), thread); });
}

}  // namespace gpuproj

template <class T>
__global__ void GP_STREAMING smear(const Exchange<T> p) {
  for_lanes(p, p.rows * p.columns, [&](int pixel, Lanes<T> sum) {
    const T x = pixel % int(p.columns) - T(0.5) * (p.columns - 1);
    const T y = T(0.5) * (p.rows - 1) - pixel / int(p.columns);
    for (int place = 0; place < p.count; ++place) {
      const auto seen = sighting_of(view_of(p, p.chosen[place]), T(p.center), p.is_fan, x, y);
      const auto [position, weight] = sample_of(seen, T(p.detectors - 2));
      const int detector = int(position);
      const T second = weight * (position - detector);
      sum.add(weight - second, p.values, place * p.detectors + detector);
      sum.add(second, p.values, place * p.detectors + detector + 1);
    }
    sum.put(p.images, pixel);
  });
}

template <class T>
__global__ void GP_ROOMY_IN_DOUBLE find_descent(const Descent<T> p) {
  for_lines(p, [&](Index number, const Line& line, int thread) {
    const T smoothing = p.smoothings[line.member];
    T of_x = 0, of_direction = 0;
#pragma unroll 1
    for (int column = thread; column < p.columns; column += kWarp) {
      const Index at = number * p.columns + column;
      const T direction =
          descent_at(p.x + at, neighbours_in(p, line, column), smoothing, p.planes > 1);
      p.directions[at] = direction;
      of_x += p.x[at] * p.x[at];
      of_direction += direction * direction;
    }
    of_x = warp_sum(of_x);
    of_direction = warp_sum(of_direction);
    if (thread == 0) p.squares[2 * number] = of_x;
    if (thread == 0) p.squares[2 * number + 1] = of_direction;
  });
}

template <class T>
__global__ void GP_STREAMING descend(const Descent<T> p) {
  for_lines(p, [&](Index number, const Line& line, int thread) {
    T peak = 0;
    for (int column = thread; column < p.columns; column += kWarp) {
      const Index at = number * p.columns + column;
      const T moved = p.x[at] + p.lengths[line.member] * p.directions[at];
      const T x = p.x[at] = within_box(p, line, column, moved);
      peak = larger(peak, larger(x, -x));
    }
    peak = across_warp(peak, [](T a, T b) { return larger(a, b); });
    if (thread == 0) p.peaks[number] = peak;
  });
}

template <class T>
__global__ void GP_STREAMING follow_flow(const Smoothing<T> p) {
  for_pixels(p, [&](Index at, const Line& line, Index column) {
    const T x = following_flow(p, at, neighbours_in(p, line, column), p.planes > 1);
    p.x[at] = within_box(p, line, column, x);
  });
}

template <class T>
__global__ void GP_STREAMING turn_flow(const Smoothing<T> p) {
  for_pixels(p, [&](Index at, const Line& line, Index column) {
    turn_flow_at(p, at, neighbours_in(p, line, column), p.planes > 1);
  });
}
