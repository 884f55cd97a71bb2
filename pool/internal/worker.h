// One thread of a pool: its jobs, how it finds more, and how its task waits.
//
// A waiting task's thread runs only jobs that the task cannot go on without, so nothing is ever
// buried under a job that waits for it. For a stolen fork, those are the thief's forks for as long
// as it is not done, since a thief starts with none (Wagner and Calder's leapfrogging).
//
// After each push the owner reads its attention, which other threads raise; see roster.h.
//
//   Public deques   It means "fence, and see whether anybody sleeps". The owner lowers it after a
//                   long quiet run, and whoever raises it again pays for a heavy fence.
//   Private deques  It is the steal request. The owner answers by making the older half of its jobs
//                   public, so a thief need not wait for the answer, and may sleep. The request
//                   stands until there is a job to give, and for as long as anybody sleeps.

#ifndef PARLEY_POOL_INTERNAL_WORKER_H_
#define PARLEY_POOL_INTERNAL_WORKER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "absl/functional/function_ref.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/parking.h"
#include "parley/base/internal/spin.h"
#include "parley/pool/internal/crew.h"
#include "parley/pool/internal/job.h"
#include "parley/pool/internal/job_deque.h"
#include "parley/pool/internal/roster.h"

namespace parley::internal::pooling {

class Scheduler;

// What the calling thread works for.
struct PARLEY_SHARED Seat {
  Scheduler* scheduler = nullptr;
  Worker* worker = nullptr;
};

// The scheduler's own wait, for memory or for a thread that is halfway through a step. It ends in
// naps of the thread itself, since the caller may be inside its parker.
class InnerWait {
 public:
  void pause() noexcept {
    Parker* const parker = install_parker(nullptr);
    spin_.pause();
    install_parker(parker);
  }

 private:
  SpinWait spin_;
};

class Worker final : public Parker, public Roster::Entry, public Crew::Member {
 public:
  explicit Worker(Scheduler& scheduler);

  // The caller's worker in that pool. Null outside it, and in a fiber, which must suspend its own
  // way.
  PARLEY_ALWAYS_INLINE static Worker* in(const Scheduler* scheduler) noexcept {
    const Seat& seat = per_thread<Seat>();
    const bool own = seat.scheduler == scheduler &&
                     per_thread<StackState>().parker == static_cast<Parker*>(seat.worker);
    return own ? seat.worker : nullptr;
  }

  Scheduler& scheduler() const noexcept { return scheduler_; }

  // Regulars come first, then the guest, and then the spares.
  int index() const noexcept { return index_; }
  void assign(int index) noexcept;

  // Makes the calling thread, which has so much stack, this worker while it runs `body`.
  void occupy(std::size_t stack_left, absl::FunctionRef<void()> body);

  // For the owner.

  // Runs jobs until the pool has finished, or this thread retires.
  void serve();

  template <typename Left, typename Right>
  PARLEY_ALWAYS_INLINE void fork_join(Left& left, Right& right) {
    ForkOf<Right> fork(right);
    push_fork(fork);
#ifdef __cpp_exceptions
    try {
      left();
    } catch (...) {
      abandon(fork);
      throw;
    }
#else
    left();
#endif
    if (take_back_fork()) [[likely]] {
      right();
    } else {
      join(fork);
    }
  }

  // Answers any request, and returns whether a thief would still find one of its forks.
  bool has_forks_on_offer() noexcept;

  PARLEY_ALWAYS_INLINE void push_task(Job& task) noexcept {
    const auto push_public = [&]() PARLEY_INLINE_LAMBDA { return tasks_.push_public(&task), true; };
    if (private_ || tasks_.has_private() || !catch_all(push_public, [] { return false; })) {
      tasks_.push_private(&task);
      if (!private_) tasks_.publish_all();
    }
    poll(kTasks);
  }

  // Returns false unless it is the newest of its tasks.
  PARLEY_ALWAYS_INLINE bool take_back_task(Job& task) noexcept {
    Job* const newest = tasks_.pop();
    if (newest == &task) [[likely]] {
      if (private_) poll(0);
      return true;
    }
    if (newest != nullptr) push_task(*newest);
    return false;
  }

  // Whether a job is queued that would be this thread's to run.
  bool sees_queued_work() const noexcept;

  // For a task that may not give up its wait, in a pool that has stalled. Runs a queued job that
  // has this root, and returns whether there was one.
  bool run_job_of(const void* root);

  // The task has been claimed without being taken from its queue. This keeps such from piling up.
  void note_spent(Job& task) noexcept;

  // Whether a job that it ran now would have half of a pool thread's stack.
  bool has_stack_to_help() const noexcept;

  // For anyone.

  Job* steal() noexcept;
  Kinds work() const noexcept override;

  void wake() noexcept override { parker.wake(); }
  bool linger(Waiting& event, Deadline deadline, const std::stop_token& stop) noexcept override;
  WaitResult park(const Parking& parking) noexcept override;
  WaitResult refusal() const noexcept override {
    return refused_ ? WaitResult::kExhausted : WaitResult::kReady;
  }
  void await_wake() noexcept override { parker.await_wake(); }

 private:
  friend class Fork;

  // The fences of so many pushes cost several times as much as one heavy fence.
  static constexpr unsigned kQuietPushes = kModel ? 1 : 8192;
  static constexpr std::size_t kFewestToSweep = kModel ? 1 : 64;
  static constexpr int kHintsBeforeHelping = kModel ? 0 : 64;
  static constexpr int kRoundsOfJoining = kModel ? 1 : 10;
  static constexpr std::uint32_t kListening = 1;

  PARLEY_ALWAYS_INLINE void poll(Kinds pushed) noexcept {
    if (must_attend()) [[unlikely]] {
      attend(pushed);
    }
  }

  PARLEY_ALWAYS_INLINE void push_fork(Fork& fork) {
    private_ ? forks_.push_private(&fork) : forks_.push_public(&fork);
    poll(kForks);
  }

  // Forks nest, so the newest is the caller's, unless all have been stolen.
  PARLEY_ALWAYS_INLINE bool take_back_fork() noexcept {
    if (forks_.pop_private() == nullptr) return forks_.drop_public();
    poll(0);
    return true;
  }

  // In worker.cc.
  void attend(Kinds pushed) noexcept;
  bool announce(Kinds kinds) noexcept;
  void lower_attention() noexcept;
  bool publish_all() noexcept;
  Job* find_job() noexcept;
  Job* steal_from_any(bool only_blocked) noexcept;
  Job* look_a_while() noexcept;
  Job* search(bool was_recruited) noexcept;
  void sweep() noexcept;
  bool only_cancelled_tasks_were_queued() noexcept;

  // In join.cc.
  void join(Fork& fork);
  void abandon(Fork& fork) noexcept;
  void await_unwinding(Fork& fork) noexcept;
  void await(Fork& fork, bool helps);
  bool sleep_beside(Worker& thief, const Fork& fork, bool helps) noexcept;
  bool ring_bell() noexcept;

  Scheduler& scheduler_;
  Crew& crew_;
  Roster& roster_;
  const bool private_;
  const bool fifo_;
  bool refused_ = false;  // The last park().
  unsigned quiet_pushes_ = 0;
  unsigned jobs_found_ = 0;
  std::size_t spent_ = 0;
  std::size_t sweep_at_ = kFewestToSweep;
  std::uintptr_t stack_floor_ = 0;
  int index_ = 0;
  Deadline busy_since_;
  std::chrono::nanoseconds time_to_look_{0};

  JobDeque forks_;
  JobDeque tasks_;

  alignas(kCacheLine) Atomic<bool> blocked_{false};
  // Those whose forks it has stolen sleep on this. They set kListening, and the owner adds one.
  Atomic<std::uint32_t> bell_{0};
};

// A wait that cannot fail, for the jobs of `root`. If the caller's pool stalls, the caller runs
// those. If that is not enough it calls `give_up`, which makes them end.
void outlast(WaitSource& source, const void* root, absl::FunctionRef<void()> give_up);

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_WORKER_H_
