// The cut of Top(t), found by one thread block in time linear in the number of rows.
#pragma once

#include "tiles.cuh"

namespace gpuproj {

// With a thread for each row, it is quickest for each to count the rows ahead of its own.
template <class P>
GP_INLINE Cut rank_by_counting(Span slots, Index top, P proximity) {
  __shared__ Cut found;
  const Index own = slots.begin + threadIdx.x;
  if (own < slots.end) {
    const Cut cut{proximity(own), own};
    int ahead = 0;
    for (Index s = slots.begin; s < slots.end; ++s) ahead += cut.keeps(proximity(s), s);
    if (ahead == top) found = cut;
  }
  __syncthreads();
  return found;
}

// Radix selection on a key of twelve bytes: the proximity's bits, then the slot's complement.
// It ends as soon as the bytes found so far separate the top rows from the rest.
template <class P>
GP_INLINE Cut rank_by_digits(Span slots, Index top, P proximity) {
  using Bits = unsigned long long;
  __shared__ unsigned counts[256];
  Bits known[2] = {0, 0};
  for (int byte = 0; byte < 12; ++byte) {
    const bool ties = byte >= 8;
    const int shift = 8 * (ties ? 11 - byte : 7 - byte);
    for (int digit = threadIdx.x; digit < 256; digit += blockDim.x) counts[digit] = 0;
    __syncthreads();
    for (Index s = slots.begin + threadIdx.x; s < slots.end; s += blockDim.x) {
      const Bits bits = __double_as_longlong(proximity(s));
      const Bits key = ties ? Bits(~unsigned(s - slots.begin)) : bits;
      const bool in_play = (key ^ (ties ? known[1] : known[0])) >> shift >> 8 == 0;
      if (in_play && (!ties || bits == known[0])) atomicAdd(&counts[key >> shift & 255], 1u);
    }
    __syncthreads();
    int digit = 255;
    for (; digit > 0 && counts[digit] < top; --digit) top -= counts[digit];
    const bool separated = counts[digit] == top;
    __syncthreads();
    known[0] |= ties ? 0 : Bits(digit) << shift;
    known[1] |= ties ? Bits(digit) << shift : 0;
    if (separated) break;
  }
  return {__longlong_as_double(known[0]), slots.begin + ~unsigned(known[1])};
}

template <class P>
GP_INLINE Cut top_cut(Span slots, Index top, P proximity) {
  if (top >= slots.size()) return {0, slots.end};
  if (slots.size() <= blockDim.x) return rank_by_counting(slots, top, proximity);
  return rank_by_digits(slots, top, proximity);
}

}  // namespace gpuproj
