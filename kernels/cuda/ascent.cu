// The step of the nearest point's multipliers, with a thread to each row of a member.
#include "../common/ascent.h"
#include "items.cuh"

using namespace gpuproj;

template <class T>
__global__ void GP_STREAMING step_multipliers(const RowAscent<T> p) {
  for_items(p.count * p.rows, [&](Index at) {
    const Index member = at / p.rows, row = at % p.rows;
    const T lower = row_for(p.lower, member)[row], upper = row_for(p.upper, member)[row];
    const T ahead = carried_on(p.multipliers[at], p.earlier_multipliers[at], p.momentum[member]);
    const T stride = p.stride[member];
    const RowStep<T> step(ahead, p.values[at], lower, upper, stride, 1 / stride);
    p.stepped[at] = step.multiplier;
    p.residuals[at] = step.residual;
  });
}
