// Decides which of a pool's threads run, when one starts or retires, and when the pool has
// finished.
//
// There are `size` places, or fewer while the pace allows no more. A thread is in one of four
// states:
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
// it, fences, and reads `wants`. Whoever frees a place publishes `wants`, fences, and looks for
// work. One of the two sees the other, and recruits; a thread that recruits itself has cancelled
// its sleep. A look ends at the first work that it finds, so the recruit owes another.
//
// The crew has no thread of its own. What takes time is left to a thread that waits anyway, and a
// nudge asks one to look again:
//
//   A thread inherits its maker's priority, and cannot raise it. So outsiders start none.
//   A thread that would be idle reaps those that have ended, and takes no place meanwhile.
//   One blocked thread is the watcher, while the pace or a destructor needs one.
//   The pool has stalled when there is work, nobody runs and no thread can be started. If that
//   lasts for kGrace, the newest interruptible wait refuses itself, and then more without delay,
//   until some wait ends by itself or the work runs out.
//
// The pool has finished when it is closing, every thread is idle, there is no work, and nobody
// outside has a hold on it.

#ifndef PARLEY_POOL_INTERNAL_CREW_H_
#define PARLEY_POOL_INTERNAL_CREW_H_

#include <chrono>
#include <cstdint>
#include <mutex>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/linked_list.h"
#include "parley/base/internal/parking.h"
#include "parley/pool/internal/pace.h"
#include "parley/pool/internal/roster.h"

namespace parley::internal::pooling {

class Crew {
 public:
  // Only a spare retires. The guest is an outside thread that runs its own call.
  enum class Role : std::uint8_t { kRegular, kGuest, kSpare };

  struct Member : Linked<Member> {
    ThreadParker parker;
    Pace::Ticket ticket;
    Role role = Role::kRegular;
    // The rest is under the lock, as its links are.
    Atomic<std::uint32_t>* bell = nullptr;  // What it sleeps on while it is joining.
    const char* waits_for = "";
    bool is_idle = false;
    bool is_retiring = false;
    bool nudged = false;  // One of the parker's wake-ups, or of the bell's rings, is a nudge.
    bool times_stall = false;
    bool timed_out = false;  // Its last wait.
  };

  class Host {
   public:
    // What other threads could take now; it may stop at a `wanted` kind. If there is none, it has
    // seen every job whose pusher will not see what the caller wrote before its last fence.
    virtual Kinds work(Kinds wanted) noexcept = 0;
    virtual bool is_own_thread() const noexcept = 0;
    // Waits until the threads that have ended are gone.
    virtual void reap_threads() noexcept {}

    // The rest is called under the lock.
    virtual bool start_thread() noexcept = 0;
    // Its memory must stay until the next call of forget_dismissed(), when nobody is using it.
    virtual void dismiss(Member& member) noexcept = 0;
    virtual void forget_dismissed() noexcept = 0;

   protected:
    ~Host() = default;
  };

  Crew(Host& host, int size, int most_threads) noexcept
      : host_(host), size_(size), most_threads_(most_threads), pace_(size) {}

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
  // For a recruit that has found a job.
  void look_again() noexcept;

  // For a running thread, which has published its jobs.

  // Sleeps until there is work. Returns false if the pool has finished or the thread retires, and
  // the thread then calls leave(). That returns whether it was the last.
  bool rest(Member& member, bool has_jobs) noexcept;
  bool leave(Member& member) noexcept;
  WaitResult block(Member& member, const Parking& parking, bool has_forks) noexcept;
  // A nudge adds 2 to `bell`.
  void begin_join(Member& member, Atomic<std::uint32_t>& bell) noexcept;
  void end_join(Member& member) noexcept;
  // Relaxed: a hint for seat_guest().
  void count_searcher(int change) noexcept {
    searchers_.fetch_add(change, std::memory_order_relaxed);
  }

  // For a thread whose thread-locals have been destroyed. The next to rest reaps it.
  void note_ended_thread() noexcept;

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

  // If tasks stay blocked from now on, says once on standard error what they wait for.
  void expect_end() noexcept;
  // The same for those that have no thread. Returns false once either has been said.
  bool report_holds() noexcept;

  static constexpr std::chrono::seconds kReportAfter{3};

  bool is_running() noexcept;

  // No further job begins, and the pool never finishes.
  void halt() noexcept;

 private:
  using Guard = std::unique_lock<FutexLock>;

  static constexpr Kinds kSurplus = 4;
  static constexpr std::uint64_t kClosing = 1;
  static constexpr std::uint64_t kHold = 2;
  static constexpr std::chrono::milliseconds kGrace{250};
  static constexpr std::chrono::milliseconds kRetryAfter{10};
  static constexpr std::chrono::seconds kRetireAfter{1};

  using List = LinkedList<Member>;

  void recruit(Kinds kinds) noexcept;

  // The rest needs the lock. In crew.cc:
  void add_running(int change, Member* about_to_block = nullptr) noexcept;
  List& idle_like(const Member& member) noexcept {
    return member.role == Role::kSpare ? idle_spares_ : idle_regulars_;
  }
  bool has_idle() const noexcept { return !idle_regulars_.empty() || !idle_spares_.empty(); }
  Member* take_idle() noexcept;
  void wake_idle(Guard& guard) noexcept;
  bool add_thread() noexcept;
  bool has_work() noexcept { return host_.work(kForks | kTasks) != 0; }
  void finish_if_done() noexcept;

  // In blocked.cc:
  void nudge(Member& member) noexcept;
  bool delegate_start() noexcept;
  void appoint_watcher(Member* about_to_block) noexcept;
  void keep_watch(Guard& guard) noexcept;
  void report(Guard& guard) noexcept;
  void note_stall() noexcept;
  Deadline time_to_refuse(const Member& member) noexcept;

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
  int retiring_ = 0;  // They still count as threads.
  bool has_guest_ = false;
  bool has_dismissed_ = false;
  bool has_ended_threads_ = false;
  bool halted_ = false;
  bool finished_ = false;
  List idle_regulars_;
  List idle_spares_;
  List interruptible_;
  List uninterruptible_;
  List joiners_;
  Member* watcher_ = nullptr;
  Deadline stalled_since_ = kNever;
  // After the system had no thread to give, and until a task blocks. Forks ask for none meanwhile.
  Deadline start_failed_at_ = kNever;
  Deadline report_at_ = kNever;
  Pace pace_;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_CREW_H_
