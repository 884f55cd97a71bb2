// Peterson's lock for exactly two parties, each of which uses its own side. It is here for its
// history: TicketLock is as fair, and has no sides.
//
//   parley::PetersonLock lock;
//   { std::lock_guard hold(lock.left()); ++total; }   // in one thread
//   { std::lock_guard hold(lock.right()); ++total; }  // in the other
//
// Roles: a side is Lockable, and serves one party at a time. Locking a side that is seen to be in
// use ends the program. The next holder may destroy the lock before unlock() has returned.
// Progress: blocking. A waiter polls, then yields, then naps.
// Fairness: a side that waits, with or without a limit, goes before the other's next turn.

#ifndef PARLEY_SYNC_PETERSON_LOCK_H_
#define PARLEY_SYNC_PETERSON_LOCK_H_

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/spin.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/polling.h"

namespace parley {

// A side says that it wants the lock, and then that it came last. It waits while the other wants
// the lock too and has not come since.
class ABSL_LOCKABLE PetersonLock {
 public:
  class ABSL_LOCKABLE Side {
   public:
    Side(const Side&) = delete;
    Side& operator=(const Side&) = delete;

    void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
      arrive();
      if (!has_turn()) [[unlikely]] {
        await();
      }
    }

    // As Mutex::lock(wait), but it polls.
    absl::Status lock(const Wait& wait) {
      if (try_lock_or_leave()) return absl::OkStatus();
      internal::run_deferred_jobs();  // Later, one that wants the other side would wait for ever.
      arrive();
      const internal::WaitResult result = Turn(*this).poll(wait);
      if (result != internal::WaitResult::kReady) leave();
      return internal::to_status(result);
    }

    [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
      return try_lock_or_leave();
    }

    // Ends the program if this side is not locked.
    void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
      if (!in_use()) internal::die("unlock() of a PetersonLock side that is not locked");
      leave();
    }

    // Ends the program if this side is not locked.
    void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
      if (!in_use()) internal::die("assert_held() of a PetersonLock side that is not locked");
    }

   private:
    friend class PetersonLock;

    struct Turn final : internal::Polling {
      explicit Turn(const Side& of) noexcept : side(of) {}
      bool try_once() noexcept override { return side.has_turn(); }
      const Side& side;
    };

    constexpr Side(PetersonLock& whole, unsigned index) noexcept : whole_(whole), index_(index) {}

    // Relaxed: only this side writes it.
    bool in_use() const noexcept { return whole_.wants_[index_].load(std::memory_order_relaxed); }

    void arrive() noexcept {
      if (in_use()) internal::die("this side of a PetersonLock is already in use");
      // Of two exchanges the later acquires the earlier, and so sees that the other side wants it.
      whole_.wants_[index_].store(true, std::memory_order_relaxed);
      whole_.last_.exchange(index_, std::memory_order_acq_rel);
    }

    // The first acquire pairs with leave(), and the second with arrive().
    bool has_turn() const noexcept {
      return !whole_.wants_[1 - index_].load(std::memory_order_acquire) ||
             whole_.last_.load(std::memory_order_acquire) != index_;
    }

    // Release pairs with has_turn().
    void leave() noexcept { whole_.wants_[index_].store(false, std::memory_order_release); }

    bool try_lock_or_leave() noexcept {
      arrive();
      if (has_turn()) return true;
      leave();
      return false;
    }

    PARLEY_NOINLINE void await() const noexcept {
      for (internal::SpinWait spin("a Peterson lock"); !has_turn();) spin.pause();
    }

    PetersonLock& whole_;
    unsigned index_;
  };

  PetersonLock() = default;
  PetersonLock(const PetersonLock&) = delete;
  PetersonLock& operator=(const PetersonLock&) = delete;

  // To the thread-safety analysis both are this lock, so data can be guarded by it.
  Side& left() noexcept ABSL_LOCK_RETURNED(this) { return left_; }
  Side& right() noexcept ABSL_LOCK_RETURNED(this) { return right_; }

 private:
  internal::Atomic<bool> wants_[2] = {false, false};
  internal::Atomic<unsigned> last_{0};
  Side left_{*this, 0};
  Side right_{*this, 1};
};

}  // namespace parley

#endif  // PARLEY_SYNC_PETERSON_LOCK_H_
