// The reader-writer lock of Courtois, Heymans and Parnas, made of two spin locks. It is the one
// here that lets a reader in while a writer waits, so a reader may lock it again.
//
//   parley::DuoLock lock;
//   { std::shared_lock read(lock); use(table); }
//   { std::lock_guard write(lock); table.clear(); }
//
// Roles: it is Lockable and SharedLockable. Any thread may unlock it. Its next writer may destroy
// it before unlock() or unlock_shared() has returned. Progress: blocking. A waiter backs off, then
// yields, then naps. Fairness: none. Readers that overlap keep writers out for ever.

#ifndef PARLEY_SYNC_DUO_LOCK_H_
#define PARLEY_SYNC_DUO_LOCK_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/polling.h"
#include "parley/sync/spin_lock.h"

namespace parley {

// A writer holds the room alone, and the readers hold it together: the first takes it and the last
// gives it back. The door guards their count.
class ABSL_LOCKABLE DuoLock {
 public:
  DuoLock() = default;
  DuoLock(const DuoLock&) = delete;
  DuoLock& operator=(const DuoLock&) = delete;

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() { room_.lock(); }

  void lock_shared() noexcept ABSL_SHARED_LOCK_FUNCTION() {
    door_.lock();
    if (readers() == 0) room_.lock();
    set_readers(readers() + 1);
    door_.unlock();
  }

  // As Mutex::lock(wait), but they poll.
  absl::Status lock(const Wait& wait) {
    return internal::poll_lock<&DuoLock::try_lock>(*this, wait);
  }
  absl::Status lock_shared(const Wait& wait) {
    return internal::poll_lock<&DuoLock::try_lock_shared>(*this, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return room_.try_lock();
  }

  // It may also fail because another reader is just coming or going.
  [[nodiscard]] bool try_lock_shared() noexcept
      ABSL_SHARED_TRYLOCK_FUNCTION(true) ABSL_NO_THREAD_SAFETY_ANALYSIS {
    if (!door_.try_lock()) return false;
    const bool entered = readers() != 0 || room_.try_lock();
    if (entered) set_readers(readers() + 1);
    door_.unlock();
    return entered;
  }

  // Each of the rest ends the program if it is not locked in that mode.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    if (!has_writer()) internal::die("unlock() of a DuoLock that is not locked by a writer");
    room_.unlock();
  }

  void unlock_shared() noexcept ABSL_UNLOCK_FUNCTION() {
    if (readers() == 0)
      internal::die("unlock_shared() of a DuoLock that is not locked by a reader");
    door_.lock();
    const std::uint32_t left = readers() - 1;
    set_readers(left);
    door_.unlock();
    if (left == 0) room_.unlock();  // Last, since a writer may then destroy the door.
  }

  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
    if (!has_writer()) internal::die("assert_held() of a DuoLock that is not locked by a writer");
  }

  void assert_held_shared() const noexcept ABSL_ASSERT_SHARED_LOCK() {
    if (readers() == 0)
      internal::die("assert_held_shared() of a DuoLock that is not locked by a reader");
  }

 private:
  // Relaxed: the door orders the writes, and it is zero exactly while no reader has the room.
  std::uint32_t readers() const noexcept { return readers_.load(std::memory_order_relaxed); }
  void set_readers(std::uint32_t count) noexcept {
    readers_.store(count, std::memory_order_relaxed);
  }

  bool has_writer() const noexcept { return room_.is_locked() && readers() == 0; }

  SpinLock door_;
  SpinLock room_;
  internal::Atomic<std::uint32_t> readers_{0};
};

}  // namespace parley

#endif  // PARLEY_SYNC_DUO_LOCK_H_
