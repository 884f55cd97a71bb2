// An eventfd that is readable whenever an operation may succeed.
//
// It stays readable, at no cost, for as long as attempts succeed. The first that fails empties it
// and arms the operation, whose waker makes it readable again.

#ifndef PARLEY_CHANNELS_INTERNAL_DOORBELL_H_
#define PARLEY_CHANNELS_INTERNAL_DOORBELL_H_

#include <atomic>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/process.h"
#include "parley/base/internal/spin.h"
#include "parley/base/internal/wait_loop.h"

namespace parley::internal {

// The descriptor alone. The model checker has another.
//
// A forked child shares the eventfd with its parent, so its first call puts a new one in its place.
class Bell {
 public:
  Bell() = default;
  Bell(const Bell&) = delete;
  Bell& operator=(const Bell&) = delete;
  ~Bell();

  // It starts readable.
  absl::Status open();
  int fd() const noexcept;

  void ring() const noexcept;
  void silence() const noexcept;

 private:
  // Returns false if it is the parent's, and there is no other to be had.
  bool make_own() const noexcept;

  int fd_ = -1;
  mutable std::atomic<ProcessMark> made_in_;
  mutable std::atomic<bool> rung_ = true;  // Relaxed: the doorbell orders rings and silences.
};

template <typename Signal>
class BasicDoorbell final : private WaitLoop<BasicDoorbell<Signal>>, private Waker {
  using Loop = WaitLoop<BasicDoorbell>;

 public:
  // `bell` is readable. Both outlive this.
  BasicDoorbell(WaitSource& operation, Signal& bell) noexcept
      : Loop(operation, kNever, kNever, forever().stop_token()), bell_(bell) {
    operation.only_watch();
  }
  ~BasicDoorbell() { disarm(); }

  // Returns whether the operation is done.
  bool attempt() {
    // More may be waiting behind a message, and behind one whose move threw.
    bool done = true;
    const absl::Cleanup stay_readable = [&] {
      if (done && !std::exchange(readable_, true)) bell_.ring();
    };
    done = Loop::advance();
    return done;
  }

  void disarm() noexcept {
    Loop::withdraw();
    collect();
    Loop::vacate();
  }

 private:
  friend Loop;

  Waker& waker() noexcept { return *this; }
  static Deadline time() noexcept { return now(); }

  bool linger(Deadline /*until*/) noexcept {
    if (std::exchange(readable_, false)) bell_.silence();
    return false;
  }

  // The user's loop does that.
  static bool sleep(Deadline /*until*/) noexcept { return false; }

  bool collect() noexcept {
    if (this->owed_ == 0) return true;
    // Acquire pairs with wake(). Relaxed: arming publishes the reset.
    for (SpinWait spin("a wake-up"); wake_ups_.load(std::memory_order_acquire) != this->owed_;) {
      spin.pause();
    }
    wake_ups_.store(0, std::memory_order_relaxed);
    this->owed_ = 0;
    readable_ = true;
    return true;
  }

  void wake() noexcept override {
    bell_.ring();
    wake_ups_.fetch_add(1, std::memory_order_release);
  }

  Signal& bell_;
  bool readable_ = true;
  Atomic<int> wake_ups_{0};
};

using Doorbell = BasicDoorbell<Bell>;

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_DOORBELL_H_
