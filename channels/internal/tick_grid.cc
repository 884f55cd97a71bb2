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
  for (TickWait* wait = followers_; wait != nullptr; wait = wait->next_follower_) {
    wait->grid_ = nullptr;
    wait->link_ = nullptr;
  }
}

void TickGrid::set_next(Deadline next) noexcept {
  occupant_.check_vacant();
  const Deadline was = std::exchange(next_, next);
  for (TickWait* wait = followers_; wait != nullptr; wait = wait->next_follower_) {
    wait->timetable_->reschedule(wait->id_, was);
  }
}

TickWait::~TickWait() {
  if (link_ == nullptr) return;
  *link_ = next_follower_;
  if (next_follower_ != nullptr) next_follower_->link_ = link_;
}

void TickWait::report_to(Timetable& timetable, std::size_t id) noexcept {
  timetable_ = &timetable;
  id_ = id;
  link_ = &grid_->followers_;
  next_follower_ = std::exchange(grid_->followers_, this);
  if (next_follower_ != nullptr) next_follower_->link_ = &next_follower_;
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
