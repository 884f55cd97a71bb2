// The parking seam. Every blocking call is "register a waker, check again, suspend". What is waited
// for implements WaitSource, and whatever suspends implements Parker, so neither knows the other.

#ifndef PARLEY_BASE_INTERNAL_PARKING_H_
#define PARLEY_BASE_INTERNAL_PARKING_H_

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"

namespace parley::internal {

enum class WaitResult { kReady, kTimedOut, kAborted };

// OK, kDeadlineExceeded or kAborted. Allocates nothing.
absl::Status to_status(WaitResult result);

class Waker {
 public:
  // Any thread may call this. The waker may be destroyed as soon as the wake-up takes effect, which
  // can be before the call returns.
  virtual void wake() noexcept = 0;

 protected:
  ~Waker() = default;
};

// Suspends one thread or fiber. Wake-ups are counted, and each is consumed by one call below.
class Parker : public Waker {
 public:
  // Consumes a wake-up if it returns kReady.
  virtual WaitResult park(Deadline deadline) noexcept = 0;

  // Consumes a wake-up that is known to be on its way. Nothing interrupts it.
  virtual void await_wake() noexcept = 0;

 protected:
  ~Parker() = default;
};

// Sleeps on a futex.
class ThreadParker final : public Parker {
 public:
  void wake() noexcept override;
  WaitResult park(Deadline deadline) noexcept override;
  void await_wake() noexcept override { park(kNever); }

 private:
  static constexpr std::uint32_t kAsleep = 1;
  static constexpr std::uint32_t kWakeUp = 2;

  Atomic<std::uint32_t> state_{0};  // kWakeUp for every wake() so far, plus kAsleep.
  std::uint32_t consumed_ = 0;      // kWakeUp for every one consumed.
  Atomic<int> woken_from_{-1};      // The CPU of the last wake().
};

// Makes blocking calls on this thread suspend through `parker`, without spinning first. Null
// restores the default. Returns the parker that was installed.
Parker* install_parker(Parker* parker) noexcept;

class WaitSource {
 public:
  virtual bool ready() noexcept = 0;

  // After arm(), either the next ready() returns true or the event will claim the waker and wake
  // it. A wake-up may be spurious.
  virtual void arm(Waker& waker) noexcept = 0;

  // Withdraws the waker and returns how often it was claimed since arm(). The caller keeps it alive
  // until that many wake-ups have arrived.
  virtual int disarm(Waker& waker) noexcept = 0;

 protected:
  ~WaitSource() = default;
};

// Blocks until `source` is ready or `wait` runs out. Readiness wins a tie.
WaitResult block_on(WaitSource& source, const Wait& wait) noexcept;

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_PARKING_H_
