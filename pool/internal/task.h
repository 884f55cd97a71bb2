// A function that runs once, and the result that its futures share.
//
//   kWaiting   for start(), and then for its inputs
//   kQueued    a pool's queue has a reference to it
//   kClaimed   somebody runs or cancels it: a worker, a task that waits for it, or a stop request
//
// The claimant destroys the function and then publishes the result. A task that was claimed in its
// queue is spent, and stays there until it is taken or swept.
//
// `users` counts the handles, plus one until the result has been written; the last one destroys the
// result. `references` keeps the memory: one for all users, and one for each queue entry and link.

#ifndef PARLEY_POOL_INTERNAL_TASK_H_
#define PARLEY_POOL_INTERNAL_TASK_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <stop_token>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "parley/base/internal/outcome.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/pooled.h"
#include "parley/memory/internal/ref.h"
#include "parley/pool/internal/job.h"
#include "parley/sync/internal/promise_core.h"

namespace parley::internal::pooling {

class Inputs;
class Scheduler;
class Task;
class Thrown;

class TaskHandle {
 public:
  TaskHandle() = default;
  // Takes over the handle that a new task starts with.
  explicit TaskHandle(Task* task) noexcept : task_(task) {}
  TaskHandle(const TaskHandle& other) noexcept;
  TaskHandle(TaskHandle&& other) noexcept : task_(std::exchange(other.task_, nullptr)) {}
  TaskHandle& operator=(TaskHandle other) noexcept {
    std::swap(task_, other.task_);
    return *this;
  }
  ~TaskHandle();

  Task* get() const noexcept { return task_; }
  Task* operator->() const noexcept { return task_; }

 private:
  Task* task_ = nullptr;
};

// kAll: the first input to have failed, in their order, fails the task in place of its function.
enum class Needs : std::uint8_t { kAll, kAny };

class Task : public Job {
 public:
  virtual ~Task();

  // Its maker calls start() or cancel(), once, and before that may call follow().

  // If this throws, the task has been cancelled.
  void follow(std::vector<TaskHandle> inputs, Needs needs);
  // Without a pool, the function runs on the thread that completes the inputs. An error that is
  // returned is also the task's result. A caller that has a hold is `admitted`, even if it closes.
  absl::Status start(Scheduler* scheduler, const std::stop_token& stop,
                     bool admitted = false) noexcept;
  // Returns false if it has been claimed.
  bool cancel(const absl::Status& why) noexcept;

  // For holders of a handle.

  bool ready() const noexcept { return core_.ready(); }
  PromiseCore& core() noexcept { return core_; }
  bool has_one_user() const noexcept { return users_.is_sole(); }
  // The task's status or exception, or why the wait ended first.
  absl::Status wait(const Wait& wait);
  // If `wait` runs out, cancels the task or else waits on. The caller has a hold on the pool.
  absl::Status wait_unless_unstarted(const Wait& wait);

  void run(Worker& worker) noexcept final;
  bool discard_if_spent() noexcept final;

  RefCount references;

 protected:
  Task() noexcept;

 private:
  friend class Inputs;
  friend class TaskHandle;

  enum class State : std::uint8_t { kWaiting, kQueued, kClaimed };
  struct OnStop {
    void operator()() const noexcept;
    Task* task;
  };

  virtual absl::Status invoke() = 0;
  virtual void drop_function() noexcept = 0;
  virtual void drop_value() noexcept = 0;

  void drop_user() noexcept;
  void drop_reference() noexcept;
  bool inputs_are_ready() noexcept;
  bool enqueue() noexcept;
  bool claim(State from) noexcept;
  void execute() noexcept;
  void finish() noexcept;
  bool try_run_here(Worker& worker) noexcept;
  void help(Worker& worker) noexcept;

  Atomic<State> state_{State::kWaiting};
  bool stoppable_ = false;           // Then it has a hold on the pool until it finishes.
  bool held_while_waiting_ = false;  // Whoever ends kWaiting releases that hold.
  Plain<Scheduler*> scheduler_ = nullptr;
  RefCount users_{2};
  PromiseCore core_;
  absl::Status status_;
  std::shared_ptr<Thrown> thrown_;
  std::unique_ptr<Inputs> inputs_;
  std::stop_token stop_;
  // Last, so that its destructor, which waits for the callback, runs first.
  std::unique_ptr<StopCallback<OnStop>> on_stop_;
};

template <typename T>
class TaskFor : public Task {
 public:
  std::optional<Outcome<T>> value;  // Only if the task succeeded.

 private:
  void drop_value() noexcept final { value.reset(); }
};

template <typename Function>
class TaskOf final : public TaskFor<ValueOf<Function>>, public Pooled {
 public:
  explicit TaskOf(Function&& function) : function_(std::move(function)) {}

 private:
  absl::Status invoke() override {
    if (this->value.emplace(outcome_of(std::move(*function_))).ok()) return absl::OkStatus();
    Outcome<ValueOf<Function>> failure = *std::exchange(this->value, std::nullopt);
    if constexpr (std::is_void_v<ValueOf<Function>>) {
      return failure;
    } else {
      return std::move(failure).status();
    }
  }
  void drop_function() noexcept override { function_.reset(); }

  std::optional<Function> function_;
};

template <typename Function>
TaskHandle make_task(Function function) {
  return TaskHandle(new TaskOf<Function>(std::move(function)));
}

// The result of a task that has succeeded.
template <typename T>
Outcome<T>& value_of(Task* task) noexcept {
  return *static_cast<TaskFor<T>*>(task)->value;
}

// kFailedPrecondition.
absl::Status empty_future_error();
absl::Status moved_pool_error();

// Follows `inputs`, if there are any, and starts.
absl::Status start_after(std::vector<TaskHandle> inputs, Needs needs, const TaskHandle& task,
                         Scheduler* scheduler, const std::stop_token& stop);

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_TASK_H_
