// The one wait loop: attempt, register a waker, check again, suspend, withdraw the waker.
//
// Wake-ups are counted. A source says how often it claimed the waker, and the loop goes on only
// when that many have arrived. So nobody holds the waker once the loop has ended.
//
// Whoever cancels a suspended wait withdraws its waker there and then. That settles the order: if
// the source has claimed the waker and is still ready, the event came first, and the loop attempts
// once more. Otherwise it ends without an attempt, and what arrives later goes to somebody else.
//
// A Driver derives from this and says how its caller suspends. One that cannot block returns false
// from sleep() or collect(), and calls advance() again when the wake-ups have come.
//
//   Waker& waker();
//   Deadline time();                 The clock that the deadline and `due` refer to.
//   bool linger(Deadline until);     Waits unarmed, if that pays. Returns whether it did.
//   bool sleep(Deadline until);      Waits for one wake-up, and subtracts it from `owed_`.
//   bool collect();                  Waits for all of `owed_`.

#ifndef PARLEY_BASE_INTERNAL_WAIT_LOOP_H_
#define PARLEY_BASE_INTERNAL_WAIT_LOOP_H_

#include <algorithm>
#include <optional>
#include <stop_token>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

template <typename Driver>
class WaitLoop : protected Waiting {
 protected:
  // Each returns true if the wait has ended, and throws what an attempt throws, which also ends it.
  // The first is for a caller whose own attempt has just failed.
  PARLEY_ALWAYS_INLINE bool begin() {
    return (has_limits() && conclude(/*attempted=*/true)) || (wait_once() && advance());
  }

  PARLEY_ALWAYS_INLINE bool advance() {
    do {
      if (armed_) withdraw();
      if (!driver().collect()) return false;
      vacate();
      if (has_limits() ? conclude(/*attempted=*/false) : source_.attempt()) return true;
    } while (wait_again());
    return false;
  }

  // Afterwards `owed_` is final.
  PARLEY_NOINLINE void withdraw() noexcept {
    on_stop_.reset();  // This waits for a callback that has started on another thread.
    if (!std::exchange(armed_, false)) return;
    // Relaxed: the callback is over, and a parker cancels on this thread.
    if (!cancelled_.load(std::memory_order_relaxed)) claims_ = source_.disarm(driver().waker());
    cancelled_.store(false, std::memory_order_relaxed);
    owed_ = owed_ + claims_ + (stopped_ ? 1 : 0);
    stopped_ = false;
  }

  void occupy() noexcept {
    if (!std::exchange(occupying_, true)) source_.occupy(this);
  }
  void vacate() noexcept {
    if (std::exchange(occupying_, false)) source_.vacate();
  }

  // For a sleep that ended without a wake-up.
  void note(WaitResult result, Deadline until) noexcept {
    if (result == WaitResult::kTimedOut && until < deadline_) {
      came_due_ = true;
    } else {
      result_ = result;
    }
  }

  bool ready() noexcept final { return source_.ready(); }

  // Whoever calls this has the source to itself, since the loop is suspended or waits in
  // withdraw().
  bool cancel() noexcept override {
    if (armed_ ? !disarm_early() : bool{refused_}) return false;
    refused_ = (armed_ && claims_ == 0) || !source_.ready();
    return refused_;
  }

  WaitSource& source_;
  const std::stop_token& stop_;
  Plain<int> owed_ = 0;
  WaitResult result_ = WaitResult::kReady;

  struct OnStop {
    void operator()() const noexcept {
      loop->WaitLoop::cancel();
      loop->stopped_ = true;
      loop->driver().waker().wake();
    }
    WaitLoop* loop;
  };

  // `stop` outlives it. With the driver as a friend, -Wnon-virtual-dtor would warn in users' code.
  // NOLINTNEXTLINE(bugprone-crtp-constructor-accessibility)
  WaitLoop(WaitSource& source, Deadline deadline, Deadline due,
           const std::stop_token& stop) noexcept
      : source_(source), stop_(stop), deadline_(deadline), until_((std::min)(deadline, due)) {}
  ~WaitLoop() = default;

  Driver& driver() noexcept { return static_cast<Driver&>(*this); }

  // Returns false if another has been quicker. Relaxed: it only decides who does it.
  bool disarm_early() noexcept {
    if (cancelled_.exchange(true, std::memory_order_relaxed)) return false;
    claims_ = source_.disarm(driver().waker());
    return true;
  }

  // Returns false if the driver has left it to a wake-up to go on.
  PARLEY_ALWAYS_INLINE bool wait_once() { return driver().linger(until_) || arm_and_sleep(); }
  PARLEY_NOINLINE bool wait_again() { return wait_once(); }

  PARLEY_NOINLINE bool arm_and_sleep() {
    occupy();
    armed_ = true;
    source_.arm(driver().waker());
    if (source_.ready()) return true;
    if (stop_.stop_possible()) on_stop_.emplace(stop_, OnStop{this});
    return driver().sleep(until_);
  }

  bool has_limits() const noexcept {
    return until_ != kNever || stop_.stop_possible() || result_ != WaitResult::kReady || refused_;
  }

  // The reasons to give up are read first, so that whatever came before them is seen by the
  // attempt.
  PARLEY_NOINLINE bool conclude(bool attempted) {
    const Deadline time = until_ != kNever ? driver().time() : (Deadline::min)();
    if (stop_.stop_requested()) {
      result_ = WaitResult::kAborted;
    } else if (result_ == WaitResult::kReady && time >= deadline_) {
      result_ = WaitResult::kTimedOut;
    }
    if (refused_ && result_ == WaitResult::kReady) result_ = WaitResult::kAborted;
    const bool gives_up = result_ != WaitResult::kReady;
    const bool skips = attempted && !gives_up;
    const bool timer_was_first = std::exchange(came_due_, false);
    if (skips || (refused_ && !timer_was_first) || !source_.attempt_at(time)) return gives_up;
    result_ = WaitResult::kReady;
    return true;
  }

  const Deadline deadline_;
  const Deadline until_;  // When to attempt again without any event.
  bool came_due_ = false;
  bool occupying_ = false;
  bool armed_ = false;

  // Written by whoever cancels.
  Atomic<bool> cancelled_{false};
  Plain<bool> stopped_ = false;
  Plain<bool> refused_ = false;
  Plain<int> claims_ = 0;
  std::optional<StopCallback<OnStop>> on_stop_;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_WAIT_LOOP_H_
