// A reference count that starts at one, on which a holder can wait to become the only one.
//
// The word has the count and two flags. kClaimed is a lock that the caller takes, so that there is
// one waiter. While kWaiting is set, the drop that leaves one reference owes the waiter a wake-up.
// The count never rises from one during a wait, since only the waiter could raise it.

#ifndef PARLEY_MEMORY_INTERNAL_REF_COUNT_H_
#define PARLEY_MEMORY_INTERNAL_REF_COUNT_H_

#include <cstdint>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

class RefCount {
 public:
  RefCount() = default;
  explicit RefCount(std::uint64_t count) noexcept : word_(count * kOne) {}

  // Relaxed: these hand over no data.
  std::uint64_t count() const noexcept { return word_.load(std::memory_order_relaxed) / kOne; }
  void add() noexcept { word_.fetch_add(kOne, std::memory_order_relaxed); }

  bool add_unless_claimed() noexcept {
    std::uint64_t word = word_.load(std::memory_order_relaxed);
    while ((word & kClaimed) == 0) {
      if (word_.compare_exchange_weak(word, word + kOne, std::memory_order_relaxed)) return true;
    }
    return false;
  }

  bool claimed() const noexcept { return (word_.load(std::memory_order_relaxed) & kClaimed) != 0; }

  // Relaxed: `waker_` passes from one claimant to the next through arm() and is_sole().
  bool claim() noexcept {
    return (word_.fetch_or(kClaimed, std::memory_order_relaxed) & kClaimed) == 0;
  }
  void unclaim() noexcept { word_.fetch_and(~kClaimed, std::memory_order_relaxed); }

  // Returns true for the last reference.
  bool drop() noexcept {
    // Release pairs with the last drop() or is_sole(); acquire with those before, and with arm().
    const std::uint64_t word = word_.fetch_sub(kOne, std::memory_order_acq_rel);
    if (word / kOne == 2 && (word & kWaiting) != 0) static_cast<Waker*>(waker_)->wake();
    return word / kOne == 1;
  }

  // Acquire pairs with drop().
  bool is_sole() const noexcept { return word_.load(std::memory_order_acquire) / kOne == 1; }

  // The caller has the claim.
  WaitResult wait_until_sole(const Wait& wait) noexcept {
    Source source(*this);
    return block_on(source, wait);
  }
  void wait_until_sole() noexcept {
    Source source(*this);
    block_until_ready(source);
  }

 private:
  static constexpr std::uint64_t kClaimed = 1;
  static constexpr std::uint64_t kWaiting = 2;
  static constexpr std::uint64_t kOne = 4;

  class Source final : public WaitSource {
   public:
    explicit Source(RefCount& count) : count_(count) {}

    bool ready() noexcept override { return count_.is_sole(); }
    void arm(Waker& waker) noexcept override {
      count_.waker_ = &waker;
      // Release pairs with drop().
      had_company_ = count_.word_.fetch_or(kWaiting, std::memory_order_release) / kOne > 1;
    }
    int disarm(Waker& /*waker*/) noexcept override {
      // Relaxed: the wake-up brings its own ordering.
      const bool sole = count_.word_.fetch_and(~kWaiting, std::memory_order_relaxed) / kOne == 1;
      return had_company_ && sole ? 1 : 0;
    }
    const char* what() const noexcept override { return "other references to be dropped"; }

   private:
    RefCount& count_;
    bool had_company_ = false;
  };

  Atomic<std::uint64_t> word_{kOne};
  Plain<Waker*> waker_ = nullptr;
};

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_REF_COUNT_H_
