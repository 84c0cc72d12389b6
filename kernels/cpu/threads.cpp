#include "threads.h"

#include <pthread.h>
#include <time.h>
#include <unistd.h>

#include <algorithm>
#include <system_error>

#ifdef __linux__
#include <sched.h>
#endif

namespace gpuproj {
namespace {

using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;

constexpr auto kBetweenAsks = 50ms;
constexpr auto kLongestSpin = 250us;  // of a thread with nothing to do, before it sleeps

// Keeps the account of whether helpers pay. One that loses its core in the middle of a part makes
// the caller wait for a whole time slice, which can cost more than many rounds have saved. The
// account is the process's, so that a series of short solves need not learn it again and again.
class Account {
 public:
  bool allows_helpers() {
    const std::lock_guard lock(mutex_);
    return Clock::now() >= alone_until_;
  }

  void enter(Seconds saved, Seconds waited) {
    const std::lock_guard lock(mutex_);
    credit_ = std::min(credit_ + saved - waited, kMostCredit);
    if (credit_ == kMostCredit) rest_factor_ = kLeastRest;
    if (credit_ >= -kNegligible) return;
    // Working alone for many times the loss keeps the losses a small share of the whole.
    const Seconds rest = std::min(-credit_ * rest_factor_, kLongestRest);
    alone_until_ = Clock::now() + std::chrono::duration_cast<Clock::duration>(rest);
    rest_factor_ = std::min(2 * rest_factor_, kMostRest);
    credit_ = 0s;
  }

 private:
  static constexpr Seconds kMostCredit = 20ms, kNegligible = 500us, kLongestRest = 500ms;
  static constexpr double kLeastRest = 4, kMostRest = 64;

  std::mutex mutex_;
  Seconds credit_ = 0s;
  double rest_factor_ = kLeastRest;
  Clock::time_point alone_until_;
};

// A forked child gets a new one, since its copy of the mutex may be locked for ever.
Account* account = new Account;
const int forgets_on_fork = pthread_atfork(nullptr, nullptr, [] { account = new Account; });

// Which leaves out any time that the thread spent without a core.
Seconds cpu_time_of_this_thread() {
  timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return Seconds(now.tv_sec + 1e-9 * now.tv_nsec);
}

// Returns whether the condition came true in time.
template <class F>
bool spin_until(Clock::duration longest, F condition) {
  const Clock::time_point end = Clock::now() + longest;
  while (!condition()) {
    if (Clock::now() >= end) return false;
#ifdef __x86_64__
    for (int k = 0; k < 8; ++k) __builtin_ia32_pause();
#endif
  }
  return true;
}

}  // namespace

int usable_cores() {
#ifdef __linux__
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof cores, &cores) == 0) return CPU_COUNT(&cores);
#endif
  return std::max(1u, std::thread::hardware_concurrency());
}

bool Interrupt::poll() {
  if (std::this_thread::get_id() == caller_ && !raised() && Clock::now() - asked_ > kBetweenAsks) {
    raised_ = ask_();
    asked_ = Clock::now();
  }
  return raised();
}

struct Pool::Shared {
  // Each thread has a run of parts of its own, so that it meets the same data in every round.
  // When that is used up it takes from the others' runs.
  struct alignas(128) Run {
    std::atomic<Index> next{0};
    Index end = 0;
  };

  explicit Shared(int threads) : runs(threads) {}

  // Returns how many parts this thread ran.
  Index claim_parts(int thread) {
    Index count = 0;
    for (int k = 0; k < team; ++k) {
      Run& run = runs[(thread + k) % team];
      for (Index part; run.next < run.end && (part = run.next++) < run.end; ++count) {
        if (!round.interrupt->poll()) round.call(round.work, part, thread);
      }
    }
    return count;
  }

  // A helper's life. It reads a round only while it is counted inside, and the round is open.
  void help(int thread) {
    for (Index seen = 0;;) {
      const auto has_news = [&] { return opened != seen || is_closing; };
      if (!spin_until(spin, has_news)) {
        std::unique_lock lock(mutex);
        ++asleep;
        news.wait(lock, has_news);
        --asleep;
      }
      if (is_closing) return;
      seen = opened;
      ++inside;
      if (is_open && thread < team) claim_parts(thread);
      if (--inside == 0 && caller_sleeps) wake(emptied);
    }
  }

  void open(const Round& next, int threads) {
    round = next;
    team = threads;
    for (int thread = 0; thread < team; ++thread) {
      const Span parts = share_of({0, round.parts}, thread, team);
      runs[thread].next = parts.begin;
      runs[thread].end = parts.end;
    }
    is_open = true;
    ++opened;
    if (asleep > 0) wake(news);
  }

  // Once every part is claimed: waits for the helpers that are still at theirs.
  void close() {
    is_open = false;
    const auto is_empty = [&] { return inside == 0; };
    if (spin_until(spin, is_empty)) return;
    caller_sleeps = true;
    while (!is_empty()) {
      round.interrupt->poll();
      std::unique_lock lock(mutex);
      emptied.wait_for(lock, kBetweenAsks, is_empty);
    }
    caller_sleeps = false;
  }

  void wake(std::condition_variable& sleepers) {
    mutex.lock();  // so that nobody is between its last look and its sleep
    mutex.unlock();
    sleepers.notify_all();
  }

  Round round{};
  int team = 0;
  std::vector<Run> runs;
  Clock::duration spin{};
  const pid_t process = getpid();

  std::atomic<Index> opened{0};  // rounds so far
  std::atomic<int> inside{0}, asleep{0};
  std::atomic<bool> is_open{false}, is_closing{false}, caller_sleeps{false};
  std::mutex mutex;
  std::condition_variable news, emptied;
};

Pool::Pool(int threads) : threads_(threads) {}

Pool::~Pool() {
  if (!shared_ || shared_->process != getpid()) return;
  shared_->is_closing = true;
  shared_->wake(shared_->news);
}

// Returns the size of the team that there is.
int Pool::start_helpers(int team) {
  if (!shared_ || shared_->process != getpid()) {  // a forked child inherits no threads
    shared_ = std::make_shared<Shared>(threads_);
    // With more threads than cores, one that spins only keeps another from its work.
    if (threads_ <= usable_cores()) shared_->spin = kLongestSpin;
    helpers_ = 0;
  }
  try {
    for (; helpers_ + 1 < team; ++helpers_) {
      std::thread([shared = shared_, thread = helpers_ + 1] { shared->help(thread); }).detach();
    }
  } catch (const std::system_error&) {  // the system allows no more
  }
  return std::min(team, helpers_ + 1);
}

void Pool::run(const Round& round, int team) {
  team = static_cast<int>(std::min<Index>({team, threads_, round.parts}));
  if (team <= 1 || !account->allows_helpers()) {
    for (Index part = 0; part < round.parts && !round.interrupt->poll(); ++part) {
      round.call(round.work, part, 0);
    }
    return;
  }
  team = start_helpers(team);
  shared_->open(round, team);
  const Seconds cpu_before = cpu_time_of_this_thread();
  const Index own_parts = shared_->claim_parts(0);
  const Seconds worked = cpu_time_of_this_thread() - cpu_before;
  const Clock::time_point idle_from = Clock::now();
  shared_->close();
  // If the helpers took every part, there is nothing to compare with.
  if (own_parts == 0) return;
  account->enter(worked / own_parts * (round.parts - own_parts), Clock::now() - idle_from);
}

}  // namespace gpuproj
