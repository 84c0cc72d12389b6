// Copies of A and of its transpose in which both products only gather, from memory that is in
// cache.
//
// A copy is cut into tiles of inputs and bands of outputs. The part of one output's entries within
// one tile is a segment. The segments of a patch, which is one tile of one band, are sorted by
// length and dealt into slices of 16, which are padded with zeros to their longest. So a slice is a
// loop with no branch, on 16 independent sums. An entry takes 2 + sizeof(T) bytes, and a segment 2.
//
// Padding multiplies the tile's first input by zero. If that input is infinite, the member has
// diverged already, so the NaN that results does no harm.
#pragma once

#include <cstdint>

#include "runtime.h"
#include "simd.h"

namespace gpuproj {

constexpr int kSlice = 16;    // segments
constexpr Index kBand = 512;  // outputs
using Local = std::uint16_t;  // an input within its tile, or an output within its band

// A slice is the outputs of its segments, and then one of these for each step along them.
template <class T>
struct SliceStep {
  T values[kSlice];
  Local inputs[kSlice];
};

// In memory: the steps of each slice as a list of 32-bit counts, padded to 32 bytes; then the
// slices.
struct Patch {
  Index tile, band, slices;
  const char* memory;

  static Index bytes_of_counts(Index slices) { return (slices + 7) / 8 * 32; }
  bool operator<(const Patch& other) const {
    return tile != other.tile ? tile < other.tile : band < other.band;
  }
};

struct TiledCopy {
  Index outputs = 0, tile_width = 0, tiles = 0;
  std::vector<Patch> patches;      // those that are not empty, sorted
  std::vector<Index> work_before;  // [band], and last the total

  Index bands() const { return (outputs + kBand - 1) / kBand; }
  Span outputs_of(Span bands) const {
    return {bands.begin * kBand, std::min(bands.end * kBand, outputs)};
  }

  // A share of the bands that has an even share of the work.
  Span share(Index part, Index parts) const {
    const auto first_from = [&](Index work) {
      return std::lower_bound(work_before.begin(), work_before.end(), work) - work_before.begin();
    };
    const Span work = share_of({0, work_before.back()}, part, parts);
    return {first_from(work.begin), first_from(work.end)};
  }
};

struct Tiles {
  TiledCopy forward, backward;
  Buffer memory;
  Index bytes = 0;  // 0: there are none
};

template <class T>
void make_tiles(const Tiling<T>& request, Workspace& space, Interrupt& interrupt);

constexpr Index kPrefetchBytes = 2048;  // ahead in a patch

template <class T>
GP_INLINE void prefetch_ahead_of(const SliceStep<T>* step) {
  for (size_t line = 0; line < sizeof *step; line += kCacheLine) {
    __builtin_prefetch(reinterpret_cast<const char*>(step) + kPrefetchBytes + line);
  }
}

// The lanes run across the members, with as many segments at once as half the registers hold.
template <class T, int W>
GP_INLINE void add_slice(const Local* outputs, const SliceStep<T>* steps, Index count, const T* in,
                         T* out) {
  constexpr int N = kWidth<T, W>, kVectors = W / N;
  constexpr int kAtOnce = std::clamp(kRegisters / 2 / kVectors, 1, 8);
  for (int first = 0; first < kSlice; first += kAtOnce) {
    Vector<T, N> sums[kAtOnce][kVectors] = {};
    for (int s = first; s < first + kAtOnce; ++s) {
      for (size_t l = 0; l < W; l += kCacheLine / sizeof(T))
        __builtin_prefetch(out + outputs[s] * W + l, 1);
    }
    for (const SliceStep<T>* step = steps; step < steps + count; ++step) {
      if (first == 0) prefetch_ahead_of(step);
#pragma GCC unroll 8
      for (int s = 0; s < kAtOnce; ++s) {
        const T* lanes = in + size_t{step->inputs[first + s]} * W;
#pragma GCC unroll 8
        for (int c = 0; c < kVectors; ++c)
          sums[s][c] += step->values[first + s] * load<N>(lanes + c * N);
      }
    }
#pragma GCC unroll 8
    for (int s = 0; s < kAtOnce; ++s) {
      T* lanes = out + size_t{outputs[first + s]} * W;
#pragma GCC unroll 8
      for (int c = 0; c < kVectors; ++c)
        store<N>(lanes + c * N, load<N>(lanes + c * N) + sums[s][c]);
    }
  }
}

// For one member the lanes run across the segments. Single loads beat the gather instructions.
template <class T>
GP_INLINE void add_slice_of_one(const Local* outputs, const SliceStep<T>* steps, Index count,
                                const T* in, T* out) {
  constexpr int N = 16 / sizeof(T);
  Vector<T, N> sums[kSlice / N] = {};
  for (const SliceStep<T>* step = steps; step < steps + count; ++step) {
    prefetch_ahead_of(step);
#pragma GCC unroll 8
    for (int s = 0; s < kSlice; s += N) {
      sums[s / N] += load<N>(step->values + s) * gather<T, N>(in, step->inputs + s);
    }
  }
#pragma GCC unroll 16
  for (int s = 0; s < kSlice; ++s) out[outputs[s]] += sums[s / N][s % N];
}

template <class T, int W>
GP_HOT void add_patch(const Patch& patch, const T* in, T* out) {
  const auto* counts = reinterpret_cast<const std::uint32_t*>(patch.memory);
  const char* next = patch.memory + Patch::bytes_of_counts(patch.slices);
  for (Index slice = 0; slice < patch.slices; ++slice) {
    const auto* outputs = reinterpret_cast<const Local*>(next);
    const auto* steps = reinterpret_cast<const SliceStep<T>*>(outputs + kSlice);
    if constexpr (W == 1) {
      add_slice_of_one(outputs, steps, counts[slice], in, out);
    } else {
      add_slice<T, W>(outputs, steps, counts[slice], in, out);
    }
    next = reinterpret_cast<const char*>(steps + counts[slice]);
  }
}

// out += the product, for some bands. Both vectors have W lanes at each place. A tile serves all
// the bands before the next is fetched.
template <class T, int W>
void add_product(const TiledCopy& copy, Span bands, const T* in, T* out, Interrupt& interrupt) {
  auto patch = copy.patches.begin();
  while (patch != copy.patches.end() && !interrupt.poll()) {
    const Index tile = patch->tile;
    patch = std::lower_bound(patch, copy.patches.end(), Patch{tile, bands.begin});
    for (; patch != copy.patches.end() && patch->tile == tile && patch->band < bands.end; ++patch) {
      add_patch<T, W>(*patch, in + tile * copy.tile_width * W, out + patch->band * kBand * W);
    }
    patch = std::lower_bound(patch, copy.patches.end(), Patch{tile + 1, 0});
  }
}

}  // namespace gpuproj
