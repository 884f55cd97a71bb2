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
//
// The tasks that wait for it have their links in a list, under its lock; see inputs.h. One adds its
// link and then looks whether this task is ready, and this task gets ready and then looks for
// links.

#ifndef PARLEY_POOL_INTERNAL_TASK_H_
#define PARLEY_POOL_INTERNAL_TASK_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <stop_token>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/outcome.h"
#include "parley/base/internal/process.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/pooled.h"
#include "parley/memory/internal/ref.h"
#include "parley/pool/internal/count.h"
#include "parley/pool/internal/job.h"
#include "parley/sync/internal/promise_core.h"

namespace parley::internal::pooling {

class Inputs;
class Scheduler;
class Task;
class Thrown;
struct InputLink;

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
  ~TaskHandle() {
    if (task_ != nullptr) drop();
  }

  Task* get() const noexcept { return task_; }
  Task* operator->() const noexcept { return task_; }

 private:
  friend class Task;

  void drop() noexcept;

  Task* task_ = nullptr;
};

// kAll: the first input to have failed, in their order, fails the task in place of its function.
enum class Needs : std::uint8_t { kAll, kAny };

class Task : public Job {
 public:
  virtual ~Task();

  // Its maker calls start() or cancel(), once, and before that may call follow().

  // Takes the handles, of which there is at least one. If this throws, the task has been cancelled.
  void follow(std::span<TaskHandle> inputs, Needs needs);
  // Without a pool, the function runs on the thread that completes the inputs. An error that is
  // returned is also the task's result. A caller that has a hold is `admitted`, even if it closes.
  absl::Status start(Scheduler* scheduler, const std::stop_token& stop,
                     bool admitted = false) noexcept;
  // In place of start(), for a result that is made elsewhere. The first comes before it is shared.
  // The second runs the function, and its caller has a reference.
  void belong_to(Scheduler& scheduler) noexcept { scheduler_ = &scheduler; }
  void run_here() noexcept;
  // For a function that must not be dropped. The caller is inside, or has a hold.
  void start_or_run_here(Scheduler& scheduler) noexcept;
  // Returns false if it has been claimed.
  bool cancel(const absl::Status& why) noexcept;

  // For holders of a handle.

  bool ready() const noexcept { return core_.ready(); }
  // Whether it is left over from before a fork(), so that nobody will finish it.
  bool is_orphan() const noexcept { return mark_.inherited() && !ready(); }
  PromiseCore& core() noexcept { return core_; }
  bool has_one_user() const noexcept { return users_.is_sole(); }
  // The task's status or exception, or why the wait ended first.
  // Other code may end the caller's handle meanwhile, so a call that waits puts another in `kept`,
  // which must be empty.
  absl::Status wait(const Wait& wait, TaskHandle& kept);
  absl::Status wait(const Wait& wait) {
    TaskHandle kept;
    return this->wait(wait, kept);
  }
  // If `wait` runs out, cancels the task or else waits on. The caller has a hold on the pool.
  absl::Status wait_unless_unstarted(const Wait& wait);

  void run(Worker& worker) final;
  bool discard_if_spent() noexcept final;

  Count references;

 protected:
  Task() noexcept;

  void drop_reference() noexcept;

 private:
  friend class Inputs;
  friend class TaskHandle;

  enum class State : std::uint8_t { kWaiting, kQueued, kClaimed };
  struct Stop;

  // Makes the value, if it returns OK.
  virtual absl::Status invoke() = 0;
  virtual void drop_function() noexcept = 0;
  // Destroys the value and then drops a reference, perhaps later.
  virtual void drop_value() noexcept = 0;

  bool failed() const noexcept { return thrown_ || !status_.ok(); }
  void drop_user() noexcept;
  bool inputs_are_ready() noexcept;
  bool enqueue() noexcept;
  bool claim(State from) noexcept;
  void compute();
  // Calls `then` afterwards, even if the function ends its thread.
  template <typename Then>
  void compute_and(Then then);
  void let_go() noexcept;
  void publish() noexcept;
  void finish() noexcept;
  bool claim_for(Worker& worker) noexcept;
  void help_inputs(Worker& worker);

  // Each returns false, and does nothing, if this task is ready.
  bool add_dependent(InputLink& dependent, Task& owner) noexcept;
  bool remove_dependent(InputLink& dependent) noexcept;

  Count users_{2};
  Atomic<State> state_{State::kWaiting};
  bool stoppable_ = false;           // Then it has a hold on the pool until it finishes.
  bool held_while_waiting_ = false;  // Whoever ends kWaiting releases that hold.
  ProcessMark mark_;
  FutexLock lock_;  // Of its inputs and dependents. Taken before that of an input.
  Plain<Scheduler*> scheduler_ = nullptr;
  PromiseCore core_;
  Atomic<InputLink*> newest_dependent_{nullptr};
  absl::Status status_;
  Ref<Thrown> thrown_;
  std::unique_ptr<Inputs> inputs_;
  // Last, so that its destructor, which waits for the callback, runs first.
  std::unique_ptr<Stop> stop_;
};

template <typename T>
class TaskFor : public Task {
 public:
  union {
    Outcome<T> value;  // From the task's success until its last user has gone.
  };

 protected:
  TaskFor() noexcept {}
  ~TaskFor() override {}
};

template <typename Function>
class TaskOf final : public TaskFor<ValueOf<Function>>, public Pooled {
  using Value = ValueOf<Function>;

 public:
  explicit TaskOf(Function&& function) : function_(std::move(function)) {}
  ~TaskOf() override {}

 private:
  // A value with a destructor may own the next future of a long chain.
  static constexpr bool kIsPlain = std::is_void_v<Value> || std::is_trivially_destructible_v<Value>;

  struct Cleanup : DeferredJob {
    TaskOf* task;
  };

  absl::Status invoke() override {
    if ((::new (std::addressof(this->value)) Outcome<Value>(outcome_of(std::move(function_))))
            ->ok()) {
      return absl::OkStatus();
    }
    absl::Status failure;
    if constexpr (std::is_void_v<Value>) {
      failure = std::move(this->value);
    } else {
      failure = std::move(this->value).status();
    }
    std::destroy_at(std::addressof(this->value));
    return failure;
  }

  void drop_function() noexcept override { std::destroy_at(std::addressof(function_)); }

  void drop_value() noexcept override {
    if constexpr (kIsPlain) {
      destroy_value();
    } else {
      const auto destroy = [](DeferredJob& job) noexcept {
        static_cast<Cleanup&>(job).task->destroy_value();
      };
      run_cleanup(*::new (&cleanup_) Cleanup{{destroy}, this});
    }
  }
  void destroy_value() noexcept {
    std::destroy_at(std::addressof(this->value));
    this->drop_reference();
  }

  union {
    Function function_;  // Until it has finished.
    std::conditional_t<kIsPlain, char, Cleanup> cleanup_;
  };
};

template <typename Function>
TaskHandle make_task(Function function) {
  return TaskHandle(new TaskOf<Function>(std::move(function)));
}

// The result of a task that has succeeded.
template <typename T>
Outcome<T>& value_of(Task* task) noexcept {
  return static_cast<TaskFor<T>*>(task)->value;
}

// kFailedPrecondition.
absl::Status empty_future_error();
absl::Status moved_pool_error();
absl::Status inherited_pool_error() noexcept;

// Follows `inputs`, if there are any, and starts.
absl::Status start_after(std::vector<TaskHandle> inputs, Needs needs, const TaskHandle& task,
                         Scheduler* scheduler, const std::stop_token& stop);

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_TASK_H_
