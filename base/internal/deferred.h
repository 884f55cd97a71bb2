// Runs callbacks and resumes coroutines. They nest a few levels deep and then run one after
// another, so that a chain of any length in which each sets off the next needs a bounded stack.

#ifndef PARLEY_BASE_INTERNAL_DEFERRED_H_
#define PARLEY_BASE_INTERNAL_DEFERRED_H_

#include <utility>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

class DeferredJob {
 public:
  virtual void run() noexcept = 0;

  DeferredJob* next_deferred = nullptr;

 protected:
  ~DeferredJob() = default;
};

// One for each thread or fiber.
struct PARLEY_SHARED DeferredJobs {
  static constexpr int kMostNested = kModel ? 1 : 8;

  void push(DeferredJob& job) noexcept {
    job.next_deferred = nullptr;
    (first == nullptr ? first : last->next_deferred) = &job;
    last = &job;
  }

  // Oldest first. A job does not see its successors here, only what it has itself put off.
  void run_all() noexcept {
    ++depth;
    for (DeferredJob* next = nullptr; first != nullptr || next != nullptr;) {
      if (first != nullptr) {
        last->next_deferred = next;
        next = std::exchange(first, nullptr);
      }
      std::exchange(next, next->next_deferred)->run();
    }
    --depth;
  }

  DeferredJob* first = nullptr;
  DeferredJob* last = nullptr;
  int holds = 0;
  int depth = 0;
};

// While one lives, jobs wait.
class HoldJobs {
 public:
  HoldJobs() noexcept { ++per_thread<DeferredJobs>().holds; }
  HoldJobs(const HoldJobs&) = delete;
  HoldJobs& operator=(const HoldJobs&) = delete;
  ~HoldJobs() {
    DeferredJobs& jobs = per_thread<DeferredJobs>();
    if (--jobs.holds == 0 && jobs.first != nullptr && jobs.depth < DeferredJobs::kMostNested) {
      jobs.run_all();
    }
  }
};

// Runs `job` now, unless jobs are held or deeply nested.
inline void run_soon(DeferredJob& job) noexcept {
  const HoldJobs hold;
  per_thread<DeferredJobs>().push(job);
}

// Whoever is about to block calls this, since it may be waiting for a job that it has put off.
inline void run_deferred_jobs() noexcept {
  if (per_thread<DeferredJobs>().first != nullptr) per_thread<DeferredJobs>().run_all();
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_DEFERRED_H_
