// A mutex whose wait can be limited or stopped, and that suspends only the fiber or pool task that
// waits. Between plain threads that need neither, std::mutex serves as well.
//
//   parley::Mutex mutex;
//   { std::lock_guard hold(mutex); ++total; }
//   if (mutex.lock(100ms).ok()) { ++total; mutex.unlock(); }
//
// Roles: it is Lockable, and not recursive. Any thread may unlock it. Its next holder may destroy
// it before unlock() has returned.
// Fairness: sleepers are woken oldest first, and a running thread may take the lock before them.
// One that has lost it so three times, or a fiber once, is handed it at its next turn; so is
// any fiber of the thread that unlocks. For strict
// order use a Semaphore of one permit.

#ifndef PARLEY_SYNC_MUTEX_H_
#define PARLEY_SYNC_MUTEX_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/cqs.h"

namespace parley {
namespace internal {
class Locking;
}  // namespace internal

class ABSL_LOCKABLE Mutex {
 public:
  Mutex() = default;
  Mutex(const Mutex&) = delete;
  Mutex& operator=(const Mutex&) = delete;

  // It cannot fail, so the cancellation of a fiber does not interrupt it.
  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!take()) [[unlikely]] {
      lock_slowly(nullptr).IgnoreError();
    }
  }

  // The caller holds the lock if the result is OK. The thread-safety analysis cannot see that:
  // follow it with assert_held().
  absl::Status lock(const Wait& wait) { return take() ? absl::OkStatus() : lock_slowly(&wait); }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) { return take(); }

  // Ends the program if it is not locked.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    // Release pairs with take().
    std::uint32_t state = kLocked;
    if (!state_.compare_exchange_strong(state, 0, std::memory_order_release)) [[unlikely]] {
      unlock_slowly();
    }
  }

  // Ends the program if nobody holds it.
  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK();

 private:
  friend class internal::Locking;

  static constexpr std::uint32_t kLocked = 1;
  static constexpr std::uint32_t kWanted = 2;  // Somebody may be in the queue.

  bool take() noexcept {
    return (state_.fetch_or(kLocked, std::memory_order_acquire) & kLocked) == 0;
  }
  absl::Status lock_slowly(const Wait* wait);
  void unlock_slowly() noexcept;

  internal::Atomic<std::uint32_t> state_{0};
  Cqs sleepers_;
};

}  // namespace parley

#endif  // PARLEY_SYNC_MUTEX_H_
