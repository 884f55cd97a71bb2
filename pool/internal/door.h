// The way into a pool for its executors, which may outlive it.

#ifndef PARLEY_POOL_INTERNAL_DOOR_H_
#define PARLEY_POOL_INTERNAL_DOOR_H_

#include <functional>
#include <utility>

#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/process.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::pooling {

class Door {
 public:
  explicit Door(Scheduler& scheduler) noexcept : scheduler_(&scheduler) {}

  // Submits `function`, or calls it if there is no pool or no memory for that. `door` may be null.
  template <typename Function>
  static void enter(Door* door, Function& function) {
    TaskHandle task;
    // NOLINTNEXTLINE(bugprone-unhandled-exception-at-new): attempt() handles it.
    if (attempt([&] { task = TaskHandle(new TaskOf<Function>(std::move(function))); })) {
      start(door, task);
    } else {
      std::invoke(std::move(function));
    }
  }

  // The pool has finished.
  void shut() noexcept;

 private:
  static void start(Door* door, const TaskHandle& task) noexcept;

  // The pool, with a hold on it, or null.
  Scheduler* admit() noexcept;

  const ProcessMark mark_;
  FutexLock lock_;
  Plain<Scheduler*> scheduler_;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_DOOR_H_
