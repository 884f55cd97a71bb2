// A four-byte lock that sleeps on a futex, after Drepper's "Futexes Are Tricky". It may be
// destroyed by its next holder before unlock() has returned.

#ifndef PARLEY_MAPS_INTERNAL_LINK_LOCK_H_
#define PARLEY_MAPS_INTERNAL_LINK_LOCK_H_

#include <cstdint>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/spin_wait.h"

namespace parley::internal {

class LinkLock {
 public:
  // Each acquire pairs with unlock().
  void lock() noexcept {
    for (int spins = 0; spins < kSpins; ++spins) {
      std::uint32_t free = kFree;
      if (state_.compare_exchange_strong(free, kHeld, std::memory_order_acquire)) return;
      spin_hint();
    }
    // The holder may be a fiber of this very thread.
    const bool may_sleep = per_thread<InstalledParker>().parker == nullptr;
    for (SpinWait poll("a link of a SortedList");
         state_.exchange(kWanted, std::memory_order_acquire) != kFree;) {
      may_sleep ? void(futex_wait(state_, kWanted, kNever)) : poll.pause();
    }
  }

  void unlock() noexcept {
    // Release pairs with lock().
    if (state_.exchange(kFree, std::memory_order_release) == kWanted) futex_wake(&state_);
  }

 private:
  static constexpr int kSpins = kModel ? 1 : 100;
  static constexpr std::uint32_t kFree = 0;
  static constexpr std::uint32_t kHeld = 1;
  static constexpr std::uint32_t kWanted = 2;  // Held, and a thread may be asleep.

  Atomic<std::uint32_t> state_{kFree};
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_LINK_LOCK_H_
