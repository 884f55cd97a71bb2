// The ticket lock of Mellor-Crummey and Scott: the smallest lock here that serves in order of
// arrival. Use it when that order matters and every thread has a core.
//
//   parley::TicketLock lock;
//   { std::lock_guard hold(lock); ++total; }
//
// Roles: it is Lockable, and not recursive. Any thread may unlock it. Its next holder may destroy
// it before unlock() has returned.
// Progress: blocking. A waiter polls, then yields, then naps. Tickets may wrap around.
// Fairness: lock() is first come, first served.

#ifndef PARLEY_SYNC_TICKET_LOCK_H_
#define PARLEY_SYNC_TICKET_LOCK_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/polling.h"
#include "parley/sync/internal/ticket_line.h"

namespace parley {

class ABSL_LOCKABLE TicketLock {
 public:
  TicketLock() = default;
  TicketLock(const TicketLock&) = delete;
  TicketLock& operator=(const TicketLock&) = delete;

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() { line_.enter(); }

  // As Mutex::lock(wait), but it polls and holds no place in line.
  absl::Status lock(const Wait& wait) {
    return internal::poll_lock<&TicketLock::try_lock>(*this, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return line_.try_enter();
  }

  // Ends the program if it is not locked.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    if (line_.empty()) internal::die("unlock() of a TicketLock that is not locked");
    line_.leave();
  }

  // Ends the program if nobody holds it.
  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
    if (line_.empty()) internal::die("assert_held() of a TicketLock that is not locked");
  }

 private:
  internal::TicketLine<std::uint32_t> line_;
};

}  // namespace parley

#endif  // PARLEY_SYNC_TICKET_LOCK_H_
