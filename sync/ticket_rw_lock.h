// The fair reader-writer lock of Mellor-Crummey and Scott. It serves in order of arrival, so
// neither readers nor writers starve. Readers that follow each other in line hold it together.
//
//   parley::TicketRwLock lock;
//   { std::shared_lock read(lock); use(table); }
//   { std::lock_guard write(lock); table.clear(); }
//
// Roles: it is Lockable and SharedLockable, and not recursive in either mode. Any thread may unlock
// it. Its next writer may destroy it before unlock() or unlock_shared() has returned.
// Progress: blocking. A waiter polls, then yields, then naps. Tickets may wrap around.
// Fairness: first come, first served, with or without a limit.

#ifndef PARLEY_SYNC_TICKET_RW_LOCK_H_
#define PARLEY_SYNC_TICKET_RW_LOCK_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/spin.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/gate.h"
#include "parley/sync/internal/ticket_line.h"

namespace parley {

// Two words count who has arrived and who has left: writers in the low half, readers in the high.
// A ticket is the arrivals before one's own. A writer waits until all of those have left, and a
// reader until the writers among them have. When the low half wraps around, the same writer carries
// into the high half of both words.
class ABSL_LOCKABLE TicketRwLock {
 public:
  TicketRwLock() = default;
  TicketRwLock(const TicketRwLock&) = delete;
  TicketRwLock& operator=(const TicketRwLock&) = delete;

  // Relaxed, here and in try_enter(): the ticket only decides the order.
  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this)) [[unlikely]] {
      return internal::contend<&TicketRwLock::take>(*this, kService);
    }
    await(arrived_.fetch_add(kWriter, std::memory_order_relaxed), kEverybody);
  }

  void lock_shared() noexcept ABSL_SHARED_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this)) [[unlikely]] {
      return internal::contend<&TicketRwLock::take_shared>(*this, kService);
    }
    await(arrived_.fetch_add(kReader, std::memory_order_relaxed), kWriters);
  }

  // As Mutex::lock(wait), but they poll.
  absl::Status lock(const Wait& wait) {
    return internal::contend<&TicketRwLock::take>(*this, kService, wait);
  }
  absl::Status lock_shared(const Wait& wait) {
    return internal::contend<&TicketRwLock::take_shared>(*this, kService, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take();
  }

  [[nodiscard]] bool try_lock_shared() noexcept ABSL_SHARED_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take_shared();
  }

  // Each of the rest ends the program if it sees that it is not locked in that mode.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    if (!has_writer()) internal::die("unlock() of a TicketRwLock that is not locked by a writer");
    // Nobody else can leave now. Release pairs with left().
    left_.store(left_.load(std::memory_order_relaxed) + kWriter, std::memory_order_release);
  }

  void unlock_shared() noexcept ABSL_UNLOCK_FUNCTION() {
    if (!has_reader())
      internal::die("unlock_shared() of a TicketRwLock that is not locked by a reader");
    left_.fetch_add(kReader, std::memory_order_release);  // Pairs with left().
  }

  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
    if (!has_writer())
      internal::die("assert_held() of a TicketRwLock that is not locked by a writer");
  }

  void assert_held_shared() const noexcept ABSL_ASSERT_SHARED_LOCK() {
    if (!has_reader())
      internal::die("assert_held_shared() of a TicketRwLock that is not locked by a reader");
  }

 private:
  static constexpr internal::Service kService = internal::Service::kInOrder;

  static constexpr std::uint64_t kWriter = 1;
  static constexpr std::uint64_t kReader = std::uint64_t{1} << 32;
  static constexpr std::uint64_t kWriters = kReader - 1;
  static constexpr std::uint64_t kEverybody = ~std::uint64_t{0};
  static constexpr std::uint64_t kStart =
      internal::kFirstTicket<std::uint32_t> * (kReader + kWriter);

  // Acquire pairs with unlock() and unlock_shared().
  std::uint64_t left() const noexcept { return left_.load(std::memory_order_acquire); }

  // Those who hold it or wait. Relaxed: whoever is seen to have left is seen to have arrived.
  std::uint64_t present() const noexcept {
    const std::uint64_t gone = left();
    return arrived_.load(std::memory_order_relaxed) - gone;
  }
  bool has_writer() const noexcept { return (present() & kWriters) != 0; }
  bool has_reader() const noexcept { return present() >= kReader; }

  bool has_turn(std::uint64_t ticket, std::uint64_t rivals) const noexcept {
    return ((ticket - left()) & rivals) == 0;
  }

  bool take() noexcept { return try_enter(kWriter, kEverybody); }
  bool take_shared() noexcept { return try_enter(kReader, kWriters); }

  bool try_enter(std::uint64_t role, std::uint64_t rivals) noexcept {
    std::uint64_t ticket = arrived_.load(std::memory_order_relaxed);
    do {
      if (!has_turn(ticket, rivals)) return false;
    } while (!arrived_.compare_exchange_weak(ticket, ticket + role, std::memory_order_relaxed));
    await(ticket, rivals);  // It waits only if the tickets went all the way round meanwhile.
    return true;
  }

  void await(std::uint64_t ticket, std::uint64_t rivals) const noexcept {
    if (!has_turn(ticket, rivals)) [[unlikely]] {
      await_slowly(ticket, rivals);
    }
  }

  PARLEY_NOINLINE void await_slowly(std::uint64_t ticket, std::uint64_t rivals) const noexcept {
    internal::SpinWait spin("a reader-writer lock");
    do {
      spin.pause_in_line(left_);
    } while (!has_turn(ticket, rivals));
  }

  internal::Atomic<std::uint64_t> arrived_{kStart};
  internal::Atomic<std::uint64_t> left_{kStart};
};

}  // namespace parley

#endif  // PARLEY_SYNC_TICKET_RW_LOCK_H_
