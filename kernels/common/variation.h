// Total variation, pixel by pixel. gpuproj/tomo/variation.py has the same in array code.
#pragma once

#include "update.h"

namespace gpuproj {

// Images lie one after the other, and a line is one row of one of them.
template <class T>
struct Stack {
  T* x;  // [member, row, column]
  Index count;
  Index rows;
  Index columns;
  Limits<T> box;  // by the member's place in the stack; it has no `lower` and `upper`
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
  const T* targets;  // these four are laid out like x
  const T* reaches;
  T* down;
  T* right;
};

// From a pixel to its neighbours. At the image's border, the pixel stands in for those it lacks.
struct Neighbours {
  Index up, down, left, right;
};

template <class T>
GP_INLINE Neighbours neighbours_in(const Stack<T>& stack, Index row, Index column) {
  return {row > 0 ? -stack.columns : 0, row + 1 < stack.rows ? stack.columns : 0,
          column > 0 ? -1 : 0, column + 1 < stack.columns ? 1 : 0};
}

template <class T>
GP_INLINE T within_box(const Limits<T>& box, Index member, Index pixel, T value) {
  if (!box.low) return value;
  return clip(value, box.low[member * box.low_stride + pixel],
              box.high[member * box.high_stride + pixel]);
}

GP_INLINE float root_of(float square) { return sqrtf(square); }
GP_INLINE double root_of(double square) { return sqrt(square); }

// `x` points at the pixel.
template <class T>
GP_INLINE T descent_at(const T* x, const Neighbours& to, T smoothing) {
  const T least = smoothing * smoothing + T(1e-36);
  const auto slope = [&](T down, T right) { return root_of(down * down + right * right + least); };
  const T down = x[to.down] - x[0], right = x[to.right] - x[0];
  const T from_above = x[0] - x[to.up], from_left = x[0] - x[to.left];
  return (down + right) / slope(down, right) -
         from_above / slope(from_above, x[to.up + to.right] - x[to.up]) -
         from_left / slope(x[to.left + to.down] - x[to.left], from_left);
}

// The pixel's new value, but for the box.
template <class T>
GP_INLINE T following_flow(const Smoothing<T>& p, Index at, const Neighbours& to) {
  const T from_above = T(to.up != 0) * p.down[at + to.up];
  const T from_left = T(to.left != 0) * p.right[at + to.left];
  return p.targets[at] + p.reaches[at] * (p.down[at] + p.right[at] - from_above - from_left);
}

// A step of 1 / room up the gradient, and then back into the unit disc.
template <class T>
GP_INLINE void turn_flow_at(const Smoothing<T>& p, Index at, const Neighbours& to) {
  const T* reach = p.reaches + at;
  const T room = 4 * (reach[0] + larger(reach[to.down], reach[to.right])) + T(1e-36);
  const T down = p.down[at] * room + (p.x[at + to.down] - p.x[at]);
  const T right = p.right[at] * room + (p.x[at + to.right] - p.x[at]);
  const T shrinking = 1 / larger(room, root_of(down * down + right * right));
  p.down[at] = down * shrinking;
  p.right[at] = right * shrinking;
}

}  // namespace gpuproj
