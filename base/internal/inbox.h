// How any thread tells one owner which of its many things need it: a scheduler which fibers, and a
// Selector which arms.
//
// Each thing has a Slip, which is pushed on a stack. The owner takes the whole stack. While it
// sleeps, the top of the stack is its own waker, which the first push claims.
//
// A slip takes effect only when the owner collects it, so no thing ends under a push. And an owner
// whose waker was claimed waits for it, so it does not end under one either.

#ifndef PARLEY_BASE_INTERNAL_INBOX_H_
#define PARLEY_BASE_INTERNAL_INBOX_H_

#include <cstdint>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

class Inbox final : public WaitSource {
 public:
  class Slip {
    friend class Inbox;

    Atomic<int> count_{0};
    Plain<Slip*> next_ = nullptr;
  };

  // For any thread, any number of times. The slip counts them, and the first pushes it.
  void post(Slip& slip) noexcept {
    // Release pairs with collect(), and acquire with its last use of `next_`.
    if (slip.count_.fetch_add(1, std::memory_order_acq_rel) != 0) return;
    if (Waker* const owner = push(slip)) owner->wake();
  }

  // These two are for a caller that knows the slip not to be there. The first returns the waker
  // that it has claimed, if any, which the caller must wake.
  [[nodiscard]] Waker* push(Slip& slip) noexcept {
    // Relaxed: a guess.
    std::uintptr_t top = top_.load(std::memory_order_relaxed);
    while (!try_push(slip, top)) continue;
    return (top & kAsleep) != 0 ? pointer<Waker>(top - kAsleep) : nullptr;
  }
  [[nodiscard]] bool push_unless_asleep(Slip& slip) noexcept {
    for (std::uintptr_t top = 0; (top & kAsleep) == 0;) {
      if (try_push(slip, top)) return true;
    }
    return false;
  }

  // For the owner. Calls `deliver(slip, posts)` for each slip, oldest first.
  template <typename Deliver>
  void collect(Deliver deliver) noexcept {
    Slip* oldest = nullptr;
    for (Slip* slip = pointer<Slip>(top_.exchange(0, std::memory_order_acquire));
         slip != nullptr;) {
      Slip* older = slip->next_;
      slip->next_ = oldest;
      oldest = std::exchange(slip, older);
    }
    while (oldest != nullptr) {
      Slip& slip = *std::exchange(oldest, static_cast<Slip*>(oldest->next_));
      deliver(slip, slip.count_.exchange(0, std::memory_order_acq_rel));
    }
  }

  // Relaxed: collect() does the acquiring.
  bool ready() noexcept override {
    const std::uintptr_t top = top_.load(std::memory_order_relaxed);
    return top != 0 && (top & kAsleep) == 0;
  }

  // For any thread: whether a push would claim a waker. Relaxed: the caller fences.
  bool is_armed() const noexcept { return (top_.load(std::memory_order_relaxed) & kAsleep) != 0; }

  void arm(Waker& waker) noexcept override {
    std::uintptr_t empty = 0;
    armed_ = top_.compare_exchange_strong(empty, word(&waker) + kAsleep, std::memory_order_release);
  }
  int disarm(Waker& waker) noexcept override {
    std::uintptr_t own = word(&waker) + kAsleep;
    return armed_ && !top_.compare_exchange_strong(own, 0, std::memory_order_relaxed) ? 1 : 0;
  }
  bool polls() const noexcept override { return polls_; }
  void set_polls(bool polls) noexcept { polls_ = polls; }
  const char* what() const noexcept override { return "a fiber to be woken"; }

 private:
  static constexpr std::uintptr_t kAsleep = 1;

  // Release pairs with collect(), and acquire with arm().
  bool try_push(Slip& slip, std::uintptr_t& top) noexcept {
    slip.next_ = (top & kAsleep) != 0 ? nullptr : pointer<Slip>(top);
    return top_.compare_exchange_weak(top, word(&slip), std::memory_order_acq_rel);
  }

  static std::uintptr_t word(const void* address) {
    return reinterpret_cast<std::uintptr_t>(address);
  }
  template <typename T>
  static T* pointer(std::uintptr_t bits) {
    return reinterpret_cast<T*>(bits);  // NOLINT(performance-no-int-to-ptr)
  }

  Atomic<std::uintptr_t> top_{0};
  bool armed_ = false;
  bool polls_ = true;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_INBOX_H_
