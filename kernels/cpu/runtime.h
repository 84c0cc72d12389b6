// Working memory, and the threads that share one piece of work.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "threads.h"

// For the hot loops: each is a function of its own, with everything that it calls written in.
#ifdef __SANITIZE_ADDRESS__
#define GP_HOT
#else
#define GP_HOT __attribute__((flatten, noinline))
#endif

namespace gpuproj {

constexpr Index kCacheLine = 64;

// Uninitialised, aligned memory that only grows.
class Buffer {
 public:
  // Huge pages spare the TLB, which reads all over a large buffer would exhaust. They are taken
  // whole, so they are not for a buffer of which little may be used.
  enum Pages { kSmallPages, kHugePages };

  template <class T>
  T* reserve(Index count, Pages pages = kSmallPages) {
    constexpr size_t kHugePage = 2 << 20;
    const size_t bytes = count * sizeof(T) + 1;
    if (bytes > bytes_) {
      const bool is_huge = pages == kHugePages && bytes >= kHugePage / 4;
      const size_t alignment = is_huge ? kHugePage : 2 * kCacheLine;
      const size_t rounded = (bytes + alignment - 1) / alignment * alignment;
      memory_.reset();
      bytes_ = 0;
      memory_.reset(std::aligned_alloc(alignment, rounded));
      if (!memory_) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
      if (is_huge) madvise(memory_.get(), rounded, MADV_HUGEPAGE);
#endif
      bytes_ = rounded;
    }
    return static_cast<T*>(memory_.get());
  }

 private:
  struct Free {
    void operator()(void* memory) const { std::free(memory); }
  };
  std::unique_ptr<void, Free> memory_;
  size_t bytes_ = 0;
};

// One thread's buffers. They are reserved before the threads start, where a throw is safe.
struct Scratch {
  Buffer cells, places, limits, box, momentum, values, ranking, touched, marks, strings;
};

// Kept for the length of a solve, so that its sweeps allocate nothing.
struct Workspace {
  explicit Workspace(int threads) : pool(threads), scratch(threads) {}
  Workspace(const Workspace&) = delete;
  int threads() const { return pool.threads(); }

  Pool pool;
  std::vector<Scratch> scratch;
};

struct Team {
  Pool& pool;
  Scratch* scratch;  // of each of its threads
  int size;
  Interrupt& interrupt;

  // Calls work(part, thread) for each part.
  template <class F>
  void run(Index parts, const F& work) const {
    parts == 1 ? work(0, 0) : pool.run(parts, size, interrupt, work);
  }

  // Calls work(span, part) on a span for each thread, or on fewer if there is little to do.
  template <class F>
  void split(Index items, Index work_each, const F& work) const {
    const int parts = threads_for(1.0 * items * work_each, size);
    run(parts, [&](Index part, int) { work(share_of({0, items}, part, parts), part); });
  }
};

inline Team team_for(double entries, Workspace& space, Interrupt& interrupt) {
  return {space.pool, space.scratch.data(), threads_for(entries, space.threads()), interrupt};
}

// How many threads may each have a buffer of their own. Two always may; more only while the buffers
// stay within a 32nd of the matrix, so that memory does not grow with the cores.
template <class T>
int most_with_own(const Csr<T>& a, Index bytes_each) {
  const Index matrix_bytes = offset_of(a, a.m) * (sizeof(T) + sizeof(int));
  return static_cast<int>(std::clamp<Index>(matrix_bytes / 32 / (bytes_each + 1), 2, 1 << 20));
}

}  // namespace gpuproj
