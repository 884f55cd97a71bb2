// The one way to put work off, and so the one bound on recursion. Jobs nest a few levels deep and
// then run one after another, so that a chain of any length in which each sets off the next needs a
// bounded stack. Either way the outermost call returns with every job done.
//
// Each stack has two queues of them, so that a destructor inside a long chain of callbacks still
// does its work before it returns:
//
//   run_soon()      callbacks and coroutines, which a wake-up sets off
//   run_cleanup()   the destruction of values that may own more of their kind

#ifndef PARLEY_BASE_INTERNAL_DEFERRED_H_
#define PARLEY_BASE_INTERNAL_DEFERRED_H_

#include <cstdint>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/stack_state.h"

namespace parley::internal {

struct DeferredJob {
  void (*run)(DeferredJob& job) noexcept;
  DeferredJob* next_job = nullptr;
};

inline constexpr std::uint16_t kMostNestedCallbacks = kModel ? 1 : 8;
inline constexpr std::uint16_t kMostNestedCleanups = kModel ? 1 : 32;

// Runs `first`, if there is one, and then the queue.
void run_jobs(JobQueue& queue, DeferredJob* first) noexcept;

inline void run_or_queue(JobQueue& queue, std::uint16_t most_nested, DeferredJob& job) noexcept {
  if (queue.holds == 0 && queue.depth < most_nested) return run_jobs(queue, &job);
  job.next_job = queue.last != nullptr ? std::exchange(queue.last->next_job, &job) : &job;
  queue.last = &job;
}

// Each runs `job` now, unless jobs of its kind are held or deeply nested.
inline void run_soon(DeferredJob& job) noexcept {
  run_or_queue(per_thread<StackState>().callbacks, kMostNestedCallbacks, job);
}
inline void run_cleanup(DeferredJob& job) noexcept {
  run_or_queue(per_thread<StackState>().cleanups, kMostNestedCleanups, job);
}

// Keeps callbacks and coroutines back, since they may end the very handle that woke them. A public
// call either wakes others as the last thing that it does, or has one of these around all of it.
class HoldJobs {
 public:
  HoldJobs() noexcept { ++per_thread<StackState>().callbacks.holds; }
  HoldJobs(const HoldJobs&) = delete;
  HoldJobs& operator=(const HoldJobs&) = delete;
  ~HoldJobs() {
    JobQueue& jobs = per_thread<StackState>().callbacks;
    if (--jobs.holds == 0 && jobs.last != nullptr && jobs.depth < kMostNestedCallbacks) {
      run_jobs(jobs, nullptr);
    }
  }
};

void run_jobs_before_blocking() noexcept;

inline bool has_deferred_jobs() noexcept {
  const StackState& stack = per_thread<StackState>();
  return stack.callbacks.last != nullptr || stack.cleanups.last != nullptr;
}

// Whoever is about to block calls this, since it may be waiting for a job that it has put off.
inline void run_deferred_jobs() noexcept {
  if (has_deferred_jobs()) [[unlikely]] {
    run_jobs_before_blocking();
  }
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_DEFERRED_H_
