// The waits that belong to an event loop, so that it can end them when it is destroyed.

#ifndef PARLEY_CHANNELS_INTERNAL_PENDING_WAITS_H_
#define PARLEY_CHANNELS_INTERNAL_PENDING_WAITS_H_

#include <cstddef>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/linked_list.h"
#include "parley/channels/internal/async_wait.h"

namespace parley::internal {

class PendingWaits;

// A wait that owns its call and a handler, in place of a coroutine that owns the wait.
class PendingWait : public AsyncWait, public Linked<PendingWait> {
 protected:
  PendingWait(PendingWaits& loop, Selectable& operation, const Wait& wait) noexcept
      : AsyncWait(operation, wait, {}), loop_(loop) {}

  // For any thread. In between, the loop has a reference. The first returns false if it has ended.
  bool enlist() noexcept;
  void delist() noexcept;

 private:
  friend class PendingWaits;

  void post(Resumption resumption) noexcept final;
  bool post_may_block() const noexcept final { return false; }

  // Its job may end this wait before it returns, but the loop stays.
  virtual void post_to_loop(Resumption resumption) noexcept = 0;

  // The first may need the handle, which the second may destroy.
  virtual void drop_call() noexcept = 0;
  virtual void drop_handler() noexcept = 0;

  PendingWaits& loop_;
};

class PendingWaits {
 public:
  // For when the loop runs no more jobs. It calls no handler. Afterwards nobody posts to the loop.
  void end_all() noexcept;

 private:
  friend class PendingWait;

  FutexLock lock_;
  LinkedList<PendingWait> waits_;
  bool ended_ = false;
  Atomic<std::size_t> posts_{0};  // In progress, also for waits that have ended meanwhile.
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_PENDING_WAITS_H_
