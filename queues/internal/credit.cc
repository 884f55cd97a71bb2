#include "parley/queues/internal/credit.h"

#include <utility>

#include "parley/base/internal/ending.h"

namespace parley::internal {

std::size_t Credit::room() noexcept {
  // Acquire pairs with change(): a sender that sees kGone finds the queue cancelled.
  const std::uint64_t word = word_.load(std::memory_order_acquire);
  const std::uint64_t count = word - word % kOne;
  room_ += static_cast<std::int64_t>((count - std::exchange(seen_, count)) / kOne);
  if ((word & kGone) != 0) room_ = static_cast<std::int64_t>(capacity_);
  if (room_ <= 0) return 0;
  lodgers_.remind();
  return static_cast<std::size_t>(room_);
}

absl::Status Credit::await_slowly(const Wait* wait) {
  // A sender that gets its room one message at a time reads the receiver's line for each.
  const std::size_t found = room();
  if (wait != nullptr && found < KeepAway::kWorthIt && capacity_ >= 4 * KeepAway::kWorthIt) {
    keep_away_.consider([&] { return room(); });
  }
  if (room_ > 0) return absl::OkStatus();
  return wait != nullptr ? to_status(perform(*this, *wait)) : unavailable();
}

void Credit::arm(Waker& waker) noexcept {
  if (armed_++ > 0) return;
  waker_ = &waker;
  // Release pairs with the claim in change().
  word_.fetch_or(kWaiting, std::memory_order_release);
}

int Credit::disarm(Waker& /*waker*/) noexcept {
  if (--armed_ > 0) return 0;
  // Relaxed: the wake-up brings its own ordering.
  return (word_.fetch_and(~kWaiting, std::memory_order_relaxed) & kWaiting) != 0 ? 0 : 1;
}

void Credit::occupy(const void* waiter) noexcept {
  lodgers_.evict(waiter);
  occupant_.occupy(waiter);
}

bool Credit::lodge(Lodger& lodger) noexcept {
  if (!occupant_.is_vacant() || !lodgers_.admit_alone(lodger)) return false;
  // Release pairs with the claim in change().
  word_.fetch_or(kLodged, std::memory_order_release);
  return !ready();
}

// A sender that waits has evicted all lodgers, so kLodged is then stale.
void Credit::change(std::uint64_t amount) noexcept {
  constexpr std::uint64_t kWanted = kWaiting | kLodged;
  if ((word_.fetch_add(amount, std::memory_order_release) & kWanted) == 0) return;
  const std::uint64_t claimed = word_.fetch_and(~kWanted, std::memory_order_acquire);
  (claimed & kWaiting) != 0 ? static_cast<Waker*>(waker_)->wake() : lodgers_.rouse();
}

void Credit::end_sending() noexcept {
  occupant_.check_vacant();
  lodgers_.evict();
  leave();
}

void Credit::end_receiving() noexcept {
  change(kGone);
  leave();
}

void Credit::leave() noexcept {
  if (references_.drop()) delete this;
}

}  // namespace parley::internal
