// What a Task can wait for besides channels, as Selectables. Locks have no decline(), since a Task
// is never destroyed while it waits.

#ifndef PARLEY_POOL_INTERNAL_TASK_CALLS_H_
#define PARLEY_POOL_INTERNAL_TASK_CALLS_H_

#include <concepts>
#include <mutex>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/channels/internal/awaitable.h"
#include "parley/pool/future.h"
#include "parley/sync/internal/acquiring.h"
#include "parley/sync/internal/locking.h"

namespace parley::internal::tasks {

// Awaiting it waits until `source` is ready.
class Until final : public WhenReady {
 public:
  explicit Until(WaitSource& of) noexcept : of_(&of) {}

 private:
  WaitSource* source() override { return of_; }

  WaitSource* of_;
};

template <typename Call>
auto in_task(Call call, Wait wait = {}) {
  return Awaitable(OwnExecutor(), std::move(call), std::move(wait));
}

// A duration counts from the first look, and so by the clock of whoever awaits it.
class Sleep final : public Eventless {
 public:
  explicit Sleep(Wait time) noexcept : time_(std::move(time)) {}

  Deadline due() const noexcept override { return (time_ = time_.from_now()).deadline(); }
  const char* what() const noexcept override { return "a time"; }

 private:
  mutable Wait time_;
};

// The source is made at the first attempt, after which this does not move.
template <typename Source, typename Lock>
class LockCall : public Selectable {
 public:
  explicit LockCall(Lock& lock) noexcept : lock_(lock) {}
  LockCall(LockCall&& from) noexcept : lock_(from.lock_) {}

  bool attempt() final {
    if (!source_) source_.emplace(lock_);
    return source_->attempt();
  }
  bool ready() noexcept final { return source_->ready(); }
  void arm(Waker& waker) noexcept final { source_->arm(waker); }
  int disarm(Waker& waker) noexcept final { return source_->disarm(waker); }
  const char* what() const noexcept final { return source_->what(); }

 protected:
  ~LockCall() = default;

  Lock& lock_;
  std::optional<Source> source_;
};

struct MutexCall final : LockCall<Locking, Mutex> {
  using Result = absl::StatusOr<std::unique_lock<Mutex>>;
  using LockCall::LockCall;

  Result finish() { return std::unique_lock(lock_, std::adopt_lock); }
};

struct SemaphoreCall final : LockCall<Acquiring, Semaphore> {
  using Result = absl::Status;
  using LockCall::LockCall;

  Result finish() {
    source_->finish();
    return absl::OkStatus();
  }
};

// Handle is a Future, or a reference to one whose value can only be taken.
template <typename Handle>
class FutureCall final : public WhenReady {
 public:
  using Result = typename std::remove_reference_t<Handle>::Result;

  explicit FutureCall(Handle&& future) noexcept : future_(std::forward<Handle>(future)) {}
  FutureCall(FutureCall&& from) noexcept : future_(std::forward<Handle>(from.future_)) {}

  Result finish() {
    pending_.reset();
    task_ = {};
    if constexpr (requires { future_.get(); }) {
      return future_.get();
    } else {
      return future_.take();
    }
  }

 private:
  WaitSource* source() override {
    if (future_.ready()) return nullptr;
    if (!pending_) pending_.emplace((task_ = pooling::FutureAccess::task(future_))->core());
    return &*pending_;
  }

  Handle future_;
  pooling::TaskHandle task_;
  std::optional<PromiseCore::Source> pending_;
};

template <typename F>
inline constexpr bool kIsFuture = false;
template <typename T>
inline constexpr bool kIsFuture<Future<T>> = true;

template <typename F>
concept SomeFuture = kIsFuture<std::remove_cvref_t<F>>;

template <SomeFuture F>
auto future_call(F&& future) {
  using Plain = std::remove_cvref_t<F>;
  if constexpr (std::is_lvalue_reference_v<F> && !requires { future.get(); }) {
    return FutureCall<F>(future);
  } else {
    return FutureCall<Plain>(Plain(std::forward<F>(future)));
  }
}

}  // namespace parley::internal::tasks

#endif  // PARLEY_POOL_INTERNAL_TASK_CALLS_H_
