// The sweeps towards the nearest point, compiled in a unit of their own for float and double.
#pragma once

#include "../common/ascent.h"
#include "runtime.h"

namespace gpuproj {

template <class T>
void ascend(const Ascent<T>& job, Workspace& space, Interrupt& interrupt);

}  // namespace gpuproj
