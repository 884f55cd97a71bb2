// The primitive for waiting on anything that reports by callback.
//
//   absl::StatusOr<Reply> reply = fibers::suspend<Reply>([&](fibers::Waker<Reply> waker) {
//     client.call(request, [waker = std::move(waker)](Reply r) mutable {
//       waker.wake(std::move(r)).IgnoreError();
//     });
//   });
//
// Either wake() returns OK and suspend() gives its value, or suspend() gives up and wake() returns
// kCancelled. It works on plain threads too.

#ifndef PARLEY_FIBERS_SUSPEND_H_
#define PARLEY_FIBERS_SUSPEND_H_

#ifndef __linux__
#error "Parley's fibers need Linux"
#endif

#include <concepts>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "parley/base/internal/flag.h"
#include "parley/base/internal/outcome.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/ref.h"
#include "parley/sync/promise.h"

namespace parley {
namespace internal::fibers {

template <typename T>
struct Suspension {
  // Whoever comes first, the waker or a waiter that gives up, decides the outcome. Relaxed: `done`
  // publishes it.
  bool claim() noexcept { return !claimed.exchange(true, std::memory_order_relaxed); }

  RefCount references;
  Atomic<bool> claimed{false};
  Flag done;
  Plain<bool> has_value = false;
  Outcome<T> value;
};

}  // namespace internal::fibers

namespace fibers {

// Move-only, for any thread. Destroying it unused gives suspend() kCancelled.
template <PromiseValue T = void>
class Waker {
 public:
  Waker() = default;
  Waker(Waker&&) noexcept = default;
  Waker& operator=(Waker&& other) noexcept {
    const Waker old(std::exchange(state_, State(std::move(other.state_))));
    return *this;
  }
  ~Waker() {
    if (state_ && state_->claim()) state_->done.set();
  }

  // If it fails it leaves the argument alone. A second call is kFailedPrecondition.
  template <std::convertible_to<T> U = T>
    requires(!std::is_void_v<T>)
  absl::Status wake(U&& value) {
    return finish([&](auto& state) { state.value.emplace(std::forward<U>(value)); });
  }
  absl::Status wake()
    requires std::is_void_v<T>
  {
    return finish([](auto& /*state*/) {});
  }

 private:
  friend struct internal::Access;
  using State = internal::Ref<internal::fibers::Suspension<T>>;

  explicit Waker(State state) noexcept : state_(std::move(state)) {}

  template <typename Store>
  absl::Status finish(Store store) {
    const State state = std::move(state_);
    if (!state) return absl::FailedPreconditionError("this waker has been used, or was moved from");
    if (!state->claim()) return absl::CancelledError("the wait has been given up");
    const absl::Cleanup wake_up = [&] { state->done.set(); };
    store(*state);
    state->has_value = true;
    return absl::OkStatus();
  }

  State state_;
};

// Calls `register_waker`, and waits for that waker. In a cancelled fiber the function is still
// called, and a wake() from inside it wins.
template <PromiseValue T = void, std::invocable<Waker<T>> Register>
internal::Outcome<T> suspend(Register&& register_waker, const Wait& wait = internal::forever()) {
  const internal::Ref<internal::fibers::Suspension<T>> state(new internal::fibers::Suspension<T>);
  absl::Cleanup if_it_throws = [&] { state->claim(); };
  std::forward<Register>(register_waker)(internal::Access::adopt<Waker<T>>(state));
  std::move(if_it_throws).Cancel();

  const internal::WaitResult result =
      internal::await_or_withdraw(state->done, "a waker", wait, [&] { return state->claim(); });
  if (result != internal::WaitResult::kReady) return internal::to_status(result);
  if (!state->has_value) return absl::CancelledError("the waker was destroyed");
  return std::move(state->value);
}

}  // namespace fibers
}  // namespace parley

#endif  // PARLEY_FIBERS_SUSPEND_H_
