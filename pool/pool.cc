#include "parley/pool/pool.h"

#include <pthread.h>

#include <algorithm>
#include <cstddef>
#include <forward_list>
#include <mutex>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/base/cpu.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/thread.h"
#include "parley/pool/internal/scheduler.h"

namespace parley {
namespace {

using internal::pooling::Scheduler;
using internal::pooling::TaskHandle;
using internal::pooling::Worker;

constexpr int kMostWorkers = 4096;
constexpr int kMostSpareThreads = 65536;

std::size_t default_stack_size() {
  std::size_t size = 0;
  pthread_attr_t attributes;
  if (pthread_attr_init(&attributes) != 0) return size;
  pthread_attr_getstacksize(&attributes, &size);
  pthread_attr_destroy(&attributes);
  return size;
}

class ThreadedScheduler final : public Scheduler {
 public:
  explicit ThreadedScheduler(PoolOptions options)
      : Scheduler(std::move(options), default_stack_size()) {}

  bool has_threads() {
    const std::lock_guard guard(mutex_);
    return !threads_.empty();
  }

  // Once the pool has finished.
  void join_threads() noexcept {
    const std::lock_guard guard(mutex_);
    for (internal::Thread& thread : threads_) thread.reap();
    threads_.clear();
  }

  internal::Tenants closers;

 private:
  static void serve_as(Worker& worker) { worker.scheduler().serve(worker); }

  bool launch(Worker& worker) noexcept override {
    const std::lock_guard guard(mutex_);
    if (!internal::attempt([&] { threads_.emplace_front(); })) return false;
    if (threads_.front().start<serve_as>(worker)) return true;
    threads_.pop_front();
    return false;
  }

  std::mutex mutex_;
  std::forward_list<internal::Thread> threads_;
};

absl::Status check_options(const PoolOptions& options) {
  if (options.workers < 0 || options.workers > kMostWorkers) {
    return absl::InvalidArgumentError(absl::StrCat("PoolOptions::workers is ", options.workers,
                                                   "; give 1 to ", kMostWorkers,
                                                   ", or 0 for all CPUs"));
  }
  if (options.max_spare_threads < 0 || options.max_spare_threads > kMostSpareThreads) {
    return absl::InvalidArgumentError(absl::StrCat("PoolOptions::max_spare_threads is ",
                                                   options.max_spare_threads, "; give 0 to ",
                                                   kMostSpareThreads));
  }
  if (options.strategy < PoolStrategy::kPublicDeques || options.strategy > PoolStrategy::kFifo) {
    return absl::InvalidArgumentError("PoolOptions::strategy is not a PoolStrategy");
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Pool> make_pool(PoolOptions options) {
  if (absl::Status checked = check_options(options); !checked.ok()) return checked;
  if (options.workers == 0) options.workers = std::min(available_cpus(), kMostWorkers);
  Pool pool(new ThreadedScheduler(std::move(options)));
  if (!pool.scheduler_->crew().open()) {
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
  const std::unique_ptr<ThreadedScheduler> scheduler(static_cast<ThreadedScheduler*>(scheduler_));
  if (scheduler == nullptr) return;
  if (scheduler->is_inside()) internal::die("a pool was destroyed by one of its own tasks");
  scheduler->closers.check_vacant();
  if (scheduler->has_threads()) scheduler->close_uninterrupted();
  scheduler->join_threads();
}

absl::Status Pool::close(const Wait& wait) {
  if (scheduler_ == nullptr) return internal::pooling::moved_pool_error();
  auto& scheduler = static_cast<ThreadedScheduler&>(*scheduler_);
  const internal::Tenants::Stay stay(scheduler.closers);
  absl::Status status = scheduler.close(wait);
  if (status.ok()) scheduler.join_threads();
  return status;
}

int Pool::workers() const noexcept { return scheduler_ != nullptr ? scheduler_->size() : 0; }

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
