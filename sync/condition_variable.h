// A condition variable for any lock, whose wait can be limited or stopped.
//
//   std::unique_lock lock(mutex);
//   absl::Status status = changed.wait(lock, [&] { return !jobs.empty(); }, stop_token);
//
// Roles: none. It may be destroyed once every waiter has been notified.
// Ordering: waiters are notified oldest first. One that is notified returns OK even if its limit
// has passed too, so notify_one() is never spent on a wait that gives up.

#ifndef PARLEY_SYNC_CONDITION_VARIABLE_H_
#define PARLEY_SYNC_CONDITION_VARIABLE_H_

#include <concepts>
#include <utility>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"
#include "parley/sync/cqs.h"
#include "parley/sync/internal/queued_waker.h"

namespace parley {

template <typename Lock>
concept BasicLockable = requires(Lock& lock) {
  lock.lock();
  lock.unlock();
};

class ConditionVariable {
 public:
  // Releases `lock` while it waits, and always returns holding it. OK is spurious only when memory
  // has run out.
  template <BasicLockable Lock>
  absl::Status wait(Lock& lock, const Wait& wait = internal::forever()) {
    Waiting<Lock> waiting(waiters_, lock);
    const internal::WaitResult result = internal::block_on(waiting, wait);
    waiting.relock();
    return internal::to_status(result);
  }

  // Waits until `holds()`. The limit is for the whole call, and OK means that it holds.
  template <BasicLockable Lock, std::predicate Predicate>
  absl::Status wait(Lock& lock, Predicate holds, const Wait& wait = internal::forever()) {
    const Wait whole = wait.from_now();
    absl::Status status;
    while (!holds()) {
      if (!status.ok()) return status;
      status = this->wait(lock, whole);
    }
    return absl::OkStatus();
  }

  void notify_one() noexcept { waiters_.signal_one(); }
  void notify_all() noexcept { waiters_.signal_all(); }

 private:
  // It is armed at most once: only a signal, or a reason to give up, ends a suspension.
  template <typename Lock>
  class Waiting final : public internal::WaitSource {
   public:
    Waiting(Cqs& waiters, Lock& lock) noexcept : waiters_(waiters), lock_(lock) {}

    bool ready() noexcept override { return unlocked_ && (place_.signalled() || !place_.queued()); }
    void arm(internal::Waker& waker) noexcept override ABSL_NO_THREAD_SAFETY_ANALYSIS {
      place_.arm(waiters_, waker);
      if (!std::exchange(unlocked_, true)) lock_.unlock();
    }
    int disarm(internal::Waker& /*waker*/) noexcept override { return place_.disarm(); }
    bool hands_over() const noexcept override { return true; }
    const char* what() const noexcept override { return "a condition variable"; }

    void relock() ABSL_NO_THREAD_SAFETY_ANALYSIS {
      if (unlocked_) lock_.lock();
    }

   private:
    Cqs& waiters_;
    Lock& lock_;
    internal::QueuedWaker place_;
    bool unlocked_ = false;
  };

  Cqs waiters_;
};

}  // namespace parley

#endif  // PARLEY_SYNC_CONDITION_VARIABLE_H_
