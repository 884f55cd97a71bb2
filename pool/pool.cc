#include "parley/pool/pool.h"

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <memory>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/base/internal/cgroup.h"
#include "parley/base/internal/process.h"
#include "parley/pool/internal/threads.h"

namespace parley {
namespace {

using internal::pooling::TaskHandle;
using internal::pooling::ThreadedScheduler;
using internal::pooling::Worker;

constexpr int kMostWorkers = 4096;
constexpr int kMostSpareThreads = 65536;
constexpr std::size_t kSmallestStack = std::size_t{64} << 10;
constexpr std::size_t kLargestStack = std::size_t{1} << 30;

absl::Status check_options(const PoolOptions& options) {
  if (options.workers < 0 || options.workers > kMostWorkers) {
    return absl::InvalidArgumentError(absl::StrCat("PoolOptions::workers is ", options.workers,
                                                   "; give 1 to ", kMostWorkers,
                                                   ", or 0 for all CPUs"));
  }
  if (options.max_spare_threads != PoolOptions().max_spare_threads &&
      (options.max_spare_threads < 0 || options.max_spare_threads > kMostSpareThreads)) {
    return absl::InvalidArgumentError(absl::StrCat("PoolOptions::max_spare_threads is ",
                                                   options.max_spare_threads, "; give 0 to ",
                                                   kMostSpareThreads));
  }
  if (options.stack_size != 0 &&
      (options.stack_size < kSmallestStack || options.stack_size > kLargestStack)) {
    return absl::InvalidArgumentError(
        absl::StrCat("PoolOptions::stack_size is ", options.stack_size, "; give ", kSmallestStack,
                     " to ", kLargestStack, " bytes, or 0 for the default"));
  }
  if (options.strategy < PoolStrategy::kPublicDeques || options.strategy > PoolStrategy::kFifo) {
    return absl::InvalidArgumentError("PoolOptions::strategy is not a PoolStrategy");
  }
  return absl::OkStatus();
}

// Its tasks may be waiting for the one that has called exit(), so it gets time only while they run.
bool finishes_despite_exit(ThreadedScheduler& scheduler) {
  if (scheduler.is_inside() || scheduler.is_in_hook()) return false;
  const internal::Uninterrupted uninterrupted;
  while (!scheduler.close(std::chrono::seconds(1)).ok()) {
    if (!scheduler.crew().is_running()) return false;
  }
  return true;
}

// A fiber would move a virtual clock by this.
void close_or_report(ThreadedScheduler& scheduler) {
  if (internal::caller_takes_turns()) return;
  const internal::Uninterrupted uninterrupted;
  while (!scheduler.close(internal::pooling::Crew::kReportAfter).ok()) {
    if (!scheduler.crew().report_holds()) return;
  }
}

}  // namespace

absl::StatusOr<Pool> make_pool(PoolOptions options) {
  if (absl::Status checked = check_options(options); !checked.ok()) return checked;
  if (options.workers == 0) options.workers = std::min(internal::process_cpus(), kMostWorkers);
  internal::count_forks();
  auto* const scheduler = new ThreadedScheduler(std::move(options));
  Pool pool(scheduler);
  if (!scheduler->crew().open()) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the system could not start ", pool.workers(), " threads for a pool"));
  }
  return pool;
}

Pool& Pool::operator=(Pool&& other) noexcept {
  if (this != &other) {
    destroy();
    scheduler_ = std::exchange(other.scheduler_, nullptr);
  }
  return *this;
}

Pool::~Pool() { destroy(); }

void Pool::destroy() noexcept {
  if (scheduler_ == nullptr) return;
  if (scheduler_->is_inherited()) return internal::abandon(scheduler_);
  if (internal::is_exiting_from_inside() &&
      !finishes_despite_exit(static_cast<ThreadedScheduler&>(*scheduler_))) {
    scheduler_->crew().halt();
    return internal::abandon(scheduler_);
  }
  const std::unique_ptr<ThreadedScheduler> scheduler(static_cast<ThreadedScheduler*>(scheduler_));
  if (scheduler->is_inside() || scheduler->is_in_hook()) {
    internal::die("a pool was destroyed by one of its own tasks");
  }
  scheduler->closers.check_vacant();
  if (!scheduler->has_threads()) return;
  scheduler->crew().expect_end();
  close_or_report(*scheduler);
  scheduler->close_uninterrupted();
  scheduler->join_threads();
}

absl::Status Pool::close(const Wait& wait) {
  if (scheduler_ == nullptr) return internal::pooling::moved_pool_error();
  auto& scheduler = static_cast<ThreadedScheduler&>(*scheduler_);
  if (scheduler.is_in_hook()) {
    return absl::FailedPreconditionError(
        "a thread's hook cannot close the pool, which waits for it");
  }
  const internal::Tenants::Stay stay(scheduler.closers);
  absl::Status status = scheduler.close(wait);
  if (status.ok()) scheduler.join_threads();
  return status;
}

int Pool::workers() const noexcept { return scheduler_ != nullptr ? scheduler_->size() : 0; }

std::optional<int> Pool::worker_index() const noexcept {
  if (scheduler_ == nullptr || !scheduler_->is_inside()) return std::nullopt;
  return internal::per_thread<internal::pooling::Seat>().worker->index();
}

Pool::Executor Pool::executor() const noexcept {
  return Executor(scheduler_ != nullptr ? scheduler_->door() : nullptr);
}

absl::Status Pool::run_erased(absl::FunctionRef<void()> body, const Wait& wait) {
  if (scheduler_ == nullptr) return internal::pooling::moved_pool_error();
  return scheduler_->run(body, wait);
}

absl::Status Pool::fork_join_erased(absl::FunctionRef<void()> left,
                                    absl::FunctionRef<void()> right) {
  return run_erased([&] { Worker::in(scheduler_)->fork_join(left, right); }, internal::forever());
}

absl::Status Pool::submit(const TaskHandle& task, TaskHandle input, const std::stop_token& stop) {
  if (scheduler_ != nullptr && input.get() == nullptr) return task->start(scheduler_, stop);
  if (scheduler_ == nullptr) {
    // A task that is never started would keep its function.
    absl::Status status(absl::StatusCode::kResourceExhausted, "");
    const absl::Cleanup give_up = [&] { task->cancel(status); };
    status = internal::pooling::moved_pool_error();
    return absl::Status(status);
  }
  task->follow({&input, 1}, internal::pooling::Needs::kAll);
  return task->start(scheduler_, stop);
}

}  // namespace parley
