// Threads, interruption and working memory.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdlib>
#include <memory>
#include <new>
#include <vector>

#ifdef _OPENMP
#include <omp.h>
#endif
#ifdef __linux__
#include <sys/mman.h>
#endif

#include "arguments.h"

// For the hot loops. In a file this large the compiler stops inlining, even their lambdas.
#ifdef __SANITIZE_ADDRESS__
#define GP_FLAT
#else
#define GP_FLAT __attribute__((flatten))
#endif

namespace gpuproj {

inline int threads_for(Index entries, int threads) {
  return static_cast<int>(std::clamp<Index>(entries / kEntriesPerThread, 1, threads));
}

// Calls work(0) to work(parts - 1) in parallel. Results depend on `parts` alone, however many
// threads the runtime grants.
template <class F>
void in_parallel(int parts, F work) {
  if (parts == 1) return work(0);
#pragma omp parallel for num_threads(parts) schedule(static, 1)
  for (int part = 0; part < parts; ++part) work(part);
}

inline Span share_of(Span all, int part, int parts) {
  return {all.begin + all.size() * part / parts, all.begin + all.size() * (part + 1) / parts};
}

// Lets Ctrl-C and the time limit into a long call: the calling thread asks now and then, and the
// others follow it.
class Interrupt {
 public:
  explicit Interrupt(bool (*ask)()) : ask_(ask), asked_(Clock::now()) {}

  bool poll() {
#ifdef _OPENMP
    if (omp_get_thread_num() != 0) return raised();
#endif
    if (!raised() && Clock::now() - asked_ > std::chrono::milliseconds(50)) {
      raised_ = ask_();
      asked_ = Clock::now();
    }
    return raised();
  }

  // Looks at the clock for every 1024th value of a counter.
  GP_INLINE bool poll(Index counter) { return counter % 1024 == 1023 && poll(); }

  bool raised() const { return raised_.load(std::memory_order_relaxed); }

 private:
  using Clock = std::chrono::steady_clock;
  bool (*ask_)();
  Clock::time_point asked_;
  std::atomic<bool> raised_{false};
};

// Uninitialised, aligned memory that only grows.
class Buffer {
 public:
  template <class T>
  T* reserve(Index count) {
    const size_t bytes = count * sizeof(T) + 1;
    if (bytes > bytes_) {
      // Huge pages spare the TLB, which a ray through a large image would exhaust.
      constexpr size_t kHugePage = 2 << 20;
      const size_t alignment = bytes >= kHugePage / 8 ? kHugePage : 128;
      const size_t rounded = (bytes + alignment - 1) / alignment * alignment;
      void* memory = std::aligned_alloc(alignment, rounded);
      if (!memory) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
      if (alignment == kHugePage) madvise(memory, rounded, MADV_HUGEPAGE);
#endif
      memory_.reset(memory);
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
  Buffer cells, sums, places, readings, ranking, touched, marks, strings;
};

// Kept for the length of a solve, so that its sweeps allocate nothing.
struct Workspace {
  explicit Workspace(int threads) : scratch(threads) {}
  Workspace(const Workspace&) = delete;
  int threads() const { return static_cast<int>(scratch.size()); }
  std::vector<Scratch> scratch;
};

}  // namespace gpuproj
