// A reader-writer lock that serves in order of arrival and admits only so many readers at once.
// Without that need, TicketRwLock is faster.
//
//   parley::BoundedTicketRwLock lock(4);
//   { std::shared_lock read(lock); use(table); }
//   { std::lock_guard write(lock); table.clear(); }
//
// Roles: it is Lockable and SharedLockable, and not recursive in either mode. Any thread may unlock
// it. Its next writer may destroy it before unlock() or unlock_shared() has returned.
// Progress: blocking. A waiter polls, then yields, then naps. Tickets may wrap around.
// Fairness: first come, first served, with or without a limit.

#ifndef PARLEY_SYNC_BOUNDED_TICKET_RW_LOCK_H_
#define PARLEY_SYNC_BOUNDED_TICKET_RW_LOCK_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/spin.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/gate.h"
#include "parley/sync/internal/ticket_line.h"

namespace parley {

// Everybody stands in one line. At its head a writer waits for the readers to leave, and keeps the
// line waiting until it unlocks. A reader waits for a seat, counts itself in and lets the line
// move. Only the head writes `entered_`, which saves a reader one read-modify-write.
class ABSL_LOCKABLE BoundedTicketRwLock {
 public:
  // Ends the program unless `max_readers` is from 1 to 2^32 - 1.
  explicit BoundedTicketRwLock(std::int64_t max_readers) noexcept
      : seats_(static_cast<std::uint32_t>(max_readers)) {
    if (max_readers < 1 || max_readers != seats_)
      internal::die("BoundedTicketRwLock: max_readers must be from 1 to 2^32 - 1");
  }
  BoundedTicketRwLock(const BoundedTicketRwLock&) = delete;
  BoundedTicketRwLock& operator=(const BoundedTicketRwLock&) = delete;

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this)) [[unlikely]] {
      return internal::contend<&BoundedTicketRwLock::take>(*this, kService);
    }
    enter(1);
  }

  void lock_shared() noexcept ABSL_SHARED_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this)) [[unlikely]] {
      return internal::contend<&BoundedTicketRwLock::take_shared>(*this, kService);
    }
    enter(seats_);
    sit_down();
  }

  // As Mutex::lock(wait), but they poll.
  absl::Status lock(const Wait& wait) {
    return internal::contend<&BoundedTicketRwLock::take>(*this, kService, wait);
  }
  absl::Status lock_shared(const Wait& wait) {
    return internal::contend<&BoundedTicketRwLock::take_shared>(*this, kService, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take();
  }

  // It fails whenever anybody is in line, even a reader that is just passing.
  [[nodiscard]] bool try_lock_shared() noexcept ABSL_SHARED_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take_shared();
  }

  // Each of the rest ends the program if it sees that it is not locked in that mode.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    if (!has_writer())
      internal::die("unlock() of a BoundedTicketRwLock that is not locked by a writer");
    line_.leave();
  }

  void unlock_shared() noexcept ABSL_UNLOCK_FUNCTION() {
    if (readers() == 0)
      internal::die("unlock_shared() of a BoundedTicketRwLock that is not locked by a reader");
    left_.fetch_add(1, std::memory_order_release);  // Pairs with readers().
  }

  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
    if (!has_writer())
      internal::die("assert_held() of a BoundedTicketRwLock that is not locked by a writer");
  }

  void assert_held_shared() const noexcept ABSL_ASSERT_SHARED_LOCK() {
    if (readers() == 0)
      internal::die("assert_held_shared() of a BoundedTicketRwLock that is not locked by a reader");
  }

 private:
  static constexpr internal::Service kService = internal::Service::kInOrder;

  // At the head of the line, never too few. For a reader that holds the lock, never zero.
  std::uint32_t readers() const noexcept {
    // Acquire pairs with unlock_shared(), and so whoever has left is seen to have entered.
    const std::uint32_t left = left_.load(std::memory_order_acquire);
    return entered_.load(std::memory_order_relaxed) - left;
  }

  bool has_writer() const noexcept { return !line_.empty() && readers() == 0; }

  // Both get to the head of the line, with fewer than `limit` readers inside.
  void enter(std::uint32_t limit) noexcept {
    line_.enter();
    if (readers() >= limit) [[unlikely]] {
      await_fewer_than(limit);
    }
  }

  bool try_enter(std::uint32_t limit) noexcept {
    if (!line_.try_enter()) return false;
    if (readers() < limit) return true;
    line_.leave();
    return false;
  }

  bool take() noexcept { return try_enter(1); }
  bool take_shared() noexcept {
    if (!try_enter(seats_)) return false;
    sit_down();
    return true;
  }

  void sit_down() noexcept {
    // Relaxed: the line orders these.
    entered_.store(entered_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
    line_.leave();
  }

  PARLEY_NOINLINE void await_fewer_than(std::uint32_t limit) const noexcept {
    for (internal::SpinWait spin("a reader-writer lock"); readers() >= limit;) spin.pause();
  }

  internal::TicketLine<std::uint32_t> line_;
  internal::Atomic<std::uint32_t> entered_{internal::kFirstTicket<std::uint32_t>};
  internal::Atomic<std::uint32_t> left_{internal::kFirstTicket<std::uint32_t>};
  const std::uint32_t seats_;
};

}  // namespace parley

#endif  // PARLEY_SYNC_BOUNDED_TICKET_RW_LOCK_H_
