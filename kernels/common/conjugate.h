// The arguments of conjugate gradients. gpuproj/engines/conjugate has the method in array code,
// and says what each array is.
#pragma once

#include "matrix.h"

namespace gpuproj {

template <class T>
struct Conjugate : Csr<T> {
  // What is minimised.
  PerMember weights;
  PerMember scales;
  PerMember inverse_norms;
  PerMember low;
  PerMember high;

  // Where the members stand, [member, ...].
  double* x;
  double* direction;
  double* gradient;
  double* below;
  double* above;  // null: every row is an equality
  double* steepness;
  const double* unit;
  const double* target;
  const double* flat;

  // The rules of a step.
  double negligible_squares;
  double enough_gain;
  double enough_search;
  double shrinking;
  double most_renewal;
  Index most_projections;
  Index most_searches;

  const int* members;
  Index count;
  Index sweeps;
  Index shares_rows;  // 1: the threads share each member's rows; 0: they take whole members

  // The report; the members are those of the list.
  Index* made;
  unsigned char* has_halted;
  double* history;  // [largest or squares, member, sweep]
};

}  // namespace gpuproj
