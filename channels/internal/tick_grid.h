// The state of a Ticker, and a wait for its next tick.
//
// A Selector keeps an idle wait in order of its time. So that lodges with the grid, and every
// change to the next tick rouses it.

#ifndef PARLEY_CHANNELS_INTERNAL_TICK_GRID_H_
#define PARLEY_CHANNELS_INTERNAL_TICK_GRID_H_

#include <chrono>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/linked_list.h"
#include "parley/channels/internal/selectable.h"
#include "parley/memory/internal/dormitory.h"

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
  LinkedList<TickWait> kept_;  // The waits in Selectors, which may outlive it.
  Dormitory lodgers_;
  Occupant occupant_;
};

class TickWait final : public Eventless, public Linked<TickWait> {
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
  void keep() noexcept override;
  Subject subject() const noexcept override { return {grid_}; }
  bool lodge(Lodger& lodger) noexcept override { return grid_->lodgers_.admit(lodger); }
  bool prepare() override { return due() != TickGrid::kEnded; }
  bool attempt_at(Deadline time) override;
  void occupy(const void* waiter) noexcept override { grid_->occupant_.occupy(waiter); }
  void vacate() noexcept override { grid_->occupant_.vacate(); }
  const char* what() const noexcept override { return "a tick"; }

 private:
  friend TickGrid;

  TickGrid* grid_;      // Null for one that is kept, and whose grid has been destroyed.
  Deadline seen_ = {};  // The time of the last attempt.
  bool is_kept_ = false;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_TICK_GRID_H_
