// Waiting for a condition whose every change is followed by signal_all().

#ifndef PARLEY_SYNC_INTERNAL_BROADCAST_H_
#define PARLEY_SYNC_INTERNAL_BROADCAST_H_

#include <utility>

#include "parley/base/internal/parking.h"
#include "parley/sync/cqs.h"
#include "parley/sync/internal/queued_waker.h"

namespace parley::internal {

// `holds` must read with seq_cst.
template <typename Holds>
class Broadcast final : public WaitSource {
 public:
  Broadcast(Cqs& queue, const char* what, Holds holds) noexcept
      : queue_(queue), what_(what), holds_(std::move(holds)) {}

  bool ready() noexcept override { return holds_(); }
  void arm(Waker& waker) noexcept override { place_.arm(queue_, waker); }
  int disarm(Waker& /*waker*/) noexcept override { return place_.disarm(queue_); }
  const char* what() const noexcept override { return what_; }

 private:
  Cqs& queue_;
  const char* what_;
  Holds holds_;
  QueuedWaker place_;
};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_BROADCAST_H_
