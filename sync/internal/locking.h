// One wait for a Mutex. The invariant is in mutex.cc.

#ifndef PARLEY_SYNC_INTERNAL_LOCKING_H_
#define PARLEY_SYNC_INTERNAL_LOCKING_H_

#include <cstdint>
#include <utility>

#include "parley/base/internal/parking.h"
#include "parley/sync/internal/queued_waker.h"
#include "parley/sync/mutex.h"

namespace parley::internal {

class Locking final : public WaitSource, public QueuedWakerBase {
 public:
  explicit Locking(Mutex& mutex) noexcept : mutex_(mutex) {}

  bool attempt() override {
    // A sleeper that was woken answers for those behind it, even if it now gives up.
    if (std::exchange(woken_, false)) {
      ++losses_;
      // Acquire pairs with unlock().
      const std::uint32_t state =
          mutex_.state_.fetch_or(kLocked | kWanted, std::memory_order_acquire);
      return handed_ || (state & kLocked) == 0;
    }
    return is_free() && mutex_.take();
  }

  bool ready() noexcept override {
    if (armed_) return found_free_;
    if (woken_) return true;
    // Each look takes the cache line from the holder.
    if (++polls_ % kPollsPerLook != 0) return false;
    return is_free();
  }

  void arm(Waker& waker) noexcept override {
    armed_ = true;
    owed_ = losses_ >= most_losses();
    QueuedWakerBase::arm(mutex_.sleepers_, waker);
    std::uint32_t state = mutex_.state_.load();
    // Relaxed: the load is already ordered before the unlock() that clears this bit.
    while (state == kLocked && !mutex_.state_.compare_exchange_weak(state, kLocked | kWanted,
                                                                    std::memory_order_relaxed)) {
    }
    found_free_ = (state & kLocked) == 0;
  }

  int disarm(Waker& /*waker*/) noexcept override {
    armed_ = false;
    const int claims = QueuedWakerBase::disarm(mutex_.sleepers_);
    woken_ = signalled();
    return claims;
  }

  const char* what() const noexcept override { return "a mutex"; }

  bool hands_over() const noexcept override { return fiber_thread_ != nullptr; }

  // For unlock(). A fiber of the caller's own thread cannot race for it, and need not.
  bool hand_over_if_owed() noexcept {
    handed_ = owed_ || fiber_thread_ == this_thread();
    return handed_;
  }

 private:
  static constexpr std::uint32_t kLocked = Mutex::kLocked;
  static constexpr std::uint32_t kWanted = Mutex::kWanted;
  static constexpr unsigned kPollsPerLook = 64;

  // Relaxed: only a hint.
  bool is_free() const noexcept {
    return (mutex_.state_.load(std::memory_order_relaxed) & kLocked) == 0;
  }

  Mutex& mutex_;
  Plain<bool> owed_ = false;
  unsigned losses_ = 0;
  const void* const fiber_thread_ = caller_takes_turns() ? this_thread() : nullptr;
  Plain<bool> handed_ = false;
  unsigned polls_ = 0;
  bool armed_ = false;
  bool found_free_ = false;
  bool woken_ = false;
};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_LOCKING_H_
