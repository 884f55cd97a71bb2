#include "parley/base/internal/parking.h"

#include <algorithm>
#include <stop_token>
#include <utility>

#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/spinner.h"
#include "parley/base/internal/thread.h"
#include "parley/base/internal/wait_loop.h"

namespace parley::internal {
namespace {

// The loop for a caller that has a stack of its own.
class BlockingWait final : public WaitLoop<BlockingWait> {
 public:
  BlockingWait(WaitSource& source, const Wait& wait, Deadline due) noexcept
      : WaitLoop(source, &wait == &forever() ? kNever : wait.deadline(), due, wait.stop_token()) {}

  PARLEY_ALWAYS_INLINE WaitResult run(bool in_turn) {
    in_turn_ = in_turn;
    if (has_deferred_jobs()) [[unlikely]] {
      return run_after_jobs();
    }
    begin();
    return result_;
  }

 private:
  friend WaitLoop;

  // One that keeps seeing the event and losing it to others must take its place in the queue.
  static constexpr int kMostLingers = 16;

  // What the caller has put off may bring the event, even if there is no time to wait for it.
  PARLEY_NOINLINE WaitResult run_after_jobs() {
    occupy();
    run_deferred_jobs();
    advance();
    return result_;
  }

  bool cancel() noexcept override { return interruptible_ && WaitLoop::cancel(); }

  Waker& waker() noexcept { return *parker_; }
  Deadline time() noexcept { return parker_->time(); }

  PARLEY_ALWAYS_INLINE bool linger(Deadline until) noexcept {
    if (parker_->takes_turns() || has_deferred_jobs()) occupy();
    run_deferred_jobs();
    const NoUserCode inside;
    if (std::exchange(in_turn_, false)) {
      lingers_ = kMostLingers;
      parker_->wait_its_turn(*this, stop_);
      return true;
    }
    if (lingers_ == kMostLingers || source_.hands_over()) return false;
    lingers_ = parker_->linger(*this, until, stop_) ? lingers_ + 1 : kMostLingers;
    return true;
  }

  bool sleep(Deadline until) noexcept {
    const NoUserCode inside;
    const WaitResult result = parker_->park(
        {until, interruptible_, lingers_ < kMostLingers, source_.polls(), source_.what(), this});
    result == WaitResult::kReady ? void(owed_ = owed_ - 1) : note(result, until);
    return true;
  }

  bool collect() noexcept {
    const NoUserCode inside;
    for (; owed_ > 0; owed_ = owed_ - 1) parker_->await_wake();
    return true;
  }

  const CurrentParker parker_;
  const bool interruptible_ = !per_thread<StackState>().uninterrupted;
  bool in_turn_ = false;
  int lingers_ = 0;
};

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

bool ThreadParker::linger(Waiting& event, Deadline deadline, const std::stop_token& stop) noexcept {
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

bool is_stopped(const Wait& wait) noexcept {
  return wait.stop_token().stop_requested() || (!per_thread<StackState>().uninterrupted &&
                                                CurrentParker()->refusal() == WaitResult::kAborted);
}

Deadline parker_time() noexcept { return CurrentParker()->time(); }

WaitResult block_on(WaitSource& source, const Wait& wait) noexcept {
  return source.attempt() ? WaitResult::kReady : perform(source, wait);
}

WaitResult perform(WaitSource& source, const Wait& wait, Deadline due) {
  return BlockingWait(source, wait, due).run(/*in_turn=*/false);
}

WaitResult perform_in_turn(WaitSource& source, const Wait& wait, Deadline due) {
  return BlockingWait(source, wait, due).run(/*in_turn=*/true);
}

void block_until_ready(WaitSource& source) noexcept {
  const Uninterrupted uninterrupted;
  block_on(source, forever());
}

void give_way() noexcept { CurrentParker()->yield(); }

void nap(std::chrono::nanoseconds time, const char* what) noexcept {
  const CurrentParker parker;
  const NoUserCode inside;
  parker->park(
      {.deadline = parker->time() + time, .interruptible = false, .polls = true, .what = what});
}

}  // namespace parley::internal
