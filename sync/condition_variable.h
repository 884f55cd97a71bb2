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

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/flag.h"
#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"
#include "parley/sync/cqs.h"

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
  absl::Status wait(Lock& lock,
                    const Wait& wait = internal::forever()) ABSL_NO_THREAD_SAFETY_ANALYSIS {
    Waiting waiting;
    const bool queued = waiters_.register_waiter(waiting);
    lock.unlock();
    const internal::WaitResult result = waiting.block(queued, wait);
    lock.lock();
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
  // Once it has registered it does not touch the condition variable, which may be gone.
  class Waiting final : public Cqs::Waiter {
   public:
    void signal() noexcept override { notified_.set(); }
    internal::WaitResult block(bool queued, const Wait& wait) noexcept;

   private:
    internal::Flag notified_;
  };

  Cqs waiters_;
};

}  // namespace parley

#endif  // PARLEY_SYNC_CONDITION_VARIABLE_H_
