// What the passes of conjugate gradients add up. Each is of some rows or columns, and `+=` joins
// those of several threads.
#pragma once

#include "../common/conjugate.h"
#include "rows.h"

namespace gpuproj {

// Of half the weighted squares along a line: how fast they fall, and how fast that changes.
struct Slope {
  double fall = 0, curvature = 0;

  void operator+=(const Slope& other) {
    fall += other.fall;
    curvature += other.curvature;
  }
};

struct Misfit {
  double largest = 0, squares = 0, weighted_squares = 0;

  void operator+=(const Misfit& other) {
    largest = larger(largest, other.largest);
    squares += other.squares;
    weighted_squares += other.weighted_squares;
  }
};

// Of a new gradient, with the columns scaled.
struct Steepness {
  double inside = 0;   // its squares over the columns inside the box
  double leaving = 0;  // and over those that it would take off their bounds
  double renewed = 0;  // its product with its own change, inside the box
  double tilt = 0;

  void operator+=(const Steepness& other) {
    inside += other.inside;
    leaving += other.leaving;
    renewed += other.renewed;
    tilt = larger(tilt, other.tilt);
  }
};

struct Peak {
  double value = 0;

  void operator+=(const Peak& other) { value = larger(value, other.value); }
};

}  // namespace gpuproj
