// What pool.h knows of coroutines. It does not declare parley::Task, since many programs have a
// Task of their own.

#ifndef PARLEY_POOL_INTERNAL_SCHEDULING_H_
#define PARLEY_POOL_INTERNAL_SCHEDULING_H_

#include <concepts>
#include <coroutine>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/pool/internal/job.h"

namespace parley::internal::pooling {
class Scheduler;
}  // namespace parley::internal::pooling

namespace parley::internal::tasks {

class Frame;

template <typename T>
inline constexpr bool kIsTask = false;

template <typename Function, typename... Args>
concept ReturnsTask = kIsTask<std::invoke_result_t<Function&, Args...>>;

template <typename Function>
concept MakesTask = kIsTask<Function> || ReturnsTask<Function>;

// For a call that would hand the Task back without running it.
template <typename Result>
constexpr void refuse_task() {
  static_assert(!kIsTask<Result>,
                "parley: this call would not run the Task that its function returns. Use "
                "pool.async(), or let the function call sync_wait().");
}

// In launch.h.
template <typename Function>
struct Launcher;

// An absl::Status that draws no warning if it is ignored.
class Scheduled {
 public:
  explicit Scheduled(absl::Status status) noexcept : status_(std::move(status)) {}

  bool ok() const noexcept { return status_.ok(); }
  absl::StatusCode code() const noexcept { return status_.code(); }
  operator absl::Status() const { return status_; }

 private:
  absl::Status status_;
};

class Scheduling final : private pooling::Job {
 public:
  explicit Scheduling(pooling::Scheduler* scheduler) noexcept : scheduler_(scheduler) {}

  static bool await_ready() noexcept { return false; }

  template <typename P>
  bool await_suspend(std::coroutine_handle<P> coroutine) {
    if constexpr (requires { typename P::Hosted; }) {
      return move(coroutine.promise());
    } else {
      return submit(coroutine);
    }
  }

  Scheduled await_resume() noexcept { return Scheduled(std::move(refusal_)); }

 private:
  // After true, the coroutine may have destroyed this.
  bool move(Frame& frame);
  bool submit(std::coroutine_handle<> coroutine);

  void run(pooling::Worker& /*worker*/) override { coroutine_.resume(); }

  pooling::Scheduler* scheduler_;
  std::coroutine_handle<> coroutine_;
  absl::Status refusal_;
};

}  // namespace parley::internal::tasks

#endif  // PARLEY_POOL_INTERNAL_SCHEDULING_H_
