// The lock(wait) of the locks that wake nobody. It tries again after ever longer sleeps, which a
// limit, a stop or the cancellation of a fiber ends. It holds no place in any line, so giving up
// has nothing to undo.

#ifndef PARLEY_SYNC_INTERNAL_POLLING_H_
#define PARLEY_SYNC_INTERNAL_POLLING_H_

#include <concepts>

#include "absl/status/status.h"
#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"

namespace parley::internal {

class Polling : public WaitSource {
 public:
  absl::Status run(const Wait& wait);

  bool ready() noexcept final { return done_ = done_ || attempt(); }
  void arm(Waker& /*waker*/) noexcept final {}
  int disarm(Waker& /*waker*/) noexcept final { return 0; }
  bool polls() const noexcept override { return true; }
  const char* what() const noexcept final { return "a spinning lock"; }

 protected:
  ~Polling() = default;

 private:
  virtual bool attempt() noexcept = 0;

  bool done_ = false;
};

// Calls TryLock until it has succeeded once or `wait` runs out.
template <auto TryLock, typename Lock>
  requires std::predicate<decltype(TryLock), Lock&>
absl::Status poll_lock(Lock& lock, const Wait& wait) {
  struct Attempts final : Polling {
    explicit Attempts(Lock& wanted) : target(wanted) {}
    bool attempt() noexcept override { return (target.*TryLock)(); }
    Lock& target;
  };
  return (lock.*TryLock)() ? absl::OkStatus() : Attempts(lock).run(wait);
}

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_POLLING_H_
