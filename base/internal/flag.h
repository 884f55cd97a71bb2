// An event that happens once, and that one party at a time may wait for. One word.

#ifndef PARLEY_BASE_INTERNAL_FLAG_H_
#define PARLEY_BASE_INTERNAL_FLAG_H_

#include <cstdint>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

class Flag {
 public:
  class Source : public WaitSource {
   public:
    Source(Flag& flag, const char* what) noexcept : flag_(flag), what_(what) {}
    virtual ~Source() = default;

    bool ready() noexcept override { return flag_.is_set(); }
    void arm(Waker& waker) noexcept override {
      const std::uintptr_t found = flag_.replace(kClear, word(waker));
      if (found > kSet) die("two calls wait in a handle that allows one at a time");
      armed_ = found == kClear;
    }
    int disarm(Waker& waker) noexcept override {
      return armed_ && flag_.replace(word(waker), kClear) == kSet ? 1 : 0;
    }
    bool hands_over() const noexcept override { return true; }  // Arming is as cheap as polling.
    const char* what() const noexcept override { return what_; }

   private:
    static std::uintptr_t word(Waker& waker) { return reinterpret_cast<std::uintptr_t>(&waker); }

    Flag& flag_;
    const char* what_;
    bool armed_ = false;
  };

  // The waiter may destroy the flag before this returns.
  void set() noexcept {
    // Release pairs with is_set(), and acquire with replace().
    const std::uintptr_t state = state_.exchange(kSet, std::memory_order_acq_rel);
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    if (state > kSet) reinterpret_cast<Waker*>(state)->wake();
  }

  // Nothing ends this wait early.
  void await(const char* what) noexcept {
    Source source(*this, what);
    block_until_ready(source);
  }

  bool is_set() const noexcept { return state_.load(std::memory_order_acquire) == kSet; }

 private:
  static constexpr std::uintptr_t kClear = 0;
  static constexpr std::uintptr_t kSet = 1;

  // Returns what it found.
  std::uintptr_t replace(std::uintptr_t from, std::uintptr_t to) noexcept {
    state_.compare_exchange_strong(from, to, std::memory_order_release);
    return from;
  }

  Atomic<std::uintptr_t> state_{kClear};  // Or the waker.
};

// Waits for a flag that a partner sets once it has won the race against `withdraw`, which returns
// whether it was the quicker. So a wait that gives up has been given nothing.
template <typename Withdraw>
WaitResult await_or_withdraw(Flag& flag, const char* what, const Wait& wait,
                             Withdraw withdraw) noexcept {
  struct Offer final : Flag::Source {
    Offer(Flag& of, const char* name, Withdraw& how) : Source(of, name), take_back(how) {}

    // Only the flag wakes it, so it is armed once.
    int disarm(Waker& waker) noexcept override {
      const int claims = Source::disarm(waker);
      if (claims == 0) withdrawn = take_back();
      return claims;
    }

    Withdraw& take_back;
    bool withdrawn = false;
  } offer(flag, what, withdraw);
  const WaitResult result = block_on(offer, wait);
  if (result == WaitResult::kReady || offer.withdrawn || withdraw()) return result;
  flag.await(what);
  return WaitResult::kReady;
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_FLAG_H_
