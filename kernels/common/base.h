// What every kernel uses.
//
// Python reads the declarations of the argument structs to lay them out. So each field is a
// pointer, an Index, a double or another such struct, and has a line to itself.
#pragma once

#ifdef __CUDACC__
#define GP_INLINE __device__ __forceinline__
#else
#include <math.h>
#define GP_INLINE inline __attribute__((always_inline))
#endif

namespace gpuproj {

using Index = long long;

struct Span {
  Index begin, end;
  GP_INLINE Index size() const { return end - begin; }
};

}  // namespace gpuproj
