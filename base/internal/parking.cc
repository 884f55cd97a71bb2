#include "parley/base/internal/parking.h"

#include <stop_token>
#include <utility>

#include "parley/base/internal/spinner.h"

namespace parley::internal {
namespace {

struct Installed {
  Parker* parker = nullptr;
};

// One round of register, check again, suspend. kReady may be spurious. On return nobody else holds
// the parker, and it has no wake-up left over.
WaitResult suspend(Parker& parker, WaitSource& source, Deadline deadline,
                   const std::stop_token& stop) {
  WaitResult result = WaitResult::kReady;
  int owed = 0;
  bool stopped = false;  // The callback's destructor waits for a callback that has started.
  {
    auto wake = [&] {
      stopped = true;
      parker.wake();
    };
    const StopCallback<decltype(wake)> on_stop(stop, wake);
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
  // Relaxed: only a hint.
  if (!kModel) woken_from_.store(current_cpu(), std::memory_order_relaxed);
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
  if (!kModel) per_thread<Spinner>().note_woken_from(woken_from_.load(std::memory_order_relaxed));
  return WaitResult::kReady;
}

Parker* install_parker(Parker* parker) noexcept {
  return std::exchange(per_thread<Installed>().parker, parker);
}

WaitResult block_on(WaitSource& source, const Wait& wait) noexcept {
  const Deadline deadline = wait.deadline();
  const std::stop_token& stop = wait.stop_token();
  Parker* installed = per_thread<Installed>().parker;
  bool may_spin = !kModel && installed == nullptr;
  ThreadParker own;
  Parker& parker = installed != nullptr ? *installed : own;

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
    } else if (per_thread<Spinner>().spin(source, deadline, stop)) {
      return WaitResult::kReady;
    }
  }
}

}  // namespace parley::internal
