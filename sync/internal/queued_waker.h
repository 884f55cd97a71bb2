// Where the parking seam meets the CQS.

#ifndef PARLEY_SYNC_INTERNAL_QUEUED_WAKER_H_
#define PARLEY_SYNC_INTERNAL_QUEUED_WAKER_H_

#include "parley/base/internal/parking.h"
#include "parley/sync/cqs.h"

namespace parley::internal {

// The arm() and disarm() of a WaitSource whose waiters stand in a Cqs.
class QueuedWakerBase : public Cqs::Waiter {
 public:
  QueuedWakerBase() = default;

  // Only while it is not armed.
  QueuedWakerBase(QueuedWakerBase&& /*other*/) noexcept {}

  // Without memory to queue it, the waker is woken at once, and so its owner polls.
  void arm(Cqs& queue, Waker& waker) noexcept {
    waker_ = &waker;
    queued_ = queue.register_waiter(*this);
    if (!queued_) waker.wake();
  }

  int disarm(Cqs& queue) noexcept {
    const bool cancelled = queue.try_cancel(*this);
    signalled_ = queued_ && !cancelled;
    return cancelled ? 0 : 1;
  }

  // Whether the last disarm() came too late for a signal.
  bool signalled() const noexcept { return signalled_; }

  void signal() noexcept final { static_cast<Waker*>(waker_)->wake(); }

 protected:
  ~QueuedWakerBase() = default;

 private:
  Plain<Waker*> waker_ = nullptr;
  bool queued_ = false;
  bool signalled_ = false;
};

class QueuedWaker final : public QueuedWakerBase {};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_QUEUED_WAKER_H_
