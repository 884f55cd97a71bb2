#include "parley/pool/internal/scheduler.h"

#include <algorithm>
#include <bit>
#include <exception>
#include <functional>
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

// A request to a private deque may as well be seen at the next poll, so it needs no heavy fence.
Scheduler::Scheduler(const PoolOptions& options)
    : size_(options.workers),
      strategy_(options.strategy),
      stack_size_(options.stack_size),
      lost_handler_(share(options.on_lost_exception)),
      crew_(*this, size_, size_ + options.max_spare_threads),
      roster_(/*skip_fences=*/strategy_ != PoolStrategy::kPrivateDeques),
      guest_(*this) {
  guest_.assign(size_);
}

void Scheduler::make_room_for_worker() {
  if (free_indices_.empty()) {
    const std::size_t index = workers_.size() + (std::cmp_equal(workers_.size(), size_) ? 1 : 0);
    const std::size_t room = std::bit_ceil(index + 2);
    roster_.reserve(room);
    free_indices_.reserve(room);
    dismissed_.reserve(room);
    workers_.resize(index + 1);
    free_indices_.push_back(static_cast<int>(index));
  }
  if (dismissed_.empty()) dismissed_.push_back(std::make_unique<Worker>(*this));
}

bool Scheduler::start_thread() noexcept {
  if (!attempt([&] { make_room_for_worker(); })) return false;
  const int index = free_indices_.front();
  dismissed_.back()->assign(index);
  if (!launch(*dismissed_.back())) return false;
  workers_[static_cast<std::size_t>(index)] = std::move(dismissed_.back());
  dismissed_.pop_back();
  std::ranges::pop_heap(free_indices_, std::greater());
  free_indices_.pop_back();
  return true;
}

void Scheduler::dismiss(Crew::Member& member) noexcept {
  auto& worker = static_cast<Worker&>(member);
  roster_.remove(worker);
  free_indices_.push_back(worker.index());
  std::ranges::push_heap(free_indices_, std::greater());
  dismissed_.push_back(std::move(workers_[static_cast<std::size_t>(worker.index())]));
}

void Scheduler::serve(Worker& worker) {
  // A system may not tell, or keep large thread-locals there.
  worker.occupy(std::max(stack_left(), stack_size_ / 4 * 3), [&] { worker.serve(); });
}

void Scheduler::leave(Worker& worker) noexcept {
  if (crew_.leave(worker)) finished_.resolve();
}

bool Scheduler::is_own_thread() const noexcept {
  return is_inside() && per_thread<Seat>().worker != &guest_;
}

Kinds Scheduler::work(Kinds wanted) noexcept {
  return has_shared() ? kTasks : roster_.survey(wanted, per_thread<Seat>().worker);
}

bool Scheduler::seems_to_have_tasks() const noexcept {
  return has_shared() ||
         roster_.sample([](const Roster::Entry& entry) { return (entry.work() & kTasks) != 0; });
}

absl::Status Scheduler::admit() noexcept {
  if (is_inherited()) return inherited_pool_error();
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
  return submit_last(task);
}

bool Scheduler::submit_last(Job& task) noexcept {
  Job* entry = &task;
  if (!attempt([&] { shared_.try_push(entry); })) return false;
  unclaimed_.fetch_add(1, std::memory_order_relaxed);  // The queue orders the task itself.
  fence_after_update();                                // Pairs with Crew::look_again().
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

  // A task has at least half of a pool thread's stack, wherever it runs.
  if (per_thread<StackState>().parker == nullptr && per_thread<Seat>().worker == nullptr) {
    if (const std::size_t left = stack_left(); left >= stack_size_ / 2 && crew_.seat_guest()) {
      const absl::Cleanup unseat = [this] {
        if (!is_inherited()) crew_.unseat_guest();
      };
      guest_.occupy(left, body);
      return absl::OkStatus();
    }
  }

  std::exception_ptr thrown;
  const TaskHandle task = make_task([&] { thrown = exception_from(body); });
  absl::Status status = task->start(this, {}, /*admitted=*/true);
  if (status.ok()) status = task->wait_unless_unstarted(wait);
  if (thrown) std::rethrow_exception(thrown);
  return status;
}

absl::Status Scheduler::close(const Wait& wait) {
  if (is_inherited()) return inherited_pool_error();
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
