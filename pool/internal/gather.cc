#include "parley/pool/internal/gather.h"

#include <utility>

#include "parley/pool/internal/lost.h"
#include "parley/pool/internal/scheduler.h"

namespace parley::internal::tasks {

Frame* Gathering::advance(Driver& driver) noexcept {
  has_parted_ = true;
  return begin_next(driver);
}

Frame* Gathering::child_ended(Slot& /*slot*/, Driver& driver) noexcept {
  if (driver.take_back(*this)) {
    credit_ = credit_ + 1;
    return begin_next(driver);
  }
  return count_down(1) ? wake() : nullptr;
}

void Gathering::collect(Slot& slot, std::exception_ptr& first) const noexcept {
  std::exception_ptr thrown = std::exchange(slot.exception, nullptr);
  if (!first) {
    first = std::move(thrown);
  } else if (thrown) {
    const pooling::Scheduler* const pool = home.pool();
    pooling::report_lost(pool != nullptr ? pool->lost_handler() : nullptr, std::move(thrown));
  }
}

// It always parts, since whoever has the step must look for a winner.
bool Race::await_suspend(Frame& frame) noexcept {
  stand_for(frame);
  stop = &stop_.token();
  Driver* const driver = Driver::of(frame);
  if (driver == nullptr) return drive(*this);
  driver->go_on_with(*advance(*driver));
  return true;
}

Frame* Race::advance(Driver& driver) noexcept {
  // Relaxed: a child that begins too late is stopped.
  if (winner_.load(std::memory_order_relaxed) == nullptr) return Gathering::advance(driver);
  std::size_t skipped = 0;
  for (Slot* slot = next_; slot != nullptr; slot = static_cast<Slot*>(slot->link), ++skipped) {
    slot->skip();
  }
  return count_down(skipped) ? wake() : nullptr;
}

Frame* Race::child_ended(Slot& slot, Driver& driver) noexcept {
  Slot* none = nullptr;
  if (winner_.compare_exchange_strong(none, &slot, std::memory_order_relaxed)) stop_.request_stop();
  if (driver.take_back(*this)) advance(driver);  // This child is still counted.
  return count_down(1) ? wake() : nullptr;
}

}  // namespace parley::internal::tasks
