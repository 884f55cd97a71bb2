// A reader-writer lock that a reader enters with one fetch-and-add, and leaves with another. It is
// the fastest one here, for short critical sections.
//
//   parley::FaaRwLock lock;
//   { std::shared_lock read(lock); use(table); }
//   { std::lock_guard write(lock); table.clear(); }
//
// Roles: it is Lockable and SharedLockable, and not recursive in either mode. Any thread may unlock
// it. Its next writer may destroy it before unlock() or unlock_shared() has returned.
// Progress: blocking. A waiter backs off, and then joins a line, whose head yields and then naps.
// Fairness: a writer that waits for readers keeps new ones out. The line, of readers and writers,
// is served in order. Once its head has backed off twice more, each other caller passes it at most
// once.

#ifndef PARLEY_SYNC_FAA_RW_LOCK_H_
#define PARLEY_SYNC_FAA_RW_LOCK_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/spin.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/gate.h"

namespace parley {

// A reader counts itself and then looks for a writer; a writer raises its flag and then looks for
// readers. Those four accesses are seq_cst, so at least one sees the other. The reader steps back.
class ABSL_LOCKABLE FaaRwLock {
 public:
  FaaRwLock() = default;
  FaaRwLock(const FaaRwLock&) = delete;
  FaaRwLock& operator=(const FaaRwLock&) = delete;

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this) || !raise_flag()) [[unlikely]] {
      internal::contend<&FaaRwLock::take_flag>(*this, kService);
    }
    if (readers_.load() != 0) [[unlikely]] {
      await_readers();
    }
  }

  void lock_shared() noexcept ABSL_SHARED_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this) || !enter()) [[unlikely]] {
      internal::contend<&FaaRwLock::take_shared>(*this, kService);
    }
  }

  // As Mutex::lock(wait), but they poll.
  absl::Status lock(const Wait& wait) {
    return internal::contend<&FaaRwLock::take>(*this, kService, wait);
  }
  absl::Status lock_shared(const Wait& wait) {
    return internal::contend<&FaaRwLock::take_shared>(*this, kService, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take();
  }

  [[nodiscard]] bool try_lock_shared() noexcept ABSL_SHARED_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take_shared();
  }

  // Each of the rest ends the program if it is not locked in that mode.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    if (!has_flag()) internal::die("unlock() of an FaaRwLock that is not locked by a writer");
    lower_flag();
  }

  void unlock_shared() noexcept ABSL_UNLOCK_FUNCTION() {
    // Release pairs with a writer's load of the count.
    if (readers_.fetch_sub(1, std::memory_order_release) == 0) {
      internal::die("unlock_shared() of an FaaRwLock that is not locked by a reader");
    }
  }

  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
    if (!has_flag()) internal::die("assert_held() of an FaaRwLock that is not locked by a writer");
  }

  void assert_held_shared() const noexcept ABSL_ASSERT_SHARED_LOCK() {
    if (!has_readers())
      internal::die("assert_held_shared() of an FaaRwLock that is not locked by a reader");
  }

 private:
  static constexpr internal::Service kService = internal::Service::kRace;

  // Relaxed: a holder has seen its own write, and for others they are only hints.
  bool has_flag() const noexcept { return writer_.load(std::memory_order_relaxed); }
  bool has_readers() const noexcept { return readers_.load(std::memory_order_relaxed) != 0; }

  bool raise_flag() noexcept { return !writer_.exchange(true); }

  // Release pairs with raise_flag() and enter().
  void lower_flag() noexcept { writer_.store(false, std::memory_order_release); }

  bool enter() noexcept {
    readers_.fetch_add(1);
    if (!writer_.load()) [[likely]] {
      return true;
    }
    readers_.fetch_sub(1, std::memory_order_relaxed);  // It has read nothing.
    return false;
  }

  bool take_flag() noexcept { return !has_flag() && raise_flag(); }
  bool take_shared() noexcept { return !has_flag() && enter(); }
  bool take() noexcept {
    if (has_readers() || !take_flag()) return false;
    if (readers_.load() == 0) return true;
    lower_flag();
    return false;
  }

  PARLEY_NOINLINE void await_readers() const noexcept {
    internal::SpinWait spin("a reader-writer lock");
    // Acquire pairs with unlock_shared(). Readers that lock() did not see have seen the flag.
    while (readers_.load(std::memory_order_acquire) != 0) spin.pause();
  }

  internal::Atomic<bool> writer_{false};
  internal::Atomic<std::uint32_t> readers_{0};
};

}  // namespace parley

#endif  // PARLEY_SYNC_FAA_RW_LOCK_H_
