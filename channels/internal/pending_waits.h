// The waits that belong to an event loop, so that it can end them when it is destroyed.

#ifndef PARLEY_CHANNELS_INTERNAL_PENDING_WAITS_H_
#define PARLEY_CHANNELS_INTERNAL_PENDING_WAITS_H_

#include "parley/base/internal/futex_lock.h"
#include "parley/channels/internal/async_wait.h"

namespace parley::internal {

// A wait that owns its call and a handler, in place of a coroutine that owns the wait.
class PendingWait : public AsyncWait {
 protected:
  PendingWait(Selectable& operation, const Wait& wait) noexcept : AsyncWait(operation, wait, {}) {}

 private:
  friend class PendingWaits;

  bool post_may_block() const noexcept final { return false; }

  // The first may need the handle, which the second may destroy.
  virtual void drop_call() noexcept = 0;
  virtual void drop_handler() noexcept = 0;

  PendingWait* older_ = nullptr;
  PendingWait* newer_ = nullptr;
};

// It has a reference to each.
class PendingWaits {
 public:
  // For any thread. add() returns false after end_all().
  bool add(PendingWait& wait) noexcept;
  void remove(PendingWait& wait) noexcept;

  // For when the loop runs no more jobs. It calls no handler.
  void end_all() noexcept;

 private:
  FutexLock lock_;
  PendingWait* newest_ = nullptr;
  bool ended_ = false;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_PENDING_WAITS_H_
