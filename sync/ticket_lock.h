// The ticket lock of Mellor-Crummey and Scott: the smallest lock here that serves in order of
// arrival. Use it when that order matters and every thread has a core.
//
//   parley::TicketLock lock;
//   { std::lock_guard hold(lock); ++total; }
//
// Roles: it is Lockable, and not recursive. Any thread may unlock it. Its next holder may destroy
// it before unlock() has returned.
// Progress: blocking. A waiter polls, then yields, then naps. Tickets may wrap around.
// Fairness: first come, first served, with or without a limit.

#ifndef PARLEY_SYNC_TICKET_LOCK_H_
#define PARLEY_SYNC_TICKET_LOCK_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/gate.h"
#include "parley/sync/internal/ticket_line.h"

namespace parley {

class ABSL_LOCKABLE TicketLock {
 public:
  TicketLock() = default;
  TicketLock(const TicketLock&) = delete;
  TicketLock& operator=(const TicketLock&) = delete;

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this)) [[unlikely]] {
      return internal::contend<&TicketLock::take>(*this, kService);
    }
    line_.enter();
  }

  // As Mutex::lock(wait), but it polls.
  absl::Status lock(const Wait& wait) {
    return internal::contend<&TicketLock::take>(*this, kService, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take();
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
  static constexpr internal::Service kService = internal::Service::kInOrder;

  bool take() noexcept { return line_.try_enter(); }

  internal::TicketLine<std::uint32_t> line_;
};

}  // namespace parley

#endif  // PARLEY_SYNC_TICKET_LOCK_H_
