// Runs callbacks and resumes coroutines one after another instead of inside each other, so that a
// chain of any length in which each sets off the next needs a bounded stack.

#ifndef PARLEY_BASE_INTERNAL_DEFERRED_H_
#define PARLEY_BASE_INTERNAL_DEFERRED_H_

#include <utility>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

struct PARLEY_SHARED DeferredJobs;

class DeferredJob {
 public:
  virtual void run() noexcept = 0;

 protected:
  ~DeferredJob() = default;

 private:
  friend struct DeferredJobs;

  DeferredJob* next_job_ = nullptr;
};

// One for each thread or fiber.
struct PARLEY_SHARED DeferredJobs {
  void push(DeferredJob& job) noexcept {
    job.next_job_ = nullptr;
    (first == nullptr ? first : last->next_job_) = &job;
    last = &job;
  }
  void run_all() noexcept {
    while (first != nullptr) std::exchange(first, first->next_job_)->run();
  }

  DeferredJob* first = nullptr;
  DeferredJob* last = nullptr;
  bool held = false;
};

// While one lives, jobs wait. The outermost runs them, oldest first, when it ends.
class HoldJobs {
 public:
  HoldJobs() noexcept : nested_(std::exchange(per_thread<DeferredJobs>().held, true)) {}
  HoldJobs(const HoldJobs&) = delete;
  HoldJobs& operator=(const HoldJobs&) = delete;
  ~HoldJobs() {
    if (nested_) return;
    per_thread<DeferredJobs>().run_all();
    per_thread<DeferredJobs>().held = false;
  }

 private:
  bool nested_;
};

// Runs `job` now, or if another is running on this thread, after it.
inline void run_soon(DeferredJob& job) noexcept {
  const HoldJobs hold;
  per_thread<DeferredJobs>().push(job);
}

// A job that is about to block calls this, since it may be waiting for one of the others.
inline void run_deferred_jobs() noexcept { per_thread<DeferredJobs>().run_all(); }

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_DEFERRED_H_
