// The reader-writer lock of Courtois, Heymans and Parnas, made of two spin locks. It is the one
// here that a reader may lock again, even while a writer waits.
//
//   parley::DuoLock lock;
//   { std::shared_lock read(lock); use(table); }
//   { std::lock_guard write(lock); table.clear(); }
//
// Roles: it is Lockable and SharedLockable. Any thread may unlock it. Its next writer may destroy
// it before unlock() or unlock_shared() has returned.
// Progress: blocking. A waiter backs off, and then joins a line, whose head yields and then naps.
// Fairness: the line, of readers and writers, is served in order. Once its head has backed off
// twice more, each other caller passes it at most once, except a reader that holds the lock
// already. In case the readers inside wait for one in line, a writer that they hold up for 16 ms
// goes to the back, and stays twice as long the next time.

#ifndef PARLEY_SYNC_DUO_LOCK_H_
#define PARLEY_SYNC_DUO_LOCK_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/stack_state.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/gate.h"
#include "parley/sync/spin_lock.h"

namespace parley {

// A writer holds the room alone, and the readers hold it together: the first takes it and the last
// gives it back. The door guards their count. The line is the room's.
class ABSL_LOCKABLE DuoLock {
 public:
  DuoLock() = default;
  DuoLock(const DuoLock&) = delete;
  DuoLock& operator=(const DuoLock&) = delete;

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!internal::gate_is_open(&room_) || !room_.take()) [[unlikely]] {
      await<Writer>();
    }
  }

  void lock_shared() noexcept ABSL_SHARED_LOCK_FUNCTION() {
    if (!may_read() || !enter()) [[unlikely]] {
      if (!is_read_here() || !join_readers()) await<Reader>();
    }
  }

  // As Mutex::lock(wait), but they poll.
  absl::Status lock(const Wait& wait) {
    if (internal::gate_is_open(&room_) && room_.take_if_free()) return absl::OkStatus();
    return Writer(*this).acquire(wait);
  }
  absl::Status lock_shared(const Wait& wait) {
    if (may_read() && enter()) return absl::OkStatus();
    if (is_read_here() && join_readers()) return absl::OkStatus();
    return Reader(*this).acquire(wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(&room_) && room_.take_if_free();
  }

  // It may also fail because another reader is just coming or going.
  [[nodiscard]] bool try_lock_shared() noexcept ABSL_SHARED_TRYLOCK_FUNCTION(true) {
    return may_read() && enter();
  }

  // Each of the rest ends the program if it is not locked in that mode.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    if (!has_writer()) internal::die("unlock() of a DuoLock that is not locked by a writer");
    room_.unlock();
  }

  void unlock_shared() noexcept ABSL_UNLOCK_FUNCTION() {
    if (readers() == 0)
      internal::die("unlock_shared() of a DuoLock that is not locked by a reader");
    forget_read();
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
  struct Writer final : internal::Contender {
    explicit Writer(DuoLock& of) noexcept
        : Contender(&of.room_, internal::Service::kRace), lock(of) {}
    bool take() noexcept override { return lock.room_.take_if_free(); }
    bool may_block_holders() noexcept override { return lock.readers() != 0; }
    DuoLock& lock;
  };

  struct Reader final : internal::Contender {
    explicit Reader(DuoLock& of) noexcept
        : Contender(&of.room_, internal::Service::kRace), lock(of) {}
    bool take() noexcept override { return !lock.has_writer() && lock.enter(); }
    DuoLock& lock;
  };

  template <typename Role>
  PARLEY_NOINLINE void await() noexcept {
    Role(*this).acquire();
  }

  bool may_read() const noexcept { return internal::gate_is_open(&room_) || is_read_here(); }

  bool enter() noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
    if (!door_.take()) return false;
    const bool entered = readers() != 0 || room_.take();
    if (entered) set_readers(readers() + 1);
    door_.unlock();
    if (entered) note_read();
    return entered;
  }

  // For a reader that holds it already, and so must not go to the line when the door is busy.
  PARLEY_NOINLINE bool join_readers() noexcept {
    door_.lock();
    const bool joined = readers() != 0;
    if (joined) set_readers(readers() + 1);
    door_.unlock();
    if (joined) note_read();
    return joined;
  }

  // What a stack knows of its own reads is a guess, since another may unlock for it, and it has
  // room for two locks. A wrong guess costs only fairness or time.
  int slot_here() const noexcept {
    return internal::per_thread<internal::StackState>().read_locks[0] == this ? 0 : 1;
  }
  bool is_read_here() const noexcept {
    const auto& stack = internal::per_thread<internal::StackState>();
    return stack.read_locks[slot_here()] == this && stack.read_counts[slot_here()] != 0;
  }
  void note_read() const noexcept {
    auto& stack = internal::per_thread<internal::StackState>();
    int slot = slot_here();
    if (stack.read_locks[slot] != this) [[unlikely]] {
      slot = stack.read_counts[0] == 0 ? 0 : 1;
      stack.read_locks[slot] = this;
      stack.read_counts[slot] = 0;
    }
    ++stack.read_counts[slot];
  }
  void forget_read() const noexcept {
    if (is_read_here()) --internal::per_thread<internal::StackState>().read_counts[slot_here()];
  }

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
