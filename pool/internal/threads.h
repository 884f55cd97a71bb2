// A scheduler with real threads. One that ends is reaped by another, or by whoever closes the pool.

#ifndef PARLEY_POOL_INTERNAL_THREADS_H_
#define PARLEY_POOL_INTERNAL_THREADS_H_

#include <cstddef>
#include <functional>
#include <list>
#include <memory>
#include <mutex>

#include "parley/base/internal/ending.h"
#include "parley/base/internal/thread.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/pool/pool_options.h"

namespace parley::internal::pooling {

class ThreadedScheduler final : public Scheduler {
 public:
  // `options` are valid, and give a number of workers.
  explicit ThreadedScheduler(PoolOptions options);

  bool has_threads();

  // Whether the caller is one of its threads, outside any task.
  bool is_in_hook() const noexcept;

  // Once the pool has finished.
  void join_threads() noexcept;

  Tenants closers;

 private:
  struct Hand {
    struct Ending {
      Hand* hand = nullptr;
    };

    Hand(ThreadedScheduler& owner, Worker& as) noexcept : pool(owner), worker(as) {}
    void live();
    static void ask_to_be_reaped();

    ThreadedScheduler& pool;
    Worker& worker;
    std::list<Hand>::iterator position;
    Thread thread;
    std::atomic<bool> has_ended = false;  // Relaxed: joining it orders the rest.
  };

  bool launch(Worker& worker) noexcept override;
  void reap_threads() noexcept override;
  std::size_t stack_left() const noexcept override { return thread_stack_left(); }

  void begin(int index) noexcept;
  void call(const std::function<void(int)>& hook, int index) noexcept;
  void end(Hand& hand, bool was_unwound) noexcept;

  const PoolOptions options_;
  const std::shared_ptr<const Placement> placement_ = placement_of_this_thread();

  std::mutex mutex_;
  std::list<Hand> working_;
  std::list<Hand> ending_;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_THREADS_H_
