// What a compiled kernel may ask of the emulated device.
#pragma once

struct dim3 {
  unsigned x, y, z;
};
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

using Word = unsigned long long;

enum Exchange { kFromLane, kFromBelow, kFromAbove, kFromPartner, kBallot, kSync };

void barrier(const char* file, int line);
Word exchange(Exchange kind, unsigned mask, Word value, int argument, int width);
void note_atomic(void* address, int size, void* caller);

}  // namespace emulator
