#include "parley/pool/internal/door.h"

#include <mutex>

#include "parley/pool/internal/scheduler.h"

namespace parley::internal::pooling {

void Door::shut() noexcept {
  const std::lock_guard guard(lock_);
  scheduler_ = nullptr;
}

Scheduler* Door::admit() noexcept {
  if (mark_.inherited()) return nullptr;
  const std::lock_guard guard(lock_);
  Scheduler* const scheduler = scheduler_;
  return scheduler != nullptr && scheduler->crew().try_hold() ? scheduler : nullptr;
}

void Door::start(Door* door, const TaskHandle& task) noexcept {
  Scheduler* const own = per_thread<Seat>().scheduler;
  const bool inside = own != nullptr && own->door().get() == door && !own->is_inherited();
  Scheduler* const scheduler = inside ? own : door != nullptr ? door->admit() : nullptr;
  if (scheduler == nullptr) return task->run_here();
  task->start_or_run_here(*scheduler);
  if (!inside) scheduler->crew().release();
}

}  // namespace parley::internal::pooling
