// Where x, g and the column sums of a group of members lie in memory.
#pragma once

#include "rows.h"

namespace gpuproj {

// Column j is kept at the place (j + (j >> shift)) * pitch.
//
// A pitch above 1 puts a column's x and g side by side, so that the update hits the cache lines
// that the dot product fetched. The shift adds a line of padding every sqrt(n) columns: without it,
// columns that lie a power of two apart all compete for the same few cache sets.
struct Layout {
  int shift = 31, pitch = 1;

  static Layout padded(Index n, int pitch, int cell_bytes) {
    int side = 0, per_line = 0;
    while (Index{4} << (2 * side) <= n) ++side;
    while (cell_bytes << per_line < kCacheLine) ++per_line;
    return {std::max(side - per_line, 3), pitch};
  }

  bool is_identity() const { return shift == 31; }
  GP_INLINE int place(int j) const { return (j + (j >> shift)) * pitch; }
  Index size(Index n) const { return (n + (n >> shift) + 1) * pitch; }
};

// What a step needs beside x.
struct Needs {
  int copies_of_g = 0;  // one for each thread that must add to a g of its own
  bool sums = false;
  bool plain_layout = false;
};

// By pitch, the buffer holds:
//   1: all of x; then for each copy, all of g and all the sums
//   2: x and g in turn; then all the sums
//   3: x, g and the sum in turn
template <class T, int W>
class Cells {
 public:
  Cells(const Csr<T>& a, Needs needs, Buffer& buffer) : copies_(needs.copies_of_g) {
    // Only rows that are long on average, through many columns, repay the translation of their
    // indices.
    const bool repays_translation = a.columns && offset_of(a, a.m) >= 48 * a.m;
    if (repays_translation && !needs.plain_layout && a.n * W >= 4096 && a.n < (1 << 28)) {
      // Threads that read one x must not write beside it.
      const int pitch = copies_ != 1 ? 1 : needs.sums && W == 1 ? 3 : 2;
      layout = Layout::padded(a.n, pitch, pitch * W * sizeof(T));
    }
    const auto whole_lines = [](Index size) { return (size | (2 * kCacheLine - 1)) + 1; };
    const Index places = layout.size(a.n), lanes = whole_lines(places * W);
    const bool is_interleaved = layout.pitch > 1;
    const Index own_sums = needs.sums && layout.pitch != 3 ? whole_lines(places) : 0;
    copy_stride_ = (is_interleaved ? 0 : lanes) + own_sums;
    size_ = lanes + copies_ * copy_stride_;
    x = buffer.reserve<T>(size_, Buffer::kHugePages);
    g_ = x + (is_interleaved ? W : lanes);
    if (needs.sums) sums_ = layout.pitch == 3 ? x + 2 : x + lanes + copy_stride_ - own_sums;
  }

  void clear(const Team& team) const {
    team.split(size_, 1, [&](Span own, Index) { std::fill(x + own.begin, x + own.end, T(0)); });
  }

  int copies() const { return copies_; }
  GP_INLINE Index place(Index j) const { return layout.place(static_cast<int>(j)); }
  GP_INLINE T* x_at(Index j) const { return x + place(j) * W; }

  // x and g hold W lanes at each place; the sums depend on A alone, and hold one.
  GP_INLINE T* g(Index copy = 0) const { return g_ + copy * copy_stride_; }
  GP_INLINE T* sums(Index copy = 0) const { return sums_ ? sums_ + copy * copy_stride_ : nullptr; }

  T* x;
  Layout layout;

 private:
  int copies_;
  T *g_, *sums_ = nullptr;
  Index copy_stride_, size_;
};

// One thread's way to A's rows, with their columns turned into places.
template <class T, int W>
class RowReader {
 public:
  RowReader(const Csr<T>& a, const Cells<T, W>& cells, Buffer& buffer)
      : values_(a.values), columns_(a.columns), x_(cells.x), layout_(cells.layout) {
    if (!layout_.is_identity() || (!a.columns && W > 1)) places_ = buffer.reserve<int>(a.n);
    for (int j = 0; places_ && !a.columns && j < a.n; ++j) places_[j] = j;
    rows_ahead = kEntriesAhead * a.m / (offset_of(a, a.m) + 1) + 1;
    is_x_far = W > 1 && a.columns && a.n * W * sizeof(T) > kSecondCacheBytes;
  }

  bool is_plain_sparse() const { return columns_ && !places_; }
  bool is_plain_dense() const { return !columns_ && !places_; }

  // These tell the compiler what the two above have found.
  GP_INLINE void assume_plain_sparse() {
    places_ = nullptr;
    if (!columns_) __builtin_unreachable();
  }
  GP_INLINE void assume_plain_dense() { columns_ = places_ = nullptr; }

  // Valid until the next call.
  GP_INLINE Row<T> row(Span entries) const {
    const T* values = values_ + entries.begin;
    if (!columns_) return {values, places_, entries.size()};
    const int* __restrict columns = columns_ + entries.begin;
    if (!places_) return {values, columns, entries.size()};
    const Layout layout = layout_;
    int* __restrict places = places_;
#pragma omp simd
    for (Index k = 0; k < entries.size(); ++k) places[k] = layout.place(columns[k]);
    return {values, places, entries.size()};
  }

  // The processor's own prefetching loses the trail at every page, and at every jump in the order.
  GP_INLINE void prefetch(Span entries) const {
    for (Index k = entries.begin; k < entries.end; k += kCacheLine / sizeof(int)) {
      if (columns_) __builtin_prefetch(columns_ + k);
      __builtin_prefetch(values_ + k);
      if (sizeof(T) == 8) __builtin_prefetch(values_ + k + 8);
    }
  }

  // Where rows are read as they lie.
  GP_INLINE void prefetch_after(Span entries) const {
    prefetch({entries.begin + kEntriesAhead, entries.end + kEntriesAhead});
  }

  // The lanes of x that a row will meet.
  GP_INLINE void prefetch_x(Span entries) const {
    for (Index k = entries.begin; k < entries.end; ++k) {
      __builtin_prefetch(x_ + Index{layout_.place(columns_[k])} * W, 0, 2);
    }
  }

  Index rows_ahead;  // to prefetch where they are not
  bool is_x_far;     // from the core, and so worth prefetching

 private:
  static constexpr Index kEntriesAhead = 256, kSecondCacheBytes = 1 << 20;

  const T* values_;
  const int* columns_;
  const T* x_;
  Layout layout_;
  int* places_ = nullptr;
};

}  // namespace gpuproj
