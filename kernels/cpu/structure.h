// Work on the pattern of a matrix: checking it, and counting within blocks.
#pragma once

#include <cstdint>

#include "rows.h"

namespace gpuproj {

// `last_row` has, for each column, the last row of an unsorted one that was seen to use it.
template <class T>
int row_flaws(const Csr<T>& a, Index i, Index* last_row) {
  const Span row = entries_of(a, 0, i);
  const int* columns = a.columns;
  int outside = 0, unsorted = 0;
#pragma omp simd reduction(| : outside)
  for (Index k = row.begin; k < row.end; ++k) {
    outside |= static_cast<unsigned>(columns[k]) >= static_cast<unsigned>(a.n);
  }
  if (outside) return kBadColumn;
#pragma omp simd reduction(| : unsorted)
  for (Index k = row.begin + 1; k < row.end; ++k) unsorted |= columns[k] <= columns[k - 1];
  int repeats = 0;
  for (Index k = row.begin; unsorted && k < row.end; ++k) {
    repeats |= last_row[columns[k]] == i + 1;
    last_row[columns[k]] = i + 1;
  }
  return repeats ? kDuplicate : 0;
}

// False if any is NaN.
template <class T>
GP_HOT bool are_within(const T* values, Index count, T bound) {
  constexpr int N = kRegisterBytes / sizeof(T);
  auto is_within = Vector<T, N>{} == 0;
  Index k = 0;
  for (; k + N <= count; k += N) {
    const Vector<T, N> some = load<N>(values + k);
    is_within &= (some <= bound) & (some >= -bound);
  }
  bool all = true;
  for (int lane = 0; lane < N; ++lane) all &= is_within[lane] != 0;
  for (; k < count; ++k) all &= std::abs(values[k]) <= bound;
  return all;
}

// The matrix's offsets are known to be sound.
template <class T>
void find_flaws(const Flaws<T>& a, Workspace& space, Interrupt& interrupt) {
  const int parts = threads_for(offset_of(a, a.m), space.threads());
  // calloc leaves the pages alone until an unsorted row needs them.
  const std::unique_ptr<Index, void (*)(void*)> last_rows(
      static_cast<Index*>(std::calloc(a.n * parts + 1, sizeof(Index))), std::free);
  if (!last_rows) throw std::bad_alloc();
  std::atomic<int> found{0};
  space.pool.run(parts, parts, interrupt, [&](Index part, int) {
    const Span rows = share_of({0, a.m}, part, parts);
    const Span entries{offset_of(a, rows.begin), offset_of(a, rows.end)};
    const T bound = static_cast<T>(a.largest);
    int own = are_within(a.values + entries.begin, entries.size(), bound) ? 0 : kBadValue;
    for (Index i = rows.begin; a.columns && i < rows.end && !interrupt.poll(i); ++i) {
      own |= row_flaws(a, i, last_rows.get() + part * a.n);
    }
    found |= own;
  });
  *a.found = found;
}

template <class T>
void cav_norms(const CavNorms<T>& a, Workspace& space, Interrupt& interrupt) {
  const int parts = std::min(threads_for(offset_of(a, a.m) * a.matrices, space.threads()),
                             most_with_own(a, a.n * sizeof(int)));
  for (int part = 0; part < parts; ++part) space.scratch[part].touched.reserve<int>(a.n);
  space.pool.run(parts, parts, interrupt, [&](Index part, int) {
    int* counts = space.scratch[part].touched.reserve<int>(a.n);
    std::fill_n(counts, a.n, 0);
    const Span own = share_of({0, a.matrices * a.blocks.count}, part, parts);
    for (Index task = own.begin; task < own.end && !interrupt.raised(); ++task) {
      const Index matrix = task / a.blocks.count;
      const Span slots = slots_of(a.blocks, task % a.blocks.count);
      const auto for_block = [&](auto visit) {
        for (Index s = slots.begin; s < slots.end && !interrupt.poll(s); ++s) {
          const Span row = entries_of(a, matrix, row_of(a.blocks, s));
          for (Index k = row.begin; k < row.end; ++k) {
            visit(s, counts[column_of(a, row, k)], static_cast<double>(a.values[k]));
          }
        }
      };
      double* norms = a.norms + matrix * a.blocks.slots;
      for_block([](Index, int& count, double value) { count += value != 0; });
      for_block([&](Index s, int count, double value) { norms[s] += count * value * value; });
      for_block([](Index, int& count, double) { count = 0; });
    }
  });
}

template <class T>
void find_bands(const Bands<T>& a, Workspace& space, Interrupt& interrupt) {
  const int bands = 2 * a.team, parts = std::min<int>(a.team, most_with_own(a, a.n * sizeof(int)));
  for (int part = 0; part < parts; ++part) space.scratch[part].touched.reserve<int>(a.n);
  std::atomic<bool> clash{false};
  space.pool.run(parts, parts, interrupt, [&](Index part, int) {
    // The last band to use each column. Those that would run together have consecutive numbers.
    int* last = space.scratch[part].touched.reserve<int>(a.n);
    std::fill_n(last, a.n, -1);
    const Span own = share_of({0, a.blocks.count}, part, parts);
    for (Index block = own.begin; block < own.end && !clash && !interrupt.poll(); ++block) {
      const int first = static_cast<int>((block - own.begin) * bands);
      bool found = false;
      for (const int round : {0, 1}) {
        const int base = first + round * a.team;
        for (int thread = 0; thread < a.team; ++thread) {
          const Span slots = share_of(slots_of(a.blocks, block), 2 * thread + round, bands);
          for (Index s = slots.begin; s < slots.end; ++s) {
            const Span row = entries_of(a, 0, row_of(a.blocks, s));
            for (Index k = row.begin; k < row.end; ++k) {
              int& user = last[a.columns[k]];
              found |= static_cast<unsigned>(user - base) < static_cast<unsigned>(thread);
              user = base + thread;
            }
          }
        }
      }
      if (found) clash = true;
    }
  });
  *a.banded = !clash;
}

}  // namespace gpuproj
