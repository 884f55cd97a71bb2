// Coroutines that wait without a thread, on a pool or on the thread that asks for their result.
//
//   parley::Task<long> sum(parley::Pool& on, parley::Receiver<int> numbers) {
//     co_await on.schedule();
//     for (long total = 0;;) {
//       const absl::StatusOr<int> n = co_await parley::async_recv(numbers);
//       if (!n.ok()) co_return total;
//       total += *n;
//     }
//   }
//
// A Task starts when it is awaited, or given to sync_wait(), a Pool or a TaskGroup. Its parameters
// are destroyed as it ends, before anybody has its result. It can await another Task, a Future, the
// calls below, and those of channels/async.h and protocols/select.h without their executor.
//
// Where: a Task begins where its caller is, and is resumed there after every wait. schedule() moves
// it, and the Tasks that it then awaits; its caller stays where it was.
// Stopping: a Task has the stop token of its caller. A request on that ends its waits with
// kAborted, unless they can complete at once. Nothing else happens to it: it unwinds by returning.
// Fairness: every 128th wait on a thread lets the other Tasks go first, even if it need not wait.
// Roles: a Task is move-only, and is awaited once, by any kind of coroutine. That must not be
// destroyed while it awaits.

#ifndef PARLEY_POOL_TASK_H_
#define PARLEY_POOL_TASK_H_

#include <concepts>
#include <coroutine>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/wait.h"
#include "parley/channels/async.h"
#include "parley/pool/future.h"
#include "parley/pool/internal/combining.h"
#include "parley/pool/internal/coroutine.h"
#include "parley/pool/internal/launch.h"
#include "parley/pool/internal/run_loop.h"
#include "parley/pool/internal/task_calls.h"
#include "parley/pool/pool.h"
#include "parley/sync/mutex.h"
#include "parley/sync/semaphore.h"

namespace parley {

// T is void or a movable value, which may be an absl::Status or an absl::StatusOr.
template <typename T = void>
class [[nodiscard]] Task {
  static_assert(std::is_void_v<T> || (std::is_object_v<T> && std::same_as<T, std::decay_t<T>>),
                "parley: the result of a Task is void or a plain value type. For a reference, "
                "return a pointer.");

 public:
  using promise_type = internal::tasks::Promise<T>;

  // One that has no coroutine.
  Task() = default;

  Task(Task&& other) noexcept : frame_(std::exchange(other.frame_, nullptr)) {}
  Task& operator=(Task&& other) noexcept {
    const Task old(std::exchange(frame_, std::exchange(other.frame_, nullptr)));
    return *this;
  }

  // One that was never started does not run.
  ~Task() {
    if (frame_ != nullptr) frame_->discard();
  }

  // Gives what it returns, or rethrows. It is empty afterwards, and to await an empty one ends the
  // program.
  internal::tasks::Call<T> operator co_await() noexcept { return internal::tasks::Call<T>(*this); }

  // Misuse ends up here, to be told what is wrong.
  Task(const Task&) PARLEY_REFUSED("a Task cannot be copied. Use std::move.");

 private:
  friend struct internal::tasks::TaskAccess;

  explicit Task(internal::tasks::Frame* frame) noexcept : frame_(frame) {}

  internal::tasks::Frame* frame_ = nullptr;
};

// Runs `task` on the calling thread, pool task or fiber, and returns when it has ended. The result
// is an absl::StatusOr, or an absl::Status if there is no value; an exception is rethrown.
//
// When `wait` runs out, or the calling fiber is cancelled, the Task is stopped. A kAborted that
// follows from a time limit becomes kDeadlineExceeded, and any other result stands. In a pool that
// has stalled, and that the Task needs other jobs of, it becomes kResourceExhausted.
template <internal::tasks::Awaited A>
internal::tasks::OutcomeOf<internal::tasks::ResultOf<A>> sync_wait(
    A task, const Wait& wait = internal::forever()) {
  using T = internal::tasks::ResultOf<A>;
  Task<T> root = internal::tasks::as_task(task);
  if (internal::tasks::TaskAccess::is_empty(root)) return internal::tasks::empty_task_error();
  internal::tasks::SlotFor<T> slot(root);
  const internal::WaitResult why = internal::tasks::RunLoop::run(slot, wait);
  internal::tasks::OutcomeOf<T> outcome = slot.take_outcome();
  if (why != internal::WaitResult::kAborted &&
      internal::code_of(outcome) == absl::StatusCode::kAborted) {
    return internal::to_status(why);
  }
  return outcome;
}

// Awaiting it runs the Tasks, or other awaitables, at once; on a pool, in parallel. It gives a
// std::tuple of their results when all have ended, with an absl::Status for each that has none. An
// error stops no other. The first exception in their order is rethrown. It converts to a Task.
template <internal::tasks::Awaited... A>
  requires(sizeof...(A) > 0)
PARLEY_ALWAYS_INLINE inline auto when_all(A... tasks) {
  return internal::tasks::All<internal::tasks::ResultOf<A>...>(internal::tasks::as_task(tasks)...);
}

// The same, as a Task of a std::vector of the results, or of void.
template <typename T>
auto when_all(std::vector<Task<T>> tasks) {
  return internal::tasks::gather(std::move(tasks));
}

// A Task that races them, in the order given. The first to end stops those that have begun, and
// the others never begin. Once all have ended it gives a std::pair: the winner's position, and a
// std::tuple with an absl::StatusOr or absl::Status for each. A loser may have succeeded too, and
// received a message; one that did not begin has kAborted.
template <internal::tasks::Awaited... A>
  requires(sizeof...(A) > 0)
auto when_any(A... tasks) {
  return internal::tasks::race(internal::tasks::as_task(tasks)...);
}

// The same with a std::vector of the results, in an absl::StatusOr: kInvalidArgument for no Tasks.
template <typename T>
auto when_any(std::vector<Task<T>> tasks) {
  return internal::tasks::race_among(std::move(tasks));
}

// As Future::get(), or as take() if the value cannot be copied. The first is for any coroutine.
template <Executor E, internal::tasks::SomeFuture F>
auto async_get(E executor, F&& future, Wait wait = {}) {
  return internal::Awaitable(
      std::move(executor), internal::tasks::future_call(std::forward<F>(future)), std::move(wait));
}
template <internal::tasks::SomeFuture F>
auto async_get(F&& future, Wait wait = {}) {
  return parley::async_get(internal::OwnExecutor(), std::forward<F>(future), std::move(wait));
}
template <internal::tasks::SomeFuture F>
auto operator co_await(F&& future) {
  return parley::async_get(std::forward<F>(future));
}

// The rest is for Tasks only.

// Gives an absl::StatusOr<std::unique_lock<Mutex>>. The lock may be held across other waits.
inline auto async_lock(Mutex& mutex, Wait wait = {}) {
  return internal::tasks::in_task(internal::tasks::MutexCall(mutex), std::move(wait));
}

// Gives OK with a permit.
inline auto async_acquire(Semaphore& semaphore, Wait wait = {}) {
  return internal::tasks::in_task(internal::tasks::SemaphoreCall(semaphore), std::move(wait));
}

// For a duration, or until a steady time point. Gives OK or kAborted.
template <TimeLimit Time>
auto async_sleep(Time time) {
  return internal::tasks::in_task(internal::tasks::Sleep(time));
}

// Gives the Task's std::stop_token, for calls that block and loops that compute.
[[nodiscard]] inline internal::tasks::ThisStopToken current_stop_token() noexcept { return {}; }

}  // namespace parley

#endif  // PARLEY_POOL_TASK_H_
