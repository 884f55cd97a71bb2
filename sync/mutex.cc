// Invariant: while anybody sleeps, either kLocked and kWanted are both set, or a sleeper that has
// been woken is about to set them. unlock() takes that sleeper out while it still holds the lock,
// so it does not touch the mutex once it is free. If that sleeper has lost the race for it too
// often, unlock() leaves the mutex locked on its behalf.
//
// A sleeper joins the queue and then reads the state; unlock() clears kWanted and then reads the
// queue. Those accesses are seq_cst, so at least one sees the other.

#include "parley/sync/mutex.h"

#include <utility>

#include "parley/base/internal/parking.h"
#include "parley/sync/internal/queued_waker.h"

namespace parley {

class Mutex::Locking final : public internal::WaitSource, public internal::QueuedWakerBase {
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

  void arm(internal::Waker& waker) noexcept override {
    armed_ = true;
    owed_ = losses_ >= internal::most_losses();
    QueuedWakerBase::arm(mutex_.sleepers_, waker);
    std::uint32_t state = mutex_.state_.load();
    // Relaxed: the load is already ordered before the unlock() that clears this bit.
    while (state == kLocked && !mutex_.state_.compare_exchange_weak(state, kLocked | kWanted,
                                                                    std::memory_order_relaxed)) {
    }
    found_free_ = (state & kLocked) == 0;
  }

  int disarm(internal::Waker& /*waker*/) noexcept override {
    armed_ = false;
    const int claims = QueuedWakerBase::disarm(mutex_.sleepers_);
    woken_ = signalled();
    return claims;
  }

  const char* what() const noexcept override { return "a mutex"; }

  bool hands_over() const noexcept override { return fiber_thread_ != nullptr; }

  // For unlock(). A fiber of the caller's own thread cannot race for it, and need not.
  bool hand_over_if_owed() noexcept {
    handed_ = owed_ || fiber_thread_ == internal::this_thread();
    return handed_;
  }

 private:
  static constexpr unsigned kPollsPerLook = 64;

  // Relaxed: only a hint.
  bool is_free() const noexcept {
    return (mutex_.state_.load(std::memory_order_relaxed) & kLocked) == 0;
  }

  Mutex& mutex_;
  internal::Plain<bool> owed_ = false;
  unsigned losses_ = 0;
  const void* const fiber_thread_ =
      internal::caller_takes_turns() ? internal::this_thread() : nullptr;
  internal::Plain<bool> handed_ = false;
  unsigned polls_ = 0;
  bool armed_ = false;
  bool found_free_ = false;
  bool woken_ = false;
};

absl::Status Mutex::lock_slowly(const Wait* wait) {
  Locking locking(*this);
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
      if (static_cast<Locking*>(sleeper.last())->hand_over_if_owed()) return;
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
