// The queue lock of Mellor-Crummey and Scott, in the form of IBM's K42, which needs no node from
// its caller. Each waiter polls its own stack, so a hand-over costs the same however many wait. Use
// it for order of arrival among many cores.
//
//   parley::McsLock lock;
//   { std::lock_guard hold(lock); ++total; }
//
// Roles: it is Lockable, and not recursive. Any thread may unlock it. Its next holder may destroy
// it before unlock() has returned.
// Progress: blocking. A waiter polls, then yields, then naps. unlock() may wait for a caller that
// is halfway into the line.
// Fairness: first come, first served, with or without a limit.
// Memory: it never allocates.

#ifndef PARLEY_SYNC_MCS_LOCK_H_
#define PARLEY_SYNC_MCS_LOCK_H_

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/gate.h"

namespace parley {

// The tail is the link that the next waiter will write its node into, or null if the lock is free.
// A waiter that gets the lock moves its link to `first_` before its node goes out of scope.
class ABSL_LOCKABLE McsLock {
 public:
  McsLock() = default;
  McsLock(const McsLock&) = delete;
  McsLock& operator=(const McsLock&) = delete;

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this)) [[unlikely]] {
      return internal::contend<&McsLock::take_if_free>(*this, kService);
    }
    if (!take()) [[unlikely]] {
      lock_slowly();
    }
  }

  // As Mutex::lock(wait), but it polls.
  absl::Status lock(const Wait& wait) {
    return internal::contend<&McsLock::take_if_free>(*this, kService, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take_if_free();
  }

  // Ends the program if it is not locked.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    // Relaxed: only a hint. Release pairs with take() and lock_slowly().
    Link* last = &first_;
    if (first_.load(std::memory_order_relaxed) != nullptr ||
        !tail_.compare_exchange_strong(last, nullptr, std::memory_order_release)) [[unlikely]] {
      if (last == nullptr) internal::die("unlock() of an McsLock that is not locked");
      hand_over();
    }
  }

  // Ends the program if nobody holds it.
  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
    if (!is_locked()) internal::die("assert_held() of an McsLock that is not locked");
  }

 private:
  static constexpr internal::Service kService = internal::Service::kInOrder;

  struct Node;
  using Link = internal::Atomic<Node*>;

  // Relaxed: a holder has seen its own write, and for others it is only a hint.
  bool is_locked() const noexcept { return tail_.load(std::memory_order_relaxed) != nullptr; }

  bool take() noexcept {
    Link* last = nullptr;  // Acquire pairs with unlock().
    return tail_.compare_exchange_strong(last, &first_, std::memory_order_acquire);
  }
  bool take_if_free() noexcept { return !is_locked() && take(); }

  static Node* await_link(const Link& link) noexcept;
  void lock_slowly() noexcept;
  void hand_over() noexcept;

  internal::Atomic<Link*> tail_{nullptr};
  Link first_{nullptr};
};

}  // namespace parley

#endif  // PARLEY_SYNC_MCS_LOCK_H_
