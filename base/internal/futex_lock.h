// The one internal lock: four bytes that sleep on a futex, after Drepper's "Futexes Are Tricky". It
// may be destroyed by its next holder before unlock() has returned.
//
// A waiter that has lost a few times reserves it, and nobody else takes it while it is reserved.
// An unlock wakes one thread: that one, or else another, which must then answer for the rest by
// setting kWanted again.

#ifndef PARLEY_BASE_INTERNAL_FUTEX_LOCK_H_
#define PARLEY_BASE_INTERNAL_FUTEX_LOCK_H_

#include <cstdint>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/spin.h"
#include "parley/base/internal/stack_state.h"

namespace parley::internal {

// A lock whose holder may run user code can be held by a suspended fiber of the waiter's own
// thread, so fibers and tasks poll it. The other kind never goes through a Parker, which may use
// it.
template <bool HolderRunsUserCode>
class BasicFutexLock {
 public:
  // Acquire, here and below, pairs with unlock().
  void lock() noexcept {
    std::uint32_t state = 0;
    if (!state_.compare_exchange_strong(state, kHeld, std::memory_order_acquire)) lock_slowly();
    seal(true);
  }

  // Release pairs with lock().
  void unlock() noexcept {
    seal(false);
    const Atomic<std::uint32_t>* word = &state_;
    std::uint32_t state = kHeld;
    while (!state_.compare_exchange_strong(state, (state & kReserved) != 0 ? state & ~kHeld : 0,
                                           std::memory_order_release)) {
    }
    if (state != kHeld) futex_wake_one(word, group_of(state));
  }

 private:
  static constexpr std::uint32_t kHeld = 1;
  static constexpr std::uint32_t kWanted = 2;  // A thread may be asleep.
  static constexpr std::uint32_t kReserved = 4;
  static constexpr int kMostLosses = kModel ? 1 : 4;

  static FutexGroup group_of(std::uint32_t state) noexcept {
    return (state & kReserved) != 0 ? FutexGroup::kSecond : FutexGroup::kFirst;
  }

  PARLEY_ALWAYS_INLINE static void seal(bool held) noexcept {
    if (kChecksUserCode && !HolderRunsUserCode) per_thread<StackState>().locks += held ? 1 : -1;
  }

  PARLEY_NOINLINE void lock_slowly() noexcept {
    const bool may_sleep = !HolderRunsUserCode || per_thread<StackState>().parker == nullptr;
    std::uint32_t reserved = 0;  // By this caller.
    int losses = 0;
    // Relaxed: only the exchange that takes the lock hands anything over.
    for (SpinWait spin("a link of a SortedList");;) {
      std::uint32_t state = state_.load(std::memory_order_relaxed);
      if ((state & ~kWanted) == reserved) {
        const std::uint32_t held =
            (state & kWanted) | (may_sleep && losses > 0 ? kWanted : 0) | kHeld;
        if (state_.compare_exchange_strong(state, held, std::memory_order_acquire)) return;
      } else if (!kModel && !spin.is_resting()) {
        spin.pause();
      } else {
        const std::uint32_t marks =
            (may_sleep ? kWanted : 0) | (losses == kMostLosses ? kReserved : 0);
        if (!state_.compare_exchange_strong(state, state | marks, std::memory_order_relaxed)) {
          continue;
        }
        reserved |= marks & ~state & kReserved;
        if (losses < kMostLosses) ++losses;
        may_sleep ? void(futex_wait(state_, state | marks, kNever, group_of(reserved)))
                  : void(spin.pause());
      }
    }
  }

  Atomic<std::uint32_t> state_{0};
};

using FutexLock = BasicFutexLock<false>;

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_FUTEX_LOCK_H_
