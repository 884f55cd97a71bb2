// Invariant: while anybody sleeps, either kLocked and kWanted are both set, or a sleeper that has
// been woken is about to set them. unlock() takes that sleeper out while it still holds the lock,
// so it does not touch the mutex once it is free. If that sleeper has lost the race for it too
// often, unlock() leaves the mutex locked on its behalf.
//
// A sleeper joins the queue and then reads the state; unlock() clears kWanted and then reads the
// queue. Those accesses are seq_cst, so at least one sees the other.

#include "parley/sync/mutex.h"

#include "parley/base/internal/parking.h"
#include "parley/sync/internal/locking.h"

namespace parley {

absl::Status Mutex::lock_slowly(const Wait* wait) {
  internal::Locking locking(*this);
  if (wait != nullptr) return internal::to_status(internal::perform(locking, *wait));
  internal::block_until_ready(locking);
  return absl::OkStatus();
}

void Mutex::unlock_slowly() noexcept {
  Cqs::Taken sleeper;
  for (;;) {
    if ((state_.fetch_and(~kWanted) & kLocked) == 0) {
      internal::die("unlock() of a Mutex that is not locked");
    }
    // Both releases pair with take() and attempt().
    if (sleepers_.take_one(sleeper)) {
      if (static_cast<internal::Locking*>(sleeper.last())->hand_over_if_owed()) return;
      return state_.store(0, std::memory_order_release);
    }
    std::uint32_t state = kLocked;
    if (state_.compare_exchange_strong(state, 0, std::memory_order_release)) return;
  }
}

void Mutex::assert_held() const noexcept {
  // Relaxed: a holder has seen its own write.
  if ((state_.load(std::memory_order_relaxed) & kLocked) == 0) {
    internal::die("assert_held() of a Mutex that is not locked");
  }
}

}  // namespace parley
