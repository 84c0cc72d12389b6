// Work on the pattern of a matrix: checking it, counting within blocks, and colouring.
#pragma once

#include <cstdint>

#include "../common/work.h"
#include "rows.h"

namespace gpuproj {

enum Flaw { kBadValue = 1, kBadColumn = 2, kDuplicate = 4 };

// `last_row` has, for each column, the last row of an unsorted one that was seen to use it.
template <class T>
int row_flaws(const Csr<T>& a, Index i, Index* last_row) {
  const Span row = entries_of(a, 0, i);
  const int* columns = a.columns;
  int outside = 0, unsorted = 0;
  for (Index k = row.begin; k < row.end; ++k) {
    outside |= static_cast<unsigned>(columns[k]) >= static_cast<unsigned>(a.n);
  }
  if (outside) return kBadColumn;
  for (Index k = row.begin + 1; k < row.end; ++k) unsorted |= columns[k] <= columns[k - 1];
  int repeats = 0;
  for (Index k = row.begin; unsorted && k < row.end; ++k) {
    repeats |= last_row[columns[k]] == i + 1;
    last_row[columns[k]] = i + 1;
  }
  return repeats ? kDuplicate : 0;
}

// The flaws of a matrix whose offsets are known to be sound; `limit` bounds its values.
template <class T>
int flaws(const Csr<T>& a, int threads, double limit) {
  const int parts = threads_for(offset_of(a, a.m), threads);
  // calloc leaves the pages alone until an unsorted row needs them.
  const std::unique_ptr<Index, void (*)(void*)> last_rows(
      static_cast<Index*>(std::calloc(a.n * parts + 1, sizeof(Index))), std::free);
  if (!last_rows) throw std::bad_alloc();
  std::atomic<int> found{0};
  in_parallel(parts, [&](int part) {
    const Span rows = share_of({0, a.m}, part, parts);
    const Span entries{offset_of(a, rows.begin), offset_of(a, rows.end)};
    const T bound = static_cast<T>(limit);
    int own = 0;
    for (Index k = entries.begin; k < entries.end; ++k) own |= !(std::abs(a.values[k]) <= bound);
    for (Index i = rows.begin; a.columns && i < rows.end; ++i) {
      own |= row_flaws(a, i, last_rows.get() + part * a.n);
    }
    found |= own;
  });
  return found;
}

// results[matrix, slot] = sum_j s_j a_ij^2, where s_j counts column j's nonzeros in the block.
template <class T>
void cav_norms(const Job<T>& job, Workspace& space, Interrupt&) {
  const int parts = threads_for(offset_of(job, job.m) * job.count, space.threads());
  for (int part = 0; part < parts; ++part) space.scratch[part].touched.reserve<int>(job.n);
  in_parallel(parts, [&](int part) {
    int* counts = space.scratch[part].touched.reserve<int>(job.n);
    std::fill_n(counts, job.n, 0);
    const Span own = share_of({0, job.count * job.blocks}, part, parts);
    for (Index task = own.begin; task < own.end; ++task) {
      const Index matrix = task / job.blocks;
      const Span slots = slots_of(job, task % job.blocks);
      const auto for_block = [&](auto visit) {
        for (Index s = slots.begin; s < slots.end; ++s) {
          const Span row = entries_of(job, matrix, row_of(job, s));
          for (Index k = row.begin; k < row.end; ++k) {
            visit(s, counts[column_of(job, row, k)], static_cast<double>(job.values[k]));
          }
        }
      };
      double* norms = job.results + matrix * job.slots;
      for_block([](Index, int& count, double a) { count += a != 0; });
      for_block([&](Index s, int count, double a) { norms[s] += count * a * a; });
      for_block([](Index, int& count, double) { count = 0; });
    }
  });
}

// Gives each row the lowest colour that no earlier row with a common column has. A column keeps
// its colours as bits, `kWords` words at a time; rows that find none free wait for another round.
template <class T>
void colour_rows(const Csr<T>& a, int* colours) {
  constexpr int kWords = 8;
  std::vector<std::uint64_t> used(a.n * kWords);
  std::vector<Index> waiting(a.m), later;
  for (Index i = 0; i < a.m; ++i) waiting[i] = i;
  for (int base = 0; !waiting.empty(); base += 64 * kWords) {
    std::fill(used.begin(), used.end(), 0);
    for (const Index i : waiting) {
      const Span row = entries_of(a, 0, i);
      std::uint64_t taken[kWords] = {};
      for (Index k = row.begin; k < row.end; ++k) {
        for (int w = 0; w < kWords; ++w) taken[w] |= used[Index{a.columns[k]} * kWords + w];
      }
      int word = 0;
      while (word < kWords && !~taken[word]) ++word;
      if (word == kWords) {
        later.push_back(i);
        continue;
      }
      const int bit = __builtin_ctzll(~taken[word]);
      colours[i] = base + 64 * word + bit;
      for (Index k = row.begin; k < row.end; ++k) {
        used[Index{a.columns[k]} * kWords + word] |= std::uint64_t{1} << bit;
      }
    }
    waiting.swap(later);
    later.clear();
  }
}

// results[0] = 1 unless every block is banded for this many threads; see CpuJob.
template <class T>
void find_wide_bands(const CpuJob<T>& job, Workspace& space, Interrupt&) {
  const int parts = space.threads(), bands = 2 * parts;
  for (Scratch& scratch : space.scratch) scratch.touched.reserve<int>(job.n);
  std::atomic<bool> clash{false};
  in_parallel(parts, [&](int part) {
    // The last band to use each column. Those that would run together have consecutive numbers.
    int* last = space.scratch[part].touched.reserve<int>(job.n);
    std::fill_n(last, job.n, -1);
    const Span own = share_of({0, job.blocks}, part, parts);
    for (Index block = own.begin; block < own.end && !clash; ++block) {
      const int first = static_cast<int>((block - own.begin) * bands);
      bool found = false;
      for (const int round : {0, 1}) {
        const int base = first + round * parts;
        for (int thread = 0; thread < parts; ++thread) {
          const Span slots = share_of(slots_of(job, block), 2 * thread + round, bands);
          for (Index s = slots.begin; s < slots.end; ++s) {
            const Span row = entries_of(job, 0, row_of(job, s));
            for (Index k = row.begin; k < row.end; ++k) {
              int& user = last[job.columns[k]];
              found |= static_cast<unsigned>(user - base) < static_cast<unsigned>(thread);
              user = base + thread;
            }
          }
        }
      }
      if (found) clash = true;
    }
  });
  job.results[0] = clash;
}

}  // namespace gpuproj
