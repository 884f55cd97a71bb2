// A pool without its threads, which a subclass supplies: the workers, the queue that they share,
// and the ways in from outside.

#ifndef PARLEY_POOL_INTERNAL_SCHEDULER_H_
#define PARLEY_POOL_INTERNAL_SCHEDULER_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/base/internal/process.h"
#include "parley/base/wait.h"
#include "parley/pool/internal/crew.h"
#include "parley/pool/internal/door.h"
#include "parley/pool/internal/lost.h"
#include "parley/pool/internal/roster.h"
#include "parley/pool/internal/worker.h"
#include "parley/pool/pool_options.h"
#include "parley/queues/internal/segments.h"
#include "parley/sync/internal/promise_core.h"

namespace parley::internal::pooling {

class Scheduler : public Crew::Host {
 public:
  // `options` are valid, and give a number of workers and a stack size.
  explicit Scheduler(const PoolOptions& options);
  virtual ~Scheduler() { door_->shut(); }

  int size() const noexcept { return size_; }
  PoolStrategy strategy() const noexcept { return strategy_; }
  const LostHandler& lost_handler() const noexcept { return lost_handler_; }
  std::size_t stack_size() const noexcept { return stack_size_; }
  Crew& crew() noexcept { return crew_; }
  Roster& roster() noexcept { return roster_; }
  const std::shared_ptr<Door>& door() const noexcept { return door_; }

  // Whether this is a forked child, which has neither the pool's threads nor the use of its locks.
  bool is_inherited() const noexcept { return mark_.inherited(); }

  // Whether the calling thread is running one of its tasks, or a fiber inside one.
  bool is_inside() const noexcept { return per_thread<Seat>().scheduler == this; }

  // Takes a hold, unless the caller is outside and the pool is closing, or it is inherited.
  absl::Status admit() noexcept;

  // The caller is inside, or has a hold. Returns false if there is no memory.
  bool submit(Job& task) noexcept;
  // The same, behind the tasks from outside.
  bool submit_last(Job& task) noexcept;

  // Runs `body` as a task, on the calling thread if it can. `wait` limits only the time to start.
  absl::Status run(absl::FunctionRef<void()> body, const Wait& wait);

  // OK once every task has finished and the threads are leaving.
  absl::Status close(const Wait& wait);
  void close_uninterrupted() noexcept;

  // A thread's whole life is these two. The worker is gone after the second.
  void serve(Worker& worker);
  void leave(Worker& worker) noexcept;

  // For workers.

  // Relaxed: fences order it, as for any other work.
  bool has_shared() const noexcept { return unclaimed_.load(std::memory_order_relaxed) > 0; }
  Job* take_shared() noexcept;
  Kinds work(Kinds wanted) noexcept final;
  bool seems_to_have_tasks() const noexcept;

 private:
  // Makes a thread serve as `worker`. Returns false if there is none to be had.
  virtual bool launch(Worker& worker) noexcept = 0;
  // The bytes of stack that the caller has left.
  virtual std::size_t stack_left() const noexcept = 0;

  bool is_own_thread() const noexcept final;
  bool start_thread() noexcept final;
  void dismiss(Crew::Member& member) noexcept final;
  void forget_dismissed() noexcept final { dismissed_.clear(); }
  void make_room_for_worker();

  const int size_;
  const PoolStrategy strategy_;
  const ProcessMark mark_;
  const std::size_t stack_size_;
  const LostHandler lost_handler_;
  const std::shared_ptr<Door> door_ = std::make_shared<Door>(*this);
  PromiseCore finished_;
  Crew crew_;
  Roster roster_;
  Worker guest_;

  // Under the crew's lock. The last two have room for as many as the first.
  std::vector<std::unique_ptr<Worker>> workers_;  // By index, without the guest.
  std::vector<int> free_indices_;                 // A heap, with the lowest on top.
  std::vector<std::unique_ptr<Worker>> dismissed_;

  // Tasks from outside, and under kFifo all tasks. One is counted after its push, and claimed from
  // the count before its pop.
  Segments<Job*> shared_;
  alignas(kCacheLine) Atomic<std::size_t> unclaimed_{0};
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_SCHEDULER_H_
