// The state of a Ticker, and a wait for its next tick.
//
// A Selector keeps the timers that are not due in order of their times. So the grid has a list of
// the waits that are in one, and tells them of every change to its next tick.

#ifndef PARLEY_CHANNELS_INTERNAL_TICK_GRID_H_
#define PARLEY_CHANNELS_INTERNAL_TICK_GRID_H_

#include <chrono>
#include <cstddef>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/channels/internal/selectable.h"

namespace parley::internal {

class TickWait;

class TickGrid {
 public:
  TickGrid() = default;
  explicit TickGrid(std::chrono::nanoseconds period) noexcept;

  // Waits stay with the address, as those for any handle do.
  TickGrid(TickGrid&& from) noexcept { *this = std::move(from); }
  TickGrid& operator=(TickGrid&& from) noexcept;
  ~TickGrid();

 private:
  friend TickWait;

  // One that has ended is always due.
  static constexpr Deadline kEnded = (Deadline::min)();

  void set_next(Deadline next) noexcept;

  Deadline next_ = kEnded;
  Deadline::duration period_ = {};
  TickWait* followers_ = nullptr;
  Occupant occupant_;
};

class TickWait final : public Eventless {
 public:
  using Result = absl::StatusOr<Deadline>;
  static constexpr bool kHasNoEvent = true;

  explicit TickWait(TickGrid& grid) noexcept : grid_(&grid) {}
  TickWait(TickWait&& from) noexcept : grid_(from.grid_) {}
  ~TickWait();

  Result finish();

  Deadline due() const noexcept override {
    return grid_ != nullptr ? grid_->next_ : TickGrid::kEnded;
  }
  bool never_drains() const noexcept override { return true; }
  void report_to(Timetable& timetable, std::size_t id) noexcept override;
  bool prepare() override { return due() != TickGrid::kEnded; }
  bool attempt_at(Deadline time) override;
  void occupy(const void* waiter) noexcept override { grid_->occupant_.occupy(waiter); }
  void vacate() noexcept override { grid_->occupant_.vacate(); }
  const char* what() const noexcept override { return "a tick"; }

 private:
  friend TickGrid;

  TickGrid* grid_;      // Null for a follower whose grid has been destroyed.
  Deadline seen_ = {};  // The time of the last attempt.

  Timetable* timetable_ = nullptr;
  std::size_t id_ = 0;
  TickWait* next_follower_ = nullptr;
  TickWait** link_ = nullptr;  // What points to this follower.
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_TICK_GRID_H_
