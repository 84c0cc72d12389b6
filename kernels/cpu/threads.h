// The threads of one solve.
//
// Work is cut into parts, which threads claim one at a time, so nobody waits for a thread that has
// not started. Results depend on the parts alone, never on who runs them. That leaves the pool free
// to give all the parts to the calling thread while the machine is too busy for more.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "arguments.h"

namespace gpuproj {

using Clock = std::chrono::steady_clock;

// Lets Ctrl-C and the time limit into a long call: the calling thread asks now and then, and the
// others follow it.
class Interrupt {
 public:
  explicit Interrupt(bool (*ask)()) : ask_(ask) {}

  bool poll();
  // Looks at the clock for every 1024th value of a counter.
  GP_INLINE bool poll(Index counter) { return (counter & 1023) == 1023 && poll(); }
  bool raised() const { return raised_.load(std::memory_order_relaxed); }

 private:
  bool (*ask_)();
  const std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point asked_ = Clock::now();
  std::atomic<bool> raised_{false};
};

class Pool {
 public:
  explicit Pool(int threads);
  Pool(const Pool&) = delete;
  ~Pool();

  int threads() const { return threads_; }

  // Calls work(part, thread) for each part, on up to `team` threads, which it numbers from 0.
  // Once the interrupt is raised, parts may be skipped. `work` must not throw.
  template <class F>
  void run(Index parts, int team, Interrupt& interrupt, const F& work) {
    const auto call = [](const void* work, Index part, int thread) {
      (*static_cast<const F*>(work))(part, thread);
    };
    run({call, &work, parts, &interrupt}, team);
  }

 private:
  struct Round {
    void (*call)(const void* work, Index part, int thread);
    const void* work;
    Index parts;
    Interrupt* interrupt;
  };
  struct Shared;

  void run(const Round& round, int team);
  int start_helpers(int team);

  const int threads_;
  std::shared_ptr<Shared> shared_;  // with the helpers, which may outlive the pool for a moment
  int helpers_ = 0;
};

// The cores that this process may run on.
int usable_cores();

inline int threads_for(double entries, int threads) {
  return static_cast<int>(std::max(1.0, std::min<double>(entries / kEntriesPerThread, threads)));
}

inline Span share_of(Span all, Index part, Index parts) {
  return {all.begin + all.size() * part / parts, all.begin + all.size() * (part + 1) / parts};
}

}  // namespace gpuproj
