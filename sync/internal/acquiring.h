// One wait for a permit of a Semaphore. The states are in semaphore.cc.

#ifndef PARLEY_SYNC_INTERNAL_ACQUIRING_H_
#define PARLEY_SYNC_INTERNAL_ACQUIRING_H_

#include "parley/base/internal/parking.h"
#include "parley/sync/internal/queued_waker.h"
#include "parley/sync/semaphore.h"

namespace parley::internal {

class Acquiring final : public WaitSource {
 public:
  explicit Acquiring(Semaphore& semaphore) noexcept : semaphore_(semaphore) {}

  bool ready() noexcept override {
    if (!armed_ && !taken_ && !place_.signalled()) taken_ = semaphore_.try_acquire();
    return taken_ || place_.signalled();
  }

  void arm(Waker& waker) noexcept override;

  int disarm(Waker& /*waker*/) noexcept override {
    armed_ = false;
    return place_.disarm(semaphore_.waiters_);
  }

  bool hands_over() const noexcept override { return true; }
  const char* what() const noexcept override { return "a semaphore"; }

  // It may have found a free permit while in the queue, and been handed another.
  void finish() noexcept {
    if (taken_ && place_.signalled()) semaphore_.release();
  }

 private:
  Semaphore& semaphore_;
  QueuedWaker place_;
  bool armed_ = false;
  bool taken_ = false;
};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_ACQUIRING_H_
