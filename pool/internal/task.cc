#include "parley/pool/internal/task.h"

#include <exception>
#include <mutex>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/exceptions.h"
#include "parley/pool/internal/inputs.h"
#include "parley/pool/internal/lost.h"
#include "parley/pool/internal/scheduler.h"

namespace parley::internal::pooling {
namespace {

// The message is left out if there is no memory for it.
absl::Status make_status(absl::StatusCode code, const char* message) noexcept {
  absl::Status status(code, "");
  attempt([&] { status = absl::Status(code, message); });
  return status;
}

absl::Status no_memory() noexcept {
  return make_status(absl::StatusCode::kResourceExhausted, "there was no memory for this task");
}

}  // namespace

absl::Status empty_future_error() {
  return absl::FailedPreconditionError("this future was moved from or taken, or never had a task");
}

absl::Status moved_pool_error() {
  return absl::FailedPreconditionError("this pool was moved from");
}

absl::Status inherited_pool_error() noexcept {
  return make_status(absl::StatusCode::kFailedPrecondition,
                     "this pool was made before fork(), and its threads are the parent's");
}

TaskHandle::TaskHandle(const TaskHandle& other) noexcept : task_(other.task_) {
  if (task_ != nullptr) task_->users_.add();
}

void TaskHandle::drop() noexcept { task_->drop_user(); }

struct Task::Stop {
  struct Cancel {
    void operator()() const noexcept { task->cancel(to_status(WaitResult::kAborted)); }
    Task* task;
  };

  Stop(const std::stop_token& stop, Task& task) noexcept
      : token(stop), callback(stop, Cancel{&task}) {}

  std::stop_token token;
  StopCallback<Cancel> callback;
};

Task::Task() noexcept = default;

Task::~Task() = default;

// Here and below, the last holder can skip the read-modify-write.
void Task::drop_reference() noexcept {
  if (references.is_sole() || references.drop()) delete this;
}

void Task::drop_user() noexcept {
  if (!users_.is_sole() && !users_.drop()) return;
  check_user_code_may_run();
  if (!failed()) return drop_value();
  thrown_ = {};
  drop_reference();
}

void Task::follow(std::span<TaskHandle> inputs, Needs needs) {
  absl::Cleanup give_up = [this] { cancel(no_memory()); };
  inputs_ = Inputs::make(inputs, needs);
  std::move(give_up).Cancel();
}

absl::Status Task::start(Scheduler* scheduler, const std::stop_token& stop,
                         bool admitted) noexcept {
  if (scheduler != nullptr && scheduler->is_inherited()) {
    cancel(inherited_pool_error());
    return inherited_pool_error();
  }
  const bool stoppable = scheduler != nullptr && stop.stop_possible();
  if (scheduler != nullptr && (stoppable || inputs_ != nullptr || !scheduler->is_inside())) {
    if (admitted) {
      scheduler->crew().hold();
    } else if (absl::Status refusal = scheduler->admit(); !refusal.ok()) {
      cancel(refusal);
      return refusal;
    }
    held_while_waiting_ = true;
  }
  scheduler_ = scheduler;
  stoppable_ = stoppable;
  if (stoppable) scheduler->crew().hold();

  if (stoppable && !attempt([&] { stop_ = std::make_unique<Stop>(stop, *this); })) {
    cancel(no_memory());
    return no_memory();
  }
  if (inputs_ != nullptr) {
    if (inputs_->advance(*this)) inputs_are_ready();
    return absl::OkStatus();
  }
  if (stoppable || scheduler == nullptr) return inputs_are_ready() ? absl::OkStatus() : no_memory();
  state_.store(State::kQueued, std::memory_order_relaxed);  // Nobody else can claim it yet.
  return enqueue() ? absl::OkStatus() : no_memory();
}

void Task::run_here() noexcept {
  if (!claim(State::kWaiting)) return;
  compute();
  finish();
}

void Task::start_or_run_here(Scheduler& scheduler) noexcept {
  belong_to(scheduler);
  // Relaxed, twice: nobody else can claim it yet.
  state_.store(State::kQueued, std::memory_order_relaxed);
  references.add();
  if (scheduler.submit(*this)) return;
  state_.store(State::kWaiting, std::memory_order_relaxed);
  run_here();
  drop_reference();
}

// This and enqueue() return false if the task has failed for want of memory.
bool Task::inputs_are_ready() noexcept {
  if (scheduler_ == nullptr) {
    run_here();
    return true;
  }
  // Release pairs with claim().
  State state = State::kWaiting;
  return !state_.compare_exchange_strong(state, State::kQueued, std::memory_order_release) ||
         enqueue();
}

bool Task::enqueue() noexcept {
  Scheduler& scheduler = *static_cast<Scheduler*>(scheduler_);
  references.add();
  bool refused = false;
  if (!scheduler.submit(*this)) {
    refused = cancel(no_memory());
    drop_reference();
  }
  if (held_while_waiting_) scheduler.crew().release();
  return !refused;
}

bool Task::claim(State from) noexcept {
  return state_.compare_exchange_strong(from, State::kClaimed, std::memory_order_acquire);
}

bool Task::cancel(const absl::Status& why) noexcept {
  const bool was_waiting = claim(State::kWaiting);
  if (!was_waiting && !claim(State::kQueued)) return false;
  references.add();  // A stop callback has none.
  const Ref<Task> self(this);
  status_ = unshared(why);
  finish();
  if (was_waiting && held_while_waiting_) static_cast<Scheduler*>(scheduler_)->crew().release();
  return true;
}

void Task::compute() {
  check_user_code_may_run();
  // A stop request calls its callbacks one by one, and may not have come to this task's yet.
  if (stop_ != nullptr && stop_->token.stop_requested()) {
    status_ = to_status(WaitResult::kAborted);
  } else if (const Task* input = inputs_ != nullptr ? inputs_->first_failure() : nullptr) {
    status_ = unshared(input->status_);
    thrown_ = input->thrown_;
  } else if (std::exception_ptr thrown = exception_from([this] {
               if (const absl::Status status = invoke(); !status.ok()) status_ = unshared(status);
             })) {
    const Scheduler* const scheduler = scheduler_;
    const LostHandler handler = scheduler != nullptr ? scheduler->lost_handler() : nullptr;
    // NOLINTNEXTLINE(bugprone-unhandled-exception-at-new): attempt() handles it.
    if (!attempt([&] { thrown_ = Ref<Thrown>(::new Thrown(thrown, handler)); })) {
      report_lost(handler, std::move(thrown));
      status_ = no_memory();
    }
  }
}

template <typename Then>
void Task::compute_and(Then then) {
  const absl::Cleanup end = then;
  absl::Cleanup unwound = [this] {
    status_ = make_status(absl::StatusCode::kCancelled, kThreadEnded);
  };
  compute();
  std::move(unwound).Cancel();
}

void Task::let_go() noexcept {
  check_user_code_may_run();
  drop_function();
  if (inputs_ != nullptr) inputs_->release(*this);
}

void Task::publish() noexcept {
  {
    const HoldJobs hold;
    core_.resolve();
    if (newest_dependent_.load() != nullptr) {
      const std::lock_guard guard(lock_);
      // Relaxed: the lock orders the list. The jobs are held, and so only queued.
      run_in_order(newest_dependent_.exchange(nullptr, std::memory_order_relaxed));
    }
  }
  if (stoppable_) static_cast<Scheduler*>(scheduler_)->crew().release();
}

// The caller has a reference.
void Task::finish() noexcept {
  let_go();
  drop_user();
  publish();
}

// Relaxed, here and below: the lock orders the list.
bool Task::add_dependent(InputLink& dependent, Task& owner) noexcept {
  if (ready()) return false;
  const std::lock_guard guard(lock_);
  InputLink* const older = newest_dependent_.exchange(&dependent);
  if (ready()) {
    newest_dependent_.store(older, std::memory_order_relaxed);
    return false;
  }
  owner.references.add();
  dependent.owner = &owner;
  dependent.next_job = older;
  dependent.newer = nullptr;
  if (older != nullptr) older->newer = &dependent;
  return true;
}

bool Task::remove_dependent(InputLink& dependent) noexcept {
  const std::lock_guard guard(lock_);
  if (ready()) return false;
  auto* const older = static_cast<InputLink*>(dependent.next_job);
  InputLink* const newer = dependent.newer;
  if (older != nullptr) older->newer = newer;
  if (newer != nullptr) {
    newer->next_job = older;
  } else {
    newest_dependent_.store(older, std::memory_order_relaxed);
  }
  return true;
}

void Task::run(Worker& /*worker*/) {
  const absl::Cleanup unqueue = [this] { drop_reference(); };
  if (claim(State::kQueued)) compute_and([this] { finish(); });
}

bool Task::discard_if_spent() noexcept {
  // Relaxed: it only lets go.
  if (state_.load(std::memory_order_relaxed) != State::kClaimed) return false;
  drop_reference();
  return true;
}

bool Task::claim_for(Worker& worker) noexcept {
  if (scheduler_ != &worker.scheduler() || !claim(State::kQueued)) return false;
  worker.note_spent(*this);
  return true;
}

// Runs the inputs that this task cannot do without and that nobody has begun, and then this task.
void Task::help_inputs(Worker& worker) {
  std::vector<Ref<Task>> path;
  while (!ready()) {
    Task& last = path.empty() ? *this : *path.back();
    if (Ref<Task> input =
            last.inputs_ != nullptr ? last.inputs_->next_to_help(last) : Ref<Task>()) {
      if (!attempt([&] { path.push_back(std::move(input)); })) return;
      continue;
    }
    if (last.claim_for(worker)) last.compute_and([&] { last.finish(); });
    if (path.empty()) return;
    path.pop_back();
  }
}

absl::Status Task::wait(const Wait& wait, TaskHandle& kept) {
  if (!ready()) {
    if (is_orphan()) return inherited_pool_error();
    // A wait that may have to end early cannot start something that it could not interrupt.
    Worker* worker = Worker::in(per_thread<Seat>().scheduler);
    const bool helps = worker != nullptr && worker->has_stack_to_help() &&
                       !wait.stop_token().stop_possible() && wait.deadline() == kNever;
    kept.task_ = this;
    if (helps && claim_for(*worker)) {
      // `kept` takes over the count of the unwritten result, which spares two updates.
      compute_and([this] {
        let_go();
        publish();
      });
    } else {
      users_.add();
      if (helps && inputs_ != nullptr) help_inputs(*worker);
      if (absl::Status waited = core_.await(wait); !waited.ok()) return waited;
    }
  }
  if (thrown_) thrown_->rethrow();
  return status_.ok() ? absl::OkStatus() : unshared(status_);
}

absl::Status Task::wait_unless_unstarted(const Wait& wait) {
  PromiseCore::Source source(core_);
  if (const WaitResult result = block_on(source, wait); result != WaitResult::kReady) {
    absl::Status why(absl::StatusCode::kResourceExhausted, "");
    attempt([&] { why = to_status(result); });
    cancel(why);
    block_until_ready(source);
  }
  return unshared(status_);
}

absl::Status start_after(std::vector<TaskHandle> inputs, Needs needs, const TaskHandle& task,
                         Scheduler* scheduler, const std::stop_token& stop) {
  if (!inputs.empty()) task->follow(inputs, needs);
  return task->start(scheduler, stop);
}

}  // namespace parley::internal::pooling
