// Accelerated ascent on the multipliers of the nearest point. gpuproj/engines/ascent has the method
// in array code, and says what each array is.
#pragma once

#include "update.h"

namespace gpuproj {

// Whole sweeps, on the cpu.
template <class T>
struct Ascent : Csr<T> {
  PerMember points;
  PerMember lower;
  PerMember upper;
  PerMember low;
  PerMember high;
  PerMember steps;
  PerMember inverse_norms;

  // Where the members stand, [member, ...].
  double* multipliers;
  double* earlier_multipliers;
  double* pull;
  double* earlier_pull;
  double* x;
  double* momentum;
  double* stride;
  const double* longest_stride;
  double* miss;
  const double* target;
  double largest_allowed;

  // How the stride changes.
  double growth;
  double most_curvature;
  double curvature_after_a_cut;

  const int* members;
  Index count;
  Index sweeps;

  // The report; the members are those of the list.
  Index* made;
  unsigned char* has_halted;
  double* history;  // [largest or squares, member, sweep]
};

// What a sweep does between its two products, on a GPU. The arrays are [member, row].
template <class T>
struct RowAscent {
  PerMember lower;
  PerMember upper;
  const T* values;  // A x
  const T* multipliers;
  const T* earlier_multipliers;
  const T* momentum;  // [member]
  const T* stride;    // [member]
  T* stepped;
  T* residuals;
  Index count;
  Index rows;
};

template <class V>
GP_INLINE V carried_on(V now, V earlier, V momentum) {
  return now + momentum * (now - earlier);
}

// Hildreth's step, times the stride. It leaves exactly 0 on a row that has room to spare.
template <class V>
struct RowStep {
  V multiplier, residual;

  GP_INLINE RowStep(V ahead, V value, V lower, V upper, V stride, V inverse_stride) {
    const V start = ahead * inverse_stride, pushed = value + start;
    const V excess = pushed - clip(pushed, lower, upper);
    multiplier = stride * excess;
    residual = excess - start;
  }
};

}  // namespace gpuproj
