// A work-stealing pool of threads, after Allain and Scherer's Parabs.
//
//   parley::Pool pool = parley::make_pool().value();
//   parley::Future<int> answer = pool.async([] { return 42; });
//   absl::Status both = pool.fork_join([&] { sort(left); }, [&] { sort(right); });
//
// A task may block in any call of Parley's: another thread then takes its place. Other ways to
// block, such as std::mutex or read(2), keep a worker from working. See the other headers of this
// folder for the rest, and docs/pool.md.
//
// Roles: a Pool is move-only. Any thread or task may make any call, but a task cannot close or
// destroy its own pool, and a pool must not be moved while its tasks refer to it.
// Progress: blocking. Pushing, popping and stealing take no lock; sleeping and waking do.
// Ordering: what precedes a submission is visible to the task, and what the task does is visible
// to whoever has waited for it or closed the pool.

#ifndef PARLEY_POOL_POOL_H_
#define PARLEY_POOL_POOL_H_

#include <concepts>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/internal/outcome.h"
#include "parley/base/wait.h"
#include "parley/pool/future.h"
#include "parley/pool/internal/continuation.h"
#include "parley/pool/internal/door.h"
#include "parley/pool/internal/scheduling.h"
#include "parley/pool/internal/task.h"
#include "parley/pool/internal/worker.h"
#include "parley/pool/pool_options.h"

namespace parley {

class Pool;

namespace internal::pooling {
struct PoolAccess;
}  // namespace internal::pooling

// It returns a value, nothing, an absl::Status or an absl::StatusOr, and may be move-only.
template <typename Function>
concept TaskFunction = std::move_constructible<Function> && std::invocable<Function>;

// It returns nothing, since nobody would see the result.
template <typename Function>
concept VoidFunction = std::invocable<Function> && std::is_void_v<std::invoke_result_t<Function>>;

// Starts the workers. Returns kInvalidArgument for bad options, and kResourceExhausted if the
// system has too few threads.
absl::StatusOr<Pool> make_pool(PoolOptions options = {});

// Once it is closing, calls from outside give kFailedPrecondition, as do all after a move
// and in a forked child.
class Pool {
 public:
  // Submits what `execute(function)` is given, from any thread. It is copyable, and may outlive the
  // pool: what that would refuse runs on the calling thread, so that no coroutine is lost.
  class Executor {
   public:
    template <TaskFunction Function>
      requires VoidFunction<Function>
    void execute(Function function) const {
      internal::pooling::Door::enter(door_.get(), function);
    }

    bool operator==(const Executor&) const = default;

   private:
    friend class Pool;

    explicit Executor(std::shared_ptr<internal::pooling::Door> door) noexcept
        : door_(std::move(door)) {}

    std::shared_ptr<internal::pooling::Door> door_;
  };

  Pool(Pool&& other) noexcept : scheduler_(std::exchange(other.scheduler_, nullptr)) {}
  Pool& operator=(Pool&& other) noexcept;

  // Closes.
  ~Pool();

  // Zero after a move.
  int workers() const noexcept;

  // Inside a task of this pool, a number that its thread alone has. The pool's own threads have
  // those below workers(). An outside thread that runs its own call has workers(), and spare
  // threads have the lowest free ones above that.
  std::optional<int> worker_index() const noexcept;

  // Runs `function` as a task, and gives its result or rethrows. The caller runs it itself if it is
  // a task of this pool, or if a worker's place is free. `wait` limits only the time until it
  // starts, so it may refer to the caller's variables.
  template <std::invocable Function>
  internal::Outcome<internal::ValueOf<Function>> run(Function&& function,
                                                     const Wait& wait = internal::forever()) {
    internal::tasks::refuse_task<internal::ValueOf<Function>>();
    std::optional<internal::Outcome<internal::ValueOf<Function>>> result;
    absl::Status status = run_erased(
        [&] { result.emplace(internal::outcome_of(std::forward<Function>(function))); }, wait);
    if (!status.ok()) return status;
    return *std::move(result);
  }

  // Runs `left` here while another worker may take `right`, and returns when both have. Inside a
  // task it allocates nothing. Rethrows; if `left` throws before `right` has begun, that never
  // does.
  template <typename Left, typename Right>
    requires VoidFunction<Left&> && VoidFunction<Right&>
  PARLEY_ALWAYS_INLINE absl::Status fork_join(Left&& left, Right&& right) {
    auto* const worker = internal::pooling::Worker::in(scheduler_);
    if (worker == nullptr) [[unlikely]] {
      return fork_join_outside(left, right);
    }
    worker->fork_join(left, right);
    return absl::OkStatus();
  }

  // Submits a task. A request on `stop` before it starts cancels it: the requesting thread destroys
  // `function` at once, and the future gives kAborted. A task that has started is not interrupted.
  template <TaskFunction Function>
    requires(!internal::tasks::MakesTask<Function>)
  [[nodiscard]] Future<internal::ValueOf<Function>> async(Function function,
                                                          const std::stop_token& stop = {}) {
    auto task = internal::pooling::make_task(std::move(function));
    submit(task, {}, stop).IgnoreError();
    return internal::pooling::FutureAccess::adopt<internal::ValueOf<Function>>(std::move(task));
  }

  // As async(), without a future. An exception goes to PoolOptions::on_lost_exception.
  template <TaskFunction Function>
    requires VoidFunction<Function>
  absl::Status spawn(Function function, const std::stop_token& stop = {}) {
    return submit(internal::pooling::make_task(std::move(function)), {}, stop);
  }

  // The same two for a coroutine of task.h: a Task, or a function that returns one, which is kept
  // until that has ended. Once it has started, `stop` ends its waits.
  template <internal::tasks::MakesTask Function>
  [[nodiscard]] auto async(Function function, const std::stop_token& stop = {}) {
    return internal::tasks::Launcher<Function>::async(scheduler_, std::move(function), stop);
  }
  template <internal::tasks::MakesTask Function>
  absl::Status spawn(Function function, const std::stop_token& stop = {}) {
    return internal::tasks::Launcher<Function>::spawn(scheduler_, std::move(function), stop);
  }

  // `co_await pool.schedule()` moves any coroutine to this pool. A Task then belongs to it until it
  // ends, and close() waits for that. The result converts to an absl::Status, and may be ignored;
  // after an error the coroutine is where it was.
  [[nodiscard]] internal::tasks::Scheduling schedule() noexcept {
    return internal::tasks::Scheduling(scheduler_);
  }

  // For async_recv() and the like, in any coroutine.
  Executor executor() const noexcept;

  // Misuse ends up in these, to be told what is wrong.
  template <typename Function>
    requires((!TaskFunction<Function> || !VoidFunction<Function>) &&
             !internal::tasks::MakesTask<Function>)
  absl::Status spawn(Function /*function*/, const std::stop_token& /*stop*/ = {}) {
    static_assert(TaskFunction<Function> && VoidFunction<Function>,
                  "parley: spawn() needs a function that takes and returns nothing. For a result "
                  "or a status, use async().");
    return absl::OkStatus();
  }
  template <typename Left, typename Right>
    requires(!VoidFunction<Left&> || !VoidFunction<Right&>)
  absl::Status fork_join(Left&& /*left*/, Right&& /*right*/) {
    static_assert(VoidFunction<Left&> && VoidFunction<Right&>,
                  "parley: fork_join() needs two functions that take and return nothing. Let them "
                  "write their results to captured variables.");
    return absl::OkStatus();
  }
  template <int = 0>
  auto async(...) PARLEY_REFUSED(
      "async() takes a function without parameters. Let a lambda capture the arguments.");
  template <std::same_as<absl::StatusOr<Pool>> Result>
  Pool(const Result&) PARLEY_REFUSED(
      "make_pool() can fail, so it returns an absl::StatusOr. Write make_pool().value().");
  template <std::integral Workers>
  explicit Pool(Workers) PARLEY_REFUSED("a Pool comes from make_pool({.workers = n}).value().");
  template <std::same_as<Pool> Self>
  Pool(Self&) PARLEY_REFUSED("a Pool cannot be copied. Pass it, or capture it, by reference.");

  // As async(), once `input` is ready. `function` takes a const T&, or nothing if T is void. If
  // `input` has failed, `function` is destroyed instead, and the new future fails in the same way.
  template <typename T, internal::pooling::Continues<T> Function>
  [[nodiscard]] auto map(const Future<T>& input, Function function,
                         const std::stop_token& stop = {}) {
    using Step = internal::pooling::Continuation<T, Function>;
    internal::tasks::refuse_task<internal::ValueOf<Step>>();
    auto source = internal::pooling::FutureAccess::task(input);
    auto task = internal::pooling::make_task(Step{source.get(), std::move(function)});
    submit(task, std::move(source), stop).IgnoreError();
    return internal::pooling::FutureAccess::adopt<internal::ValueOf<Step>>(std::move(task));
  }

  // As map(), without a future.
  template <typename T, internal::pooling::Continues<T> Function>
    requires VoidFunction<internal::pooling::Continuation<T, Function>>
  absl::Status iter(const Future<T>& input, Function function, const std::stop_token& stop = {}) {
    using Step = internal::pooling::Continuation<T, Function>;
    auto source = internal::pooling::FutureAccess::task(input);
    const auto task = internal::pooling::make_task(Step{source.get(), std::move(function)});
    return submit(task, std::move(source), stop);
  }

  // Waits for every task, including those that tasks submit meanwhile, and ends the threads. If
  // `wait` runs out the pool goes on closing, and the call may be repeated.
  absl::Status close(const Wait& wait = internal::forever());

 private:
  friend absl::StatusOr<Pool> make_pool(PoolOptions options);
  friend struct internal::pooling::PoolAccess;

  explicit Pool(internal::pooling::Scheduler* scheduler) noexcept : scheduler_(scheduler) {}

  void destroy() noexcept;
  absl::Status run_erased(absl::FunctionRef<void()> body, const Wait& wait);
  absl::Status fork_join_erased(absl::FunctionRef<void()> left, absl::FunctionRef<void()> right);
  absl::Status submit(const internal::pooling::TaskHandle& task,
                      internal::pooling::TaskHandle input, const std::stop_token& stop);

  template <typename Left, typename Right>
  PARLEY_NOINLINE absl::Status fork_join_outside(Left& left, Right& right) {
    return fork_join_erased([&] { left(); }, [&] { right(); });
  }

  internal::pooling::Scheduler* scheduler_;  // Owned.
};

namespace internal::pooling {

struct PoolAccess {
  static Scheduler* scheduler(const Pool& pool) noexcept { return pool.scheduler_; }
};

}  // namespace internal::pooling
}  // namespace parley

#endif  // PARLEY_POOL_POOL_H_
