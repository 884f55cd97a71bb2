#include "parley/channels/internal/tick_grid.h"

#include <utility>

#include "parley/base/internal/ending.h"

namespace parley::internal {
namespace {

Deadline one_period_after(Deadline time, Deadline::duration period) noexcept {
  return period < kNever - time ? time + period : kNever;
}

}  // namespace

TickGrid::TickGrid(std::chrono::nanoseconds period) noexcept
    : next_(one_period_after(parker_time(), period)), period_(period) {}

TickGrid& TickGrid::operator=(TickGrid&& from) noexcept {
  const Deadline next = from.next_;
  period_ = from.period_;
  from.set_next(kEnded);
  set_next(next);
  return *this;
}

TickGrid::~TickGrid() {
  set_next(kEnded);
  while (TickWait* const wait = kept_.take_oldest()) wait->grid_ = nullptr;
}

void TickGrid::set_next(Deadline next) noexcept {
  occupant_.check_vacant();
  lodgers_.evict();
  next_ = next;
}

TickWait::~TickWait() {
  if (is_kept_ && grid_ != nullptr) grid_->kept_.remove(*this);
}

void TickWait::keep() noexcept {
  is_kept_ = true;
  grid_->kept_.push(*this);
}

bool TickWait::attempt_at(Deadline time) {
  seen_ = time != kNever ? time : parker_time();
  return due() != kNever && seen_ >= due();
}

TickWait::Result TickWait::finish() {
  const Deadline first = due();
  if (first == TickGrid::kEnded) return ended_handle_error("ticker");
  if (seen_ < first) return unavailable();  // It was changed after the attempt.
  const Deadline tick = seen_ - (seen_ - first) % grid_->period_;
  grid_->set_next(one_period_after(tick, grid_->period_));
  return tick;
}

}  // namespace parley::internal
