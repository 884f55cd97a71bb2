// Runs a function on a new thread, and joins it for its result.
//
//   auto left = parley::fork_thread([&] { return sum(first_half); });
//   int right = sum(second_half);
//   int total = left.join().value() + right;
//
// Unlike std::async, the join takes a Wait and suspends only the fiber or pool task that calls it.
// For short work a pool is far cheaper.
//
// Roles: a JoinHandle is move-only, and is used by one thread at a time.

#ifndef PARLEY_SYNC_FORK_THREAD_H_
#define PARLEY_SYNC_FORK_THREAD_H_

#include <atomic>
#include <chrono>
#include <concepts>
#include <memory>
#include <optional>
#include <thread>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/outcome.h"
#include "parley/base/internal/process.h"
#include "parley/base/internal/thread.h"
#include "parley/base/wait.h"

namespace parley {

template <typename T>
class JoinHandle;

// The function may return a value, nothing, an absl::Status or an absl::StatusOr. Throws as
// std::thread does if there is no thread to be had.
template <std::invocable Function>
[[nodiscard]] JoinHandle<internal::ValueOf<Function>> fork_thread(Function function);

// Destroying it, or assigning over it, joins. An exception that nobody has joined then ends the
// program, as on any thread. docs/process.md says what fork() and exit() change.
template <typename T>
class JoinHandle {
 public:
  JoinHandle() = default;

  // The function's result as an absl::StatusOr<T>, or an absl::Status if T is void; or its
  // exception. A call that runs out of `wait` may be repeated. After that, kFailedPrecondition.
  // Gives kCancelled if the thread called pthread_exit() or was cancelled.
  internal::Outcome<T> join(const Wait& wait = internal::forever()) {
    if (state_ == nullptr) return absl::FailedPreconditionError("there is no thread to join");
    if (state_->made_in.inherited() && !state_->finishes_within({})) {
      return absl::FailedPreconditionError("the thread belongs to the parent process");
    }
    const internal::WaitResult result = [&] {
      const internal::Occupancy occupancy(state_->occupant);
      return state_->thread.await(wait);
    }();
    if (result != internal::WaitResult::kReady) return internal::to_status(result);
    const auto state = std::move(state_);
    return state->returned.take();
  }

 private:
  template <std::invocable Function>
  friend JoinHandle<internal::ValueOf<Function>> fork_thread(Function function);

  struct State {
    virtual ~State() = default;

    // Comes before the function is destroyed.
    void end() noexcept {
      occupant.check_vacant();
      thread.join();
      if (returned.exception()) internal::terminate_with(returned.exception());
    }

    bool finishes_within(std::chrono::seconds time) noexcept {
      const internal::Uninterrupted uninterrupted;
      return thread.await(time) == internal::WaitResult::kReady;
    }

    // If a task, a fiber or another such thread calls exit(), this one may be waiting for it.
    bool can_be_joined() noexcept {
      // Relaxed: only the thread that stored it finds its own.
      if (made_in.inherited() || id.load(std::memory_order_relaxed) == std::this_thread::get_id()) {
        return false;
      }
      return !internal::is_exiting_from_inside() || finishes_within(std::chrono::seconds(1));
    }

    internal::Returned<T> returned;
    internal::Occupant occupant;
    internal::Thread thread;
    std::atomic<std::thread::id> id;
    const internal::ProcessMark made_in;
  };

  template <typename Function>
  struct StateOf final : State {
    explicit StateOf(Function&& function) : body(std::move(function)) {}
    ~StateOf() override { this->end(); }

    void run() {
      this->id.store(std::this_thread::get_id(), std::memory_order_relaxed);
      // Its captures go before the join returns.
      const absl::Cleanup drop_captures = [this] { body.reset(); };
      this->returned.run(std::move(*body));
    }

    std::optional<Function> body;
  };

  struct End {
    void operator()(State* state) const noexcept {
      state->can_be_joined() ? delete state : internal::abandon(state);
    }
  };

  std::unique_ptr<State, End> state_;
};

template <std::invocable Function>
JoinHandle<internal::ValueOf<Function>> fork_thread(Function function) {
  using Handle = JoinHandle<internal::ValueOf<Function>>;
  using State = typename Handle::template StateOf<Function>;
  auto state = std::make_unique<State>(std::move(function));
  if (!state->thread.template start<&State::run>(*state, {.hidden = false})) {
    internal::throw_no_thread();
  }
  Handle handle;
  handle.state_.reset(state.release());
  return handle;
}

}  // namespace parley

#endif  // PARLEY_SYNC_FORK_THREAD_H_
