// A test-and-test-and-set lock in one byte, for critical sections of a few instructions. For
// anything longer use Mutex, whose waiters sleep until they are woken.
//
//   parley::SpinLock lock;
//   { std::lock_guard hold(lock); ++total; }
//
// Roles: it is Lockable, and not recursive. Any thread may unlock it. Its next holder may destroy
// it before unlock() has returned.
// Progress: blocking. A waiter backs off, and then joins a line, whose head yields and then naps.
// Fairness: the line is served in order. Once its head has backed off twice more, each other caller
// passes it at most once.

#ifndef PARLEY_SYNC_SPIN_LOCK_H_
#define PARLEY_SYNC_SPIN_LOCK_H_

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/gate.h"

namespace parley {

class ABSL_LOCKABLE SpinLock {
 public:
  SpinLock() = default;
  SpinLock(const SpinLock&) = delete;
  SpinLock& operator=(const SpinLock&) = delete;

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this) || !take()) [[unlikely]] {
      internal::contend<&SpinLock::take_if_free>(*this, kService);
    }
  }

  // As Mutex::lock(wait), but it polls.
  absl::Status lock(const Wait& wait) {
    return internal::contend<&SpinLock::take_if_free>(*this, kService, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take_if_free();
  }

  // Ends the program if it is not locked.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    if (!is_locked()) internal::die("unlock() of a SpinLock that is not locked");
    locked_.store(false, std::memory_order_release);  // Pairs with take().
  }

  // Ends the program if nobody holds it.
  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
    if (!is_locked()) internal::die("assert_held() of a SpinLock that is not locked");
  }

 private:
  static constexpr internal::Service kService = internal::Service::kRace;

  friend class DuoLock;

  // Relaxed: a holder has seen its own write, and for others it is only a hint.
  bool is_locked() const noexcept { return locked_.load(std::memory_order_relaxed); }

  // Acquire pairs with unlock().
  bool take() noexcept { return !locked_.exchange(true, std::memory_order_acquire); }
  bool take_if_free() noexcept { return !is_locked() && take(); }

  internal::Atomic<bool> locked_{false};
};

}  // namespace parley

#endif  // PARLEY_SYNC_SPIN_LOCK_H_
