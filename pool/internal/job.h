// What a worker runs: a task, or the second function of a fork-join call, which is called a fork.

#ifndef PARLEY_POOL_INTERNAL_JOB_H_
#define PARLEY_POOL_INTERNAL_JOB_H_

#include <cstdint>
#include <exception>
#include <memory>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/outcome.h"

namespace parley::internal::pooling {

class Worker;

inline constexpr const char* kThreadEnded =
    "pthread_exit or pthread_cancel ended the thread of a task";

class Job {
 public:
  // Both are for whoever has taken the job from a queue. Only the end of the thread unwinds run(),
  // and the job has then failed.
  virtual void run(Worker& worker) = 0;
  // Lets go of a task that has been run or cancelled while it was queued. Returns whether it did.
  virtual bool discard_if_spent() noexcept { return false; }

  // The sync_wait() or the group that cannot end before this has run, or null.
  virtual const void* root() const noexcept { return nullptr; }

  Job* link;  // For JobDeque.

 protected:
  ~Job() = default;
};

// It lives on its owner's stack. Only a thief calls run(); the owner calls the function itself.
class Fork : public Job {
 public:
  void run(Worker& thief) final;

  // Acquire pairs with run(): the function's effects, or that the thief had no forks of its own.
  bool done() const noexcept { return state_.load(std::memory_order_acquire) == kDone; }
  Worker* thief() const noexcept {
    const std::uintptr_t state = state_.load(std::memory_order_acquire);
    return state == kDone ? nullptr : reinterpret_cast<Worker*>(state);  // NOLINT(*-int-to-ptr)
  }

  // Once, when it is done.
  std::exception_ptr take_exception() noexcept {
    std::exception_ptr taken = std::move(exception_);
    std::destroy_at(&exception_);
    return taken;
  }

 protected:
  Fork() noexcept {}
  ~Fork() {}

 private:
  static constexpr std::uintptr_t kDone = 1;

  virtual void call() = 0;

  Atomic<std::uintptr_t> state_{0};  // Then the thief, and then kDone.
  union {
    std::exception_ptr exception_;  // Made by the thief, so that other forks do not pay for it.
  };
};

template <typename Function>
class ForkOf final : public Fork {
 public:
  explicit ForkOf(Function& function) noexcept : function_(function) {}

 private:
  void call() override { function_(); }

  Function& function_;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_JOB_H_
