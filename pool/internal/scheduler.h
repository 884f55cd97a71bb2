// A pool without its threads, which a subclass supplies: the workers, the queue that they share,
// and the ways in from outside.

#ifndef PARLEY_POOL_INTERNAL_SCHEDULER_H_
#define PARLEY_POOL_INTERNAL_SCHEDULER_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/base/wait.h"
#include "parley/pool/internal/crew.h"
#include "parley/pool/internal/lost.h"
#include "parley/pool/internal/worker.h"
#include "parley/pool/pool_options.h"
#include "parley/queues/internal/segments.h"
#include "parley/sync/internal/promise_core.h"

namespace parley::internal::pooling {

class Scheduler : public Crew::Host {
 public:
  // The worker that an outside thread becomes while it runs its own call.
  static constexpr std::size_t kGuest = 0;

  // `options` are valid, and give a number of workers. `stack_size` is that of a thread.
  Scheduler(PoolOptions options, std::size_t stack_size);
  virtual ~Scheduler() = default;

  int size() const noexcept { return size_; }
  PoolStrategy strategy() const noexcept { return strategy_; }
  const LostHandler& lost_handler() const noexcept { return lost_handler_; }
  Crew& crew() noexcept { return crew_; }

  // Whether the calling thread is running one of its tasks, or a fiber inside one.
  bool is_inside() const noexcept { return per_thread<Seat>().scheduler == this; }

  // Takes a hold, unless the caller is outside and the pool is closing.
  absl::Status admit() noexcept;

  // The caller is inside, or has a hold. Returns false if there is no memory.
  bool submit(Job& task) noexcept;

  // Runs `body` as a task, on the calling thread if it can. `wait` limits only the time to start.
  absl::Status run(absl::FunctionRef<void()> body, const Wait& wait);

  // OK once every task has finished and the threads are leaving.
  absl::Status close(const Wait& wait);
  void close_uninterrupted() noexcept;

  // A thread's whole life.
  void serve(Worker& worker) noexcept;

  // For workers.

  std::span<const std::unique_ptr<Worker>> workers() const noexcept {
    // Acquire pairs with start_thread().
    return {workers_.data(), worker_count_.load(std::memory_order_acquire)};
  }
  // Relaxed: fences order it, as for any other work.
  bool has_shared() const noexcept { return unclaimed_.load(std::memory_order_relaxed) > 0; }
  Job* take_shared() noexcept;
  Kinds work() noexcept final;

 private:
  // Makes a thread call serve(worker). Returns false if there is none to be had.
  virtual bool launch(Worker& worker) noexcept = 0;

  void fence_pushers() noexcept final;
  bool start_thread() noexcept final;

  const int size_;
  const PoolStrategy strategy_;
  const std::size_t stack_size_;
  const LostHandler lost_handler_;
  std::vector<std::unique_ptr<Worker>> workers_;  // Never resized.
  Atomic<std::size_t> worker_count_{1};
  std::size_t launched_ = 0;
  PromiseCore finished_;
  Crew crew_;

  // Tasks from outside, and under kFifo all tasks. One is counted after its push, and claimed from
  // the count before its pop.
  Segments<Job*> shared_;
  alignas(kCacheLine) Atomic<std::size_t> unclaimed_{0};
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_SCHEDULER_H_
