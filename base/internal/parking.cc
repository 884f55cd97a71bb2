#include "parley/base/internal/parking.h"

#include <algorithm>
#include <stop_token>
#include <utility>

namespace parley::internal {
namespace {

// Long enough for a sleeping peer to wake up and answer. With less, two threads that talk to each
// other would never get out of sleeping in turn.
constexpr std::chrono::microseconds kSpinTime(50);
constexpr int kSpinsPerClockReading = 64;
constexpr unsigned kMostWaitsWithoutSpinning = 1023;

// A spin fails when the peer is idle, or has no core because threads outnumber them. Each failure
// makes the thread go straight to sleep for exponentially more waits, and each success undoes a
// little of that.
struct ThreadState {
  Parker* parker = nullptr;
  unsigned penalty = 0;
  unsigned waits_without_spinning = 0;
};

bool spin(ThreadState& thread, WaitSource& source, Deadline deadline, const std::stop_token& stop) {
  if (thread.waits_without_spinning > 0) {
    --thread.waits_without_spinning;
    return false;
  }
  Deadline give_up = kNever;
  for (;;) {
    for (int i = 0; i < kSpinsPerClockReading; ++i) {
      spin_hint();
      if (source.ready()) {
        if (thread.penalty > 0) thread.penalty -= thread.penalty / 16 + 1;
        return true;
      }
    }
    const Deadline time = now();
    if (time >= deadline || stop.stop_requested()) return false;
    if (time >= give_up) break;
    if (give_up == kNever) give_up = time + kSpinTime;
  }
  thread.waits_without_spinning = thread.penalty;
  thread.penalty = std::min(2 * thread.penalty + 1, kMostWaitsWithoutSpinning);
  return false;
}

// One round of register, check again, suspend. kReady may be spurious. On return nobody else holds
// the parker, and it has no wake-up left over.
WaitResult suspend(Parker& parker, WaitSource& source, Deadline deadline,
                   const std::stop_token& stop) {
  WaitResult result = WaitResult::kReady;
  int owed = 0;
  bool stopped = false;  // The callback's destructor waits for a callback that has started.
  {
    const std::stop_callback on_stop(stop, [&] {
      stopped = true;
      parker.wake();
    });
    source.arm(parker);
    if (!source.ready()) {
      result = parker.park(deadline);
      if (result == WaitResult::kReady) --owed;
    }
  }
  owed += source.disarm(parker) + (stopped ? 1 : 0);
  for (; owed > 0; --owed) parker.await_wake();
  return result;
}

}  // namespace

absl::Status to_status(WaitResult result) {
  // A status without a message lives in the object itself.
  if (result == WaitResult::kTimedOut) return {absl::StatusCode::kDeadlineExceeded, ""};
  if (result == WaitResult::kAborted) return {absl::StatusCode::kAborted, ""};
  return absl::OkStatus();
}

void ThreadParker::wake() noexcept {
  const Atomic<std::uint32_t>* word = &state_;
  // Release pairs with park(): this thread is done with the parker, which may now be destroyed.
  if ((state_.fetch_add(kWakeUp, std::memory_order_release) & kAsleep) != 0) futex_wake(word);
}

WaitResult ThreadParker::park(Deadline deadline) noexcept {
  // Acquire pairs with wake(). kAsleep is never cleared: a parker serves one blocking call, and a
  // stale bit costs only a needless futex_wake().
  std::uint32_t state = state_.fetch_or(kAsleep, std::memory_order_acquire) | kAsleep;
  while (state == (consumed_ | kAsleep)) {
    if (!futex_wait(state_, state, deadline)) return WaitResult::kTimedOut;
    state = state_.load(std::memory_order_acquire);
  }
  consumed_ += kWakeUp;
  return WaitResult::kReady;
}

Parker* install_parker(Parker* parker) noexcept {
  return std::exchange(per_thread<ThreadState>().parker, parker);
}

WaitResult block_on(WaitSource& source, const Wait& wait) noexcept {
  const Deadline deadline = wait.deadline();
  const std::stop_token& stop = wait.stop_token();
  ThreadState& thread = per_thread<ThreadState>();
  bool may_spin = !kModel && thread.parker == nullptr;
  ThreadParker own;
  Parker& parker = thread.parker != nullptr ? *thread.parker : own;

  for (WaitResult result = WaitResult::kReady;;) {
    // The reasons to give up are read first, so that whatever came before them is seen by ready().
    if (stop.stop_requested()) {
      result = WaitResult::kAborted;
    } else if (result == WaitResult::kReady && deadline != kNever && now() >= deadline) {
      result = WaitResult::kTimedOut;
    }
    if (source.ready()) return WaitResult::kReady;
    if (result != WaitResult::kReady) return result;
    if (!std::exchange(may_spin, false)) {
      result = suspend(parker, source, deadline, stop);
    } else if (spin(thread, source, deadline, stop)) {
      return WaitResult::kReady;
    }
  }
}

}  // namespace parley::internal
