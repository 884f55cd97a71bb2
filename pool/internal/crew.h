// Decides which of a pool's threads run, when another is started, and when the pool has finished.
//
// There are `size` places. A thread is in one of four states:
//
//   running   it has a place, and runs a job or looks for one
//   idle      it sleeps, and has no task
//   blocked   its task waits in the parking seam
//   joining   its task sleeps until a stolen fork is done
//
// A wait that ends makes its thread run at once, so there can be a surplus, which goes idle between
// jobs. Work fills a free place with an idle thread, or else with a new one. The forks of a running
// thread get no new thread in the place of a joiner, so that fork-join alone never starts any.
//
// Sleeping is Vyukov's two-phase protocol, as in Taskflow and Parabs. Whoever adds work publishes
// it, fences, and reads `wants`. Whoever leaves a place publishes `wants`, fences, and looks for
// work. One of the two sees the other, and recruits; a thread that recruits itself has cancelled
// its sleep.
//
// The pool has stalled when there is work, nobody runs and no thread can be started. If that lasts
// for kGrace, the newest interruptible wait is refused, and then more without delay, until some
// wait ends by itself or the work runs out.
//
// The pool has finished when it is closing, every thread is idle, there is no work, and nobody
// outside has a hold on it.

#ifndef PARLEY_POOL_INTERNAL_CREW_H_
#define PARLEY_POOL_INTERNAL_CREW_H_

#include <chrono>
#include <cstdint>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/parking.h"

namespace parley::internal::pooling {

// Kinds of work, as bits. The forks of a blocked thread count as tasks.
using Kinds = unsigned;
inline constexpr Kinds kForks = 1;
inline constexpr Kinds kTasks = 2;

class Crew {
 public:
  struct Member {
    ThreadParker parker;
    // The rest is under the lock.
    Member* older = nullptr;
    Member* newer = nullptr;
    bool nudged = false;  // One of the parker's wake-ups only asks it to look for a stall.
  };

  class Host {
   public:
    // What other threads could take now.
    virtual Kinds work() noexcept = 0;
    // After this fence, work() sees every job whose pusher will not see `wants`.
    virtual void fence_pushers() noexcept = 0;
    // Called under the lock.
    virtual bool start_thread() noexcept = 0;

   protected:
    ~Host() = default;
  };

  Crew(Host& host, int size, int most_threads) noexcept
      : host_(host), size_(size), most_threads_(most_threads) {}

  // Starts a thread for each place. Returns false if it cannot.
  bool open() noexcept;

  // Relaxed: the callers' fences order it, and recruit() checks again under the lock.
  bool wants(Kinds kinds) const noexcept {
    return (wants_.load(std::memory_order_relaxed) & kinds) != 0;
  }
  bool has_surplus() const noexcept { return wants(kSurplus); }

  // For whoever has added work and fenced.
  void offer(Kinds kinds) noexcept {
    if (wants(kinds)) recruit(kinds);
  }

  // For a running thread, which has published its jobs.

  // Sleeps until there is work. Returns false if the pool has finished instead.
  bool rest(Member& member) noexcept;
  WaitResult block(Member& member, const Parking& parking) noexcept;
  void begin_join() noexcept;
  void end_join() noexcept;
  // Relaxed: a hint for seat_guest().
  void count_searcher(int change) noexcept {
    searchers_.fetch_add(change, std::memory_order_relaxed);
  }

  // One outside thread at a time, which has a hold, may run in a place that nobody is using.
  bool seat_guest() noexcept;
  void unseat_guest() noexcept;

  // A hold keeps the pool from finishing. try_hold() fails once it is closing; hold() is for a
  // thread that has a hold or a task already, and is relaxed since it hands nothing over. The pool
  // may be gone before release() returns.
  bool try_hold() noexcept;
  void hold() noexcept { holds_.fetch_add(kHold, std::memory_order_relaxed); }
  void release() noexcept;

  void close() noexcept;

 private:
  static constexpr Kinds kSurplus = 4;
  static constexpr std::uint64_t kClosing = 1;
  static constexpr std::uint64_t kHold = 2;
  static constexpr std::chrono::milliseconds kGrace{250};

  struct List {
    void push(Member& member) noexcept;
    void remove(Member& member) noexcept;

    Member* newest = nullptr;
  };

  void recruit(Kinds kinds) noexcept;
  void look_again() noexcept;

  // These need the lock.
  void add_running(int change) noexcept;
  bool add_thread() noexcept;
  void note_stall() noexcept;
  Deadline time_to_refuse() noexcept;
  void finish_if_done() noexcept;

  Host& host_;
  const int size_;
  const int most_threads_;
  Atomic<Kinds> wants_{0};

  alignas(kCacheLine) Atomic<int> searchers_{0};
  Atomic<std::uint64_t> holds_{0};
  FutexLock lock_;
  Plain<int> running_ = 0;
  int blocked_ = 0;
  int joining_ = 0;
  int threads_ = 0;
  List idle_;
  List interruptible_;
  Deadline stalled_since_ = kNever;
  bool has_guest_ = false;
  bool finished_ = false;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_CREW_H_
