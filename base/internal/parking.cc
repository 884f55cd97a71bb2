#include "parley/base/internal/parking.h"

#include <algorithm>
#include <stop_token>
#include <utility>

#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/spinner.h"
#include "parley/base/internal/thread.h"

namespace parley::internal {
namespace {

// One round of register, check again, suspend. kReady may be spurious. On return nobody else holds
// the parker, and it has no wake-up left over.
WaitResult suspend(Parker& parker, WaitSource& source, const Parking& parking,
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
      result = parker.park(parking);
      if (result == WaitResult::kReady) --owed;
    }
  }
  owed += source.disarm(parker) + (stopped ? 1 : 0);
  for (; owed > 0; --owed) parker.await_wake();
  return result;
}

// Waits on `source` until `done` returns true, and calls that again at the time `due`.
template <typename Done>
WaitResult wait_until(Done done, WaitSource& source, const Wait& wait, bool interruptible,
                      Deadline due = kNever) {
  const Deadline deadline = wait.deadline();
  const std::stop_token& stop = wait.stop_token();
  const CurrentParker own;
  Parker& parker = *own;
  bool may_linger = true;

  for (WaitResult result = WaitResult::kReady;;) {
    // The reasons to give up are read first, so that whatever came before them is seen by done().
    if (stop.stop_requested()) {
      result = WaitResult::kAborted;
    } else if (result == WaitResult::kReady && deadline != kNever && parker.time() >= deadline) {
      result = WaitResult::kTimedOut;
    }
    if (done()) return WaitResult::kReady;
    if (result != WaitResult::kReady) return result;

    const Deadline next = std::min(deadline, due);
    source.occupy(&own);
    run_deferred_jobs();
    if (may_linger && !source.hands_over()) {
      may_linger = parker.linger(source, next, stop);
      source.vacate();
      if (may_linger && done()) return WaitResult::kReady;
    } else {
      result = suspend(parker, source,
                       {next, interruptible, may_linger, source.polls(), source.what()}, stop);
      source.vacate();
      if (result == WaitResult::kTimedOut && next < deadline) result = WaitResult::kReady;
    }
  }
}

}  // namespace

absl::Status to_status(WaitResult result) {
  // A status without a message lives in the object itself.
  if (result == WaitResult::kTimedOut) return {absl::StatusCode::kDeadlineExceeded, ""};
  if (result == WaitResult::kAborted) return {absl::StatusCode::kAborted, ""};
  if (result == WaitResult::kReady) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      "this task cannot block: its pool has no spare thread left to run the other tasks");
}

bool Parker::has_spare_stack() const noexcept { return thread_has_spare_stack(); }

bool Parker::call_on_new_stack(absl::FunctionRef<void()> body) noexcept {
  return Thread().start<&absl::FunctionRef<void()>::operator()>(body);
}

void ThreadParker::wake() noexcept {
  const Atomic<std::uint32_t>* word = &state_;
  // Relaxed: only a hint.
  if (!kModel) woken_from_.store(current_cpu(), std::memory_order_relaxed);
  // Release pairs with park(): this thread is done with the parker, which may now be destroyed.
  if ((state_.fetch_add(kWakeUp, std::memory_order_release) & kAsleep) != 0) futex_wake(word);
}

// Acquire pairs with wake().
bool ThreadParker::ready() noexcept {
  return (state_.load(std::memory_order_acquire) & ~kAsleep) != consumed_;
}

bool ThreadParker::linger(Readiness& event, Deadline deadline,
                          const std::stop_token& stop) noexcept {
  return !kModel && per_thread<Spinner>().spin(event, deadline, stop);
}

WaitResult ThreadParker::park(const Parking& parking) noexcept {
  if (parking.may_linger && linger(*this, parking.deadline, {})) {
    consumed_ += kWakeUp;
    return WaitResult::kReady;
  }
  // Acquire pairs with wake(). kAsleep is never cleared: a parker serves one blocking call, and a
  // stale bit costs only a needless futex_wake().
  std::uint32_t state = state_.fetch_or(kAsleep, std::memory_order_acquire) | kAsleep;
  while (state == (consumed_ | kAsleep)) {
    if (!futex_wait(state_, state, parking.deadline)) return WaitResult::kTimedOut;
    state = state_.load(std::memory_order_acquire);
  }
  consumed_ += kWakeUp;
  if (!kModel) per_thread<Spinner>().note_woken_from(woken_from_.load(std::memory_order_relaxed));
  return WaitResult::kReady;
}

absl::Status not_ended_yet() {
  const WaitResult refusal = CurrentParker()->refusal();
  return refusal != WaitResult::kReady ? to_status(refusal) : unavailable();
}

Deadline parker_time() noexcept { return CurrentParker()->time(); }

WaitResult block_on(WaitSource& source, const Wait& wait) noexcept {
  return wait_until([&] { return source.ready(); }, source, wait, /*interruptible=*/true);
}

void block_until_ready(WaitSource& source) noexcept {
  wait_until([&] { return source.ready(); }, source, forever(), /*interruptible=*/false);
}

WaitResult perform(Operation& operation, const Wait& wait) {
  return wait_until([&] { return operation.attempt(); }, operation, wait, /*interruptible=*/true,
                    operation.due());
}

void perform_uninterrupted(Operation& operation) {
  wait_until([&] { return operation.attempt(); }, operation, forever(), /*interruptible=*/false);
}

void give_way() noexcept { CurrentParker()->yield(); }

void nap(std::chrono::nanoseconds time, const char* what) noexcept {
  const CurrentParker own;
  Parker& parker = *own;
  parker.park(
      {.deadline = parker.time() + time, .interruptible = false, .polls = true, .what = what});
}

}  // namespace parley::internal
