// What every kernel uses.
//
// Python reads the declarations of the argument structs to lay them out. So each field is a
// pointer, an Index, a double, a Real or another such struct, and has a line to itself. No two
// Reals are neighbours, so that each takes eight bytes.
#pragma once

#ifdef __CUDACC__
#define GP_INLINE __device__ __forceinline__
#else
#include <math.h>
#define GP_INLINE inline __attribute__((always_inline))
#endif

namespace gpuproj {

using Index = long long;

#ifndef __CUDACC__
constexpr double kInfinity = HUGE_VAL;
#endif

// The type of what is done once for a row. A float row of size 1e25 has no float norm, so it is
// double, but for the CUDA kernels that the host has compiled for a system of ordinary sizes.
#ifdef GP_REAL
using Real = GP_REAL;
#else
using Real = double;
#endif

struct Span {
  Index begin, end;
  GP_INLINE Index size() const { return end - begin; }
};

}  // namespace gpuproj
