#include "parley/pool/internal/run_loop.h"

#include <optional>
#include <utility>

#include "parley/base/internal/flag.h"
#include "parley/channels/internal/alarm.h"
#include "parley/channels/internal/linked_stop.h"

namespace parley::internal::tasks {

// Turns the caller's Wait, and the cancellation of its fiber, into one stop token. A time limit
// must pass even while the Task keeps the caller busy, so a thread has an alarm. A fiber has its
// own clock, and looks at that whenever the Task waits.
class RunLoop::Limit final : private Waker {
 public:
  explicit Limit(const Wait& wait) : given_(wait.stop_token()), deadline_(wait.deadline()) {
    if (per_thread<StackState>().parker != nullptr || deadline_ != kNever) own_.emplace(given_);
    if (deadline_ != kNever && parker_time() >= deadline_) {
      stop(WaitResult::kTimedOut);
    } else if (!in_fiber_ && deadline_ != kNever) {
      set_alarm(deadline_, *this);
      has_alarm_ = true;
    }
  }
  Limit(const Limit&) = delete;
  Limit& operator=(const Limit&) = delete;
  ~Limit() = default;

  const std::stop_token& token() const noexcept { return own_ ? own_->token() : given_; }

  void await(WaitSource& steps, const void* root) {
    if (!in_fiber_) return pooling::outlast(steps, root, [this] { stop(WaitResult::kExhausted); });
    if (steps.ready()) give_way();
    if (token().stop_requested()) return block_until_ready(steps);
    WaitResult result = CurrentParker()->refusal();
    if (result == WaitResult::kReady) {
      result = parker_time() >= deadline_ ? WaitResult::kTimedOut : block_on(steps, deadline_);
    }
    if (result == WaitResult::kTimedOut || result == WaitResult::kAborted) stop(result);
  }

  WaitResult end() noexcept {
    if (has_alarm_ && !clear_alarm(deadline_, *this)) rung_.await("an alarm");
    return why_.load(std::memory_order_relaxed);
  }

 private:
  // Relaxed: end() has waited for the alarm.
  void stop(WaitResult why) noexcept {
    if (!token().stop_requested()) why_.store(why, std::memory_order_relaxed);
    own_->request_stop();
  }

  void wake() noexcept override {
    const HoldJobs hold;  // What the request sets off may wait for the caller.
    stop(WaitResult::kTimedOut);
    rung_.set();
  }

  const std::stop_token& given_;
  const Deadline deadline_;
  const bool in_fiber_ = caller_takes_turns();
  std::optional<LinkedStop> own_;
  bool has_alarm_ = false;
  Atomic<WaitResult> why_{WaitResult::kAborted};
  Flag rung_;
};

WaitResult RunLoop::run(Slot& slot, const Wait& wait) {
  Limit limit(wait);
  RunLoop loop;
  loop.home = Home(&loop);
  loop.stop = &limit.token();
  Driver::drive(slot.begin(loop), nullptr);
  while (!loop.last_.reached) {
    limit.await(loop, loop.owner());
    loop.run_posted();
  }
  return limit.end();
}

// NOLINTBEGIN(performance-no-int-to-ptr)
void RunLoop::post(Step& step) noexcept {
  // Release pairs with run_posted(), and acquire with arm().
  const auto own = reinterpret_cast<std::uintptr_t>(static_cast<pooling::Job*>(&step));
  std::uintptr_t word = word_.load(std::memory_order_relaxed);
  do {
    step.link = (word & kWaker) == 0 ? reinterpret_cast<pooling::Job*>(word) : nullptr;
  } while (!word_.compare_exchange_weak(word, own, std::memory_order_acq_rel));
  if ((word & kWaker) != 0) reinterpret_cast<Waker*>(word - kWaker)->wake();
}

void RunLoop::run_posted() noexcept {
  auto* newest = reinterpret_cast<pooling::Job*>(word_.exchange(0, std::memory_order_acquire));
  pooling::Job* oldest = nullptr;
  while (newest != nullptr) {
    pooling::Job* const step = std::exchange(newest, newest->link);
    step->link = std::exchange(oldest, step);
  }
  while (oldest != nullptr) {
    Driver::drive(static_cast<Step&>(*std::exchange(oldest, oldest->link)), nullptr);
  }
}
// NOLINTEND(performance-no-int-to-ptr)

Frame* RunLoop::child_ended(Slot& /*slot*/, Driver& /*driver*/) noexcept {
  post(last_);
  return nullptr;
}

// Relaxed, here and in disarm(): run_posted() reads it again, and a wake-up brings its own order.
bool RunLoop::ready() noexcept {
  const std::uintptr_t word = word_.load(std::memory_order_relaxed);
  return word != 0 && (word & kWaker) == 0;
}

void RunLoop::arm(Waker& waker) noexcept {
  std::uintptr_t none = 0;
  armed_ = word_.compare_exchange_strong(none, reinterpret_cast<std::uintptr_t>(&waker) + kWaker,
                                         std::memory_order_release);
}

int RunLoop::disarm(Waker& waker) noexcept {
  std::uintptr_t word = reinterpret_cast<std::uintptr_t>(&waker) + kWaker;
  return armed_ && !word_.compare_exchange_strong(word, 0, std::memory_order_relaxed) ? 1 : 0;
}

}  // namespace parley::internal::tasks
