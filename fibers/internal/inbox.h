// How other threads wake a scheduler's fibers. This is the only memory that they share with it.
//
// A waker counts its wake-up in the fiber's Slip, and the first also pushes that on a stack. The
// scheduler takes the whole stack, and then each count. While it sleeps, the top of the stack is
// its own waker, which the first push claims.
//
// A wake-up takes effect only when the scheduler collects it, so no fiber ends under a waker. And a
// scheduler whose waker was claimed waits for it, so it does not end under one either.

#ifndef PARLEY_FIBERS_INTERNAL_INBOX_H_
#define PARLEY_FIBERS_INTERNAL_INBOX_H_

#include <cstdint>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/channels/internal/selectable.h"

namespace parley::internal::fibers {

class Inbox final : public Selectable {
 public:
  class Slip {
    friend class Inbox;

    Atomic<int> count_{0};
    Plain<Slip*> next_ = nullptr;
  };

  // For any thread.
  void post(Slip& slip) noexcept {
    // Release pairs with collect(), and acquire with its last use of `next_`.
    if (slip.count_.fetch_add(1, std::memory_order_acq_rel) != 0) return;
    // Relaxed: a guess. Then release pairs with collect(), and acquire with arm().
    std::uintptr_t top = top_.load(std::memory_order_relaxed);
    do {
      slip.next_ = (top & kAsleep) != 0 ? nullptr : pointer<Slip>(top);
    } while (!top_.compare_exchange_weak(top, word(&slip), std::memory_order_acq_rel));
    if ((top & kAsleep) != 0) pointer<Waker>(top - kAsleep)->wake();
  }

  // For the scheduler. Calls `deliver(slip, count)` for each that has wake-ups, oldest first.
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

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_INBOX_H_
