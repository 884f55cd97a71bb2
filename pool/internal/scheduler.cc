#include "parley/pool/internal/scheduler.h"

#include <exception>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/exceptions.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::pooling {
namespace {

LostHandler share(std::function<void(std::exception_ptr)> handler) {
  if (!handler) return nullptr;
  return std::make_shared<LostHandler::element_type>(std::move(handler));
}

}  // namespace

Scheduler::Scheduler(PoolOptions options, std::size_t stack_size)
    : size_(options.workers),
      strategy_(options.strategy),
      stack_size_(stack_size),
      lost_handler_(share(std::move(options.on_lost_exception))),
      workers_(static_cast<std::size_t>(size_ + options.max_spare_threads) + 1),
      crew_(*this, size_, size_ + options.max_spare_threads) {
  workers_[kGuest] = std::make_unique<Worker>(*this);
}

bool Scheduler::start_thread() noexcept {
  const std::size_t index = launched_ + 1;
  std::unique_ptr<Worker>& worker = workers_[index];
  if (worker == nullptr && !attempt([&] { worker = std::make_unique<Worker>(*this); })) {
    return false;
  }
  worker_count_.store(index + 1, std::memory_order_release);  // Pairs with workers().
  if (!launch(*worker)) return false;
  launched_ = index;
  return true;
}

void Scheduler::serve(Worker& worker) noexcept {
  worker.occupy(stack_size_ / 2, [&] { worker.serve(); });
  if (&worker == workers_[kGuest + 1].get()) finished_.resolve();
}

Kinds Scheduler::work() noexcept {
  Kinds kinds = has_shared() ? kTasks : 0;
  for (const auto& worker : workers()) kinds |= worker->work();
  return kinds;
}

void Scheduler::fence_pushers() noexcept {
  full_fence();  // Pairs with submit(), and with the fences of Worker and Fork.
  bool unfenced = false;
  for (const auto& worker : workers()) {
    unfenced |= worker->raise_attention() && worker.get() != per_thread<Seat>().worker;
  }
  // Pairs with Worker::poll(). A request to a private deque may as well be seen at the next poll.
  if (unfenced && strategy_ != PoolStrategy::kPrivateDeques) heavy_fence();
}

absl::Status Scheduler::admit() noexcept {
  if (is_inside()) {
    crew_.hold();
  } else if (!crew_.try_hold()) {
    absl::Status status(absl::StatusCode::kFailedPrecondition, "");
    attempt([&] { status = absl::FailedPreconditionError("this pool has been closed"); });
    return status;
  }
  return absl::OkStatus();
}

bool Scheduler::submit(Job& task) noexcept {
  if (Worker* worker = strategy_ != PoolStrategy::kFifo ? Worker::in(this) : nullptr) {
    worker->push_task(task);
    return true;
  }
  Job* entry = &task;
  if (!attempt([&] { shared_.try_push(entry); })) return false;
  unclaimed_.fetch_add(1, std::memory_order_relaxed);  // The queue orders the task itself.
  fence_after_update();                                // Pairs with fence_pushers().
  crew_.offer(kTasks);
  return true;
}

Job* Scheduler::take_shared() noexcept {
  // Relaxed: the loop below waits until the push shows.
  std::size_t count = unclaimed_.load(std::memory_order_relaxed);
  do {
    if (count == 0) return nullptr;
  } while (!unclaimed_.compare_exchange_strong(count, count - 1, std::memory_order_relaxed));
  for (InnerWait stall;; stall.pause()) {
    Job* task = nullptr;
    attempt([&] { task = shared_.try_pop().value_or(nullptr); });
    if (task != nullptr) return task;
  }
}

absl::Status Scheduler::run(absl::FunctionRef<void()> body, const Wait& wait) {
  if (wait.stop_token().stop_requested()) return to_status(WaitResult::kAborted);
  check_user_code_may_run();
  if (Worker::in(this) != nullptr) {
    body();
    return absl::OkStatus();
  }
  if (absl::Status admitted = admit(); !admitted.ok()) return admitted;
  const absl::Cleanup release = [this] { crew_.release(); };

  if (per_thread<StackState>().parker == nullptr && per_thread<Seat>().worker == nullptr &&
      crew_.seat_guest()) {
    const absl::Cleanup unseat = [this] { crew_.unseat_guest(); };
    workers_[kGuest]->occupy(stack_size_ / 16, body);  // How much stack it has left is unknown.
    return absl::OkStatus();
  }

  std::exception_ptr thrown;
  const TaskHandle task = make_task([&] { thrown = exception_from(body); });
  absl::Status status = task->start(this, {}, /*admitted=*/true);
  if (status.ok()) status = task->wait_unless_unstarted(wait);
  if (thrown) std::rethrow_exception(thrown);
  return status;
}

absl::Status Scheduler::close(const Wait& wait) {
  if (is_inside()) {
    return absl::FailedPreconditionError("a task cannot close its own pool, which waits for it");
  }
  crew_.close();
  return finished_.await(wait);
}

void Scheduler::close_uninterrupted() noexcept {
  crew_.close();
  PromiseCore::Source source(finished_);
  block_until_ready(source);
}

}  // namespace parley::internal::pooling
