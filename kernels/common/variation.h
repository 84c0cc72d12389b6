// Total variation, pixel by pixel. gpuproj/tomo/variation.py has the same in array code.
#pragma once

#include "update.h"

namespace gpuproj {

// Members lie one after the other. Each is one image, or a volume of several planes, and a line is
// one row of a plane.
template <class T>
struct Stack {
  T* x;  // [member, plane, row, column]
  Index count;
  Index planes;
  Index rows;
  Index columns;
  Limits<T> box;           // by the member's place in the stack; it has no `lower` and `upper`
  Index box_plane_stride;  // 0 where all the planes have the same bounds
};

// One step against the gradient of the slightly smoothed total variation.
template <class T>
struct Descent : Stack<T> {
  T* directions;        // laid out like x
  const T* smoothings;  // [member]
  const T* lengths;     // [member]: the multiple of the direction
  double* squares;      // [line, 2]: of x and of the direction
  T* peaks;             // [line]: the largest |x| after the step
};

// The dual steps of the proximal map. The flow is 0 across the image's border.
template <class T>
struct Smoothing : Stack<T> {
  const T* targets;  // these are laid out like x
  const T* reaches;
  T* down;
  T* right;
  T* behind;  // null for images
};

// From a pixel to its neighbours. At a border, the pixel stands in for those it lacks.
struct Neighbours {
  Index before, behind, up, down, left, right;
};

struct Line {
  Index member, plane, row;
};

template <class T>
GP_INLINE Line line_of(const Stack<T>& stack, Index number) {
  const Index plane = number / stack.rows;
  return {plane / stack.planes, plane % stack.planes, number % stack.rows};
}

template <class T>
GP_INLINE Neighbours neighbours_in(const Stack<T>& stack, const Line& line, Index column) {
  const Index plane = stack.rows * stack.columns;
  return {line.plane > 0 ? -plane : 0,
          line.plane + 1 < stack.planes ? plane : 0,
          line.row > 0 ? -stack.columns : 0,
          line.row + 1 < stack.rows ? stack.columns : 0,
          column > 0 ? -1 : 0,
          column + 1 < stack.columns ? 1 : 0};
}

// Where a line starts among its member's bounds.
template <class T>
GP_INLINE Index place_in_box(const Stack<T>& stack, const Line& line) {
  return line.plane * stack.box_plane_stride + line.row * stack.columns;
}

template <class T>
GP_INLINE T within_box(const Stack<T>& stack, const Line& line, Index column, T value) {
  const Limits<T>& box = stack.box;
  if (!box.low) return value;
  const Index at = place_in_box(stack, line) + column;
  return clip(value, box.low[line.member * box.low_stride + at],
              box.high[line.member * box.high_stride + at]);
}

GP_INLINE float root_of(float square) { return sqrtf(square); }
GP_INLINE double root_of(double square) { return sqrt(square); }

// `x` points at the pixel. Here and below, an image is a volume with no differences in depth.
template <class T>
GP_INLINE T descent_at(const T* x, const Neighbours& to, T smoothing, bool is_volume) {
  const T least = smoothing * smoothing + T(1e-36);
  const auto slope = [&](T down, T right, const T* from, Index behind) {
    const T deep = is_volume ? from[behind] - from[0] : 0;
    return root_of(down * down + right * right + (is_volume ? deep * deep + least : least));
  };
  const T down = x[to.down] - x[0], right = x[to.right] - x[0];
  const T *above = x + to.up, *left = x + to.left, *before = x + to.before;
  const T from_above = x[0] - above[0], from_left = x[0] - left[0];
  const T outwards = is_volume ? down + right + (x[to.behind] - x[0]) : down + right;
  const T in_plane = outwards / slope(down, right, x, to.behind) -
                     from_above / slope(from_above, above[to.right] - above[0], above, to.behind) -
                     from_left / slope(left[to.down] - left[0], from_left, left, to.behind);
  if (!is_volume) return in_plane;
  const T steepness =
      slope(before[to.down] - before[0], before[to.right] - before[0], before, -to.before);
  return in_plane - (x[0] - before[0]) / steepness;
}

// The pixel's new value, but for the box.
template <class T>
GP_INLINE T following_flow(const Smoothing<T>& p, Index at, const Neighbours& to, bool is_volume) {
  const T from_above = T(to.up != 0) * p.down[at + to.up];
  const T from_left = T(to.left != 0) * p.right[at + to.left];
  T inflow = p.down[at] + p.right[at] - from_above - from_left;
  if (is_volume) inflow += p.behind[at] - T(to.before != 0) * p.behind[at + to.before];
  return p.targets[at] + p.reaches[at] * inflow;
}

// A step of 1 / room up the gradient, and then back into the unit ball.
template <class T>
GP_INLINE void turn_flow_at(const Smoothing<T>& p, Index at, const Neighbours& to, bool is_volume) {
  const T* reach = p.reaches + at;
  const T in_plane = larger(reach[to.down], reach[to.right]);
  const T longest = is_volume ? larger(in_plane, reach[to.behind]) : in_plane;
  const T room = (is_volume ? 6 : 4) * (reach[0] + longest) + T(1e-36);
  const T down = p.down[at] * room + (p.x[at + to.down] - p.x[at]);
  const T right = p.right[at] * room + (p.x[at + to.right] - p.x[at]);
  const T behind = is_volume ? p.behind[at] * room + (p.x[at + to.behind] - p.x[at]) : 0;
  const T square = down * down + right * right;
  const T shrinking = 1 / larger(room, root_of(is_volume ? square + behind * behind : square));
  p.down[at] = down * shrinking;
  p.right[at] = right * shrinking;
  if (is_volume) p.behind[at] = behind * shrinking;
}

}  // namespace gpuproj
