// The result of a task.
//
//   parley::Future<int> size = pool.async([] { return load().size; });
//   parley::Future<int> twice = pool.map(size, [](int n) { return 2 * n; });
//   absl::StatusOr<int> result = twice.get();  // or get(100ms); rethrows what a task threw
//
// A task of the same pool that waits without a limit runs the awaited task itself if nobody has
// begun it, and before that the tasks that it depends on. Otherwise another thread takes its place.
//
// Roles: a Future is copyable, its const calls are thread-safe, and it may outlive its pool.
// Dropping it neither waits nor cancels. An exception that no copy has rethrown goes to
// PoolOptions::on_lost_exception. A wait() or get() outlives the Future that it was called on.
// Destroying, assigning to or moving from one while a take() waits in it ends the program.
// Ordering: what the task did, and the destruction of its captures, is visible once it is ready.

#ifndef PARLEY_POOL_FUTURE_H_
#define PARLEY_POOL_FUTURE_H_

#include <concepts>
#include <cstddef>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/arms.h"
#include "parley/channels/internal/promise_wait.h"
#include "parley/pool/internal/task.h"
#include "parley/sync/promise.h"

namespace parley {
namespace internal::pooling {

struct FutureAccess;

absl::Status shared_future_error();

// `task`, or if that is empty or an orphan, one that has failed and says so.
TaskHandle or_failed(const TaskHandle& task);

absl::StatusOr<std::size_t> first_ready(const std::vector<Task*>& tasks);

}  // namespace internal::pooling

template <PromiseValue T>
class Future {
 public:
  // absl::StatusOr<T>, or absl::Status if T is void.
  using Result = internal::Outcome<T>;

  // One that has no task. Its calls give kFailedPrecondition.
  Future() = default;

  // Whether the task has finished, failed or been cancelled.
  bool ready() const noexcept { return task_.get() == nullptr || task_->ready(); }

  // OK, the error that the task returned, or kAborted if it was cancelled. Rethrows what it threw.
  // A call that runs out of `wait` leaves the task alone.
  absl::Status wait(const Wait& wait = internal::forever()) const {
    return task_.get() != nullptr ? task_->wait(wait) : internal::pooling::empty_future_error();
  }

  // The same, with a copy of the value.
  Result get(const Wait& wait = internal::forever()) const
    requires(std::is_void_v<T> || std::copy_constructible<T>)
  {
    internal::pooling::Task* const task = task_.get();
    if (task == nullptr) return internal::pooling::empty_future_error();
    internal::pooling::TaskHandle kept;
    if (absl::Status status = task->wait(wait, kept); !status.ok()) return status;
    return internal::pooling::value_of<T>(task);
  }

  // The same, but moves the value out, which leaves this future without a task. Returns
  // kFailedPrecondition, and moves nothing, while a copy of it or an unfinished map() remains.
  Result take(const Wait& wait = internal::forever())
    requires(!std::is_void_v<T>)
  {
    if (!ready()) {
      const internal::Tenants::Stay stay(takes_);
      if (absl::Status status = this->wait(wait); !status.ok()) return status;
    } else if (absl::Status status = this->wait(wait); !status.ok()) {
      return status;
    }
    if (!task_->has_one_user()) return internal::pooling::shared_future_error();
    takes_.check_vacant();
    const internal::pooling::TaskHandle task = std::move(task_);
    return std::move(internal::pooling::value_of<T>(task.get()));
  }

 private:
  friend struct internal::pooling::FutureAccess;
  friend class internal::PromiseWait<T, Future>;

  explicit Future(internal::pooling::TaskHandle task) noexcept : task_(std::move(task)) {}

  bool is_orphan() const noexcept { return task_->is_orphan(); }
  internal::PromiseCore& core() const noexcept { return task_->core(); }
  const Result& value() const noexcept { return internal::pooling::value_of<T>(task_.get()); }

  internal::pooling::TaskHandle task_;
  internal::Tenants takes_;
};

namespace internal::pooling {

struct FutureAccess {
  template <typename T>
  static Future<T> adopt(TaskHandle task) noexcept {
    return Future<T>(std::move(task));
  }

  template <typename T>
  static TaskHandle task(const Future<T>& future) {
    return or_failed(future.task_);
  }

  // Gives `function` the inputs' tasks, on the thread that completes them.
  template <typename T, typename Function>
  static auto combine(const std::vector<Future<T>>& futures, Needs needs, Function function) {
    std::vector<TaskHandle> inputs;
    std::vector<Task*> tasks;
    inputs.reserve(futures.size());
    tasks.reserve(futures.size());
    for (const Future<T>& future : futures)
      tasks.push_back(inputs.emplace_back(task(future)).get());
    TaskHandle combined = make_task([function, all = std::move(tasks)] { return function(all); });
    start_after(std::move(inputs), needs, combined, nullptr, {}).IgnoreError();
    return adopt<ValueOf<Function, const std::vector<Task*>&>>(std::move(combined));
  }
};

}  // namespace internal::pooling

// A future that is ready. An absl::Status gives a Future<void>, and an absl::StatusOr<T> a
// Future<T>.
template <std::move_constructible T = absl::Status>
[[nodiscard]] Future<typename internal::ValueOfResult<T>::Type> make_ready_future(T value = T()) {
  auto task = internal::pooling::make_task([&value]() -> T { return std::move(value); });
  task->start(nullptr, {}).IgnoreError();
  return internal::pooling::FutureAccess::adopt<typename internal::ValueOfResult<T>::Type>(
      std::move(task));
}

// A Future<std::vector<T>> that is ready when all are, with copies of their values in order, or
// with the first failure in order.
template <std::copy_constructible T>
[[nodiscard]] auto when_all(const std::vector<Future<T>>& futures) {
  using internal::pooling::Task;
  const auto collect = [](const std::vector<Task*>& tasks) {
    std::vector<T> values;
    values.reserve(tasks.size());
    for (Task* task : tasks) values.push_back(*internal::pooling::value_of<T>(task));
    return values;
  };
  return internal::pooling::FutureAccess::combine(futures, internal::pooling::Needs::kAll, collect);
}
[[nodiscard]] Future<void> when_all(const std::vector<Future<void>>& futures);

// Ready when any is, with its position, even if it has failed. kInvalidArgument if there are none.
template <typename T>
[[nodiscard]] Future<std::size_t> when_any(const std::vector<Future<T>>& futures) {
  return internal::pooling::FutureAccess::combine(futures, internal::pooling::Needs::kAny,
                                                  &internal::pooling::first_ready);
}

// An arm for select. `handler` takes a const absl::StatusOr<T>&, or an absl::Status if T is void.
// If the task threw, the select rethrows instead.
template <typename T, typename Handler>
auto on_ready(const Future<T>& future, Handler handler) {
  using Access = internal::pooling::FutureAccess;
  return internal::make_arm<internal::ArmKind::kOnce>(
      internal::PromiseWait<T, Future<T>>(Access::adopt<T>(Access::task(future))),
      std::move(handler));
}

}  // namespace parley

#endif  // PARLEY_POOL_FUTURE_H_
