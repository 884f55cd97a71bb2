// The three-state lock of Drepper's "Futexes Are Tricky", for the pool's own short sections. It
// sleeps without going through a Parker, since a worker's Parker takes it.

#ifndef PARLEY_POOL_INTERNAL_RAW_LOCK_H_
#define PARLEY_POOL_INTERNAL_RAW_LOCK_H_

#include <cstdint>

#include "parley/base/internal/atomics.h"

namespace parley::internal::pooling {

class RawLock {
 public:
  void lock() noexcept {
    // Acquire, twice, pairs with unlock().
    std::uint32_t seen = kFree;
    if (state_.compare_exchange_strong(seen, kHeld, std::memory_order_acquire)) return;
    // Relaxed: it only puts off sleeping.
    for (int i = 0; i < kPolls && state_.load(std::memory_order_relaxed) != kFree; ++i) spin_hint();
    while (state_.exchange(kWanted, std::memory_order_acquire) != kFree) {
      futex_wait(state_, kWanted, kNever);
    }
  }

  // The next holder may destroy the lock before this returns.
  void unlock() noexcept {
    const Atomic<std::uint32_t>* word = &state_;
    if (state_.exchange(kFree, std::memory_order_release) == kWanted) futex_wake(word);
  }

 private:
  static constexpr std::uint32_t kFree = 0;
  static constexpr std::uint32_t kHeld = 1;
  static constexpr std::uint32_t kWanted = 2;
  static constexpr int kPolls = kModel ? 0 : 100;

  Atomic<std::uint32_t> state_{kFree};
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_RAW_LOCK_H_
