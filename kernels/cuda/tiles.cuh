// How threads share rows. A tile of lanes takes one row at a time, for one member or for several.
#pragma once

#include "../common/update.h"
#include "work.cuh"

namespace gpuproj {

constexpr unsigned kAllLanes = 0xffffffffu;

// For the kernels that stream A: few enough registers to keep half the warps resident.
#define GP_STREAMING __launch_bounds__(kThreads, 4)

// Lane l serves member l % across. A long row gets `parts` whole warps.
struct Tile {
  unsigned mask;
  int width, lane, across, part, parts;

  // One lane for each member: the one that writes what is known about the row.
  GP_INLINE bool leads() const { return lane < across && part == 0; }
  GP_INLINE bool any(bool mine) const { return __any_sync(mask, mine); }
};

// This thread block's place among those that serve the same members.
struct Team {
  int rank, size, width, across;
  bool splits;

  template <class T>
  GP_INLINE explicit Team(const Grid<T>& grid)
      : rank(blockIdx.x % static_cast<int>(grid.team)),
        size(grid.team),
        width(grid.width),
        across(grid.across),
        splits(grid.splits) {}

  // This thread's member in the live list; it may lie past the end.
  GP_INLINE int live() const { return blockIdx.x / size * across + (threadIdx.x & (across - 1)); }

  GP_INLINE Tile tile(bool whole_block) const {
    const int lane = threadIdx.x % kWarp, warp = threadIdx.x / kWarp;
    if (whole_block) return {kAllLanes, kWarp, lane, across, warp, int(blockDim.x / kWarp)};
    return {
        kAllLanes >> (kWarp - width) << (lane & -width), width, lane & (width - 1), across, 0, 1};
  }

  // Calls visit(j) for 0 <= j < n, once for each member.
  template <class F>
  GP_INLINE void for_columns(Index n, F visit) const {
    const int each = blockDim.x / across;
#pragma unroll 1
    for (Index j = rank * each + threadIdx.x / across; j < n; j += size * each) visit(j);
  }

  // Calls visit(tile, index, entries) for each index of a range; entries_at(index) finds its row.
  template <class E, class F>
  GP_INLINE void for_rows(Span range, E entries_at, F visit) const {
    for_rows_of<false>(range, entries_at, visit);
    if (splits) for_rows_of<true>(range, entries_at, visit);
  }

 private:
  template <bool kLong, class E, class F>
  GP_INLINE void for_rows_of(Span range, E entries_at, F visit) const {
    const Tile own = tile(kLong);
    const int each = kLong ? 1 : blockDim.x / width;
    const unsigned first = range.begin + rank * each + (kLong ? 0 : threadIdx.x / width);
    for (unsigned index = first; index < unsigned(range.end); index += size * each) {
      const Span row = entries_at(index);
      if ((splits && row.size() > kLongRow) == kLong) visit(own, index, row);
    }
  }
};

// Calls visit(column, value) for each entry of a row and each member, and flush() after each
// load. The loads start on a sector's boundary and are coalesced; the members of a batch then
// get the entries by shuffles, so A is read once for all of them.
template <class T, class V, class F, class G>
GP_INLINE void for_entries(const Csr<T>& a, const V* values, const Tile& tile, Span row, F visit,
                           G flush) {
  if (row.size() == 0) return;
  // Counting from the row's start keeps the loop in 32 bits.
  const int size = row.size(), before = row.begin & (tile.width < 8 ? tile.width - 1 : 7);
#pragma unroll 1
  for (int base = tile.part * tile.width - before; base < size; base += tile.parts * tile.width) {
    const int k = clip(base + tile.lane, 0, size - 1);
    const V value = values[row.begin + k];
    const int stored = a.columns ? a.columns[row.begin + k] : k;
    const int column = k == base + tile.lane ? stored : -1;
    if (tile.across == 1) {
      if (column >= 0) visit(column, value);
    } else {
#pragma unroll 2
      for (int e = 0; e < tile.across; ++e) {
        const int source = (tile.lane & -tile.across) + e;
        const int j = __shfl_sync(tile.mask, column, source, tile.width);
        const V shared = __shfl_sync(tile.mask, value, source, tile.width);
        if (j >= 0) visit(j, shared);
      }
    }
    flush();
  }
}

template <class T, class F>
GP_INLINE void for_entries(const Csr<T>& a, const Tile& tile, Span row, F visit) {
  for_entries(a, a.values, tile, row, visit, [] {});
}

// The sum over the lanes that serve one member, in a fixed order, for each of them.
GP_INLINE double tile_sum(const Tile& tile, double sum) {
  for (int offset = tile.width / 2; offset >= tile.across; offset /= 2) {
    sum += __shfl_xor_sync(tile.mask, sum, offset, tile.width);
  }
  if (tile.parts == 1) return sum;
  __shared__ double partial[kWarps][kWarp];
  partial[tile.part][tile.lane] = sum;
  __syncthreads();
  sum = 0;
  for (int part = 0; part < tile.parts; ++part) sum += partial[part][tile.lane];
  __syncthreads();
  return sum;
}

// The sum of term(column, value) over a row. Only the terms of one load are added as `Sum`.
template <class Sum, class T, class V, class F>
GP_INLINE double row_sum(const Csr<T>& a, const V* values, const Tile& tile, Span row, F term) {
  double total = 0;
  Sum recent = 0;
  for_entries(
      a, values, tile, row, [&](int j, V value) { recent += term(j, value); },
      [&] { total += recent, recent = 0; });
  return tile_sum(tile, total);
}

// For values that are not negative, whose bits are ordered as they are.
GP_INLINE void atomic_max(double* at, double value) {
  atomicMax(reinterpret_cast<long long*>(at), __double_as_longlong(value));
}

GP_INLINE float atomic_take(float* at) { return atomicExch(at, 0.0f); }
GP_INLINE double atomic_take(double* at) {
  return __longlong_as_double(atomicExch(reinterpret_cast<unsigned long long*>(at), 0ull));
}

}  // namespace gpuproj
