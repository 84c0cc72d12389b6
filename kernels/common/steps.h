// The step rules. Each has the name and the formula of its class in gpuproj/methods/steps.py.
#pragma once

#include "base.h"

namespace gpuproj {

enum Step { Project, Valiant, Art3, Intrepid, Overshoot, Margin };

GP_INLINE double magnitude(double a) { return fabs(a); }

// A row as a step rule sees it. With d the distance to the slab's middle, |d| = |r| + h, which
// lets the formulas hold for one-sided rows, whose h is infinite.
struct Miss {
  double r;          // the residual
  double h;          // half the slab's width
  double norm;       // of the row
  double parameter;  // the rule's own schedule
};

// The move t.
GP_INLINE double move(Index step, const Miss& row) {
  if (row.r == 0) return 0;
  const double r = row.r, size = magnitude(r), sign = r < 0 ? -1 : 1;
  switch (step) {
    case Valiant: return r * (1 - 0.5 * size / (size + row.h));
    case Art3: return size >= row.h ? r + sign * row.h : 2 * r;
    case Intrepid: return size >= row.h ? r + sign * row.h : r * (1 + size / row.h);
    case Overshoot: return r + sign * row.parameter * row.norm;
    case Margin: return r + sign * row.parameter;
  }
  return r;
}

}  // namespace gpuproj
