// A wait for a lock that wakes nobody. It tries again after ever longer sleeps, which a limit, a
// stop or the cancellation of a fiber ends.

#ifndef PARLEY_SYNC_INTERNAL_POLLING_H_
#define PARLEY_SYNC_INTERNAL_POLLING_H_

#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"

namespace parley::internal {

class Polling : public WaitSource {
 public:
  // Calls try_once() until it has succeeded once or `wait` runs out.
  WaitResult poll(const Wait& wait) noexcept;

  bool ready() noexcept final { return done_ = done_ || try_once(); }
  void arm(Waker& /*waker*/) noexcept final {}
  int disarm(Waker& /*waker*/) noexcept final { return 0; }
  bool polls() const noexcept override { return true; }
  const char* what() const noexcept final { return "a spinning lock"; }

 protected:
  ~Polling() = default;

 private:
  virtual bool try_once() noexcept = 0;

  bool done_ = false;
};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_POLLING_H_
