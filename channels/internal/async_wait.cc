#include "parley/channels/internal/async_wait.h"

#include <algorithm>
#include <utility>

#include "parley/base/internal/outcome.h"
#include "parley/channels/internal/alarm.h"

namespace parley::internal {
namespace {

constexpr std::uint32_t kAbandoned = 1;
constexpr std::uint32_t kPost = 2;

}  // namespace

void AsyncWait::Resumption::operator()() const {
  if (wait_->ended_) return;
  {
    const HoldJobs hold;  // What an attempt sets off may destroy this coroutine.
    if (!wait_->advance()) return;
  }
  if (!wait_->destroyed_) wait_->coroutine_.resume();
}

bool AsyncWait::advance() noexcept {
  for (;;) {
    if (armed_) {
      disarm();
      if (owed_ > 0 && !consume(owed_)) return false;
    }
    exception_ = exception_from([&] {
      ended_ = conclude();
      if (!ended_) arm();
    });
    if (exception_) ended_ = true;
    if (ended_) return true;
    if (!operation_.ready() && !consume(1)) return false;
  }
}

// The reasons to give up are read first, so that whatever came before them is seen by the attempt.
bool AsyncWait::conclude() {
  if (stop_.stop_requested()) {
    result_ = WaitResult::kAborted;
  } else if (deadline_ != kNever && now() >= deadline_) {
    result_ = WaitResult::kTimedOut;
  }
  if (!operation_.attempt()) return result_ != WaitResult::kReady;
  result_ = WaitResult::kReady;
  return true;
}

void AsyncWait::arm() {
  alarm_ = std::min(deadline_, operation_.due());
  if (alarm_ != kNever) set_alarm(alarm_, *this);
  armed_ = true;
  on_stop_.emplace(stop_, OnStop{this});
  operation_.occupy(this);
  operation_.arm(*this);
}

void AsyncWait::OnStop::operator()() const noexcept {
  wait->stopped_ = true;
  wait->wake();
}

void AsyncWait::disarm() noexcept {
  armed_ = false;
  on_stop_.reset();  // This waits for a callback that has started on another thread.
  const bool rang = alarm_ != kNever && !clear_alarm(alarm_, *this);
  owed_ =
      owed_ + operation_.disarm(*this) + (std::exchange(stopped_, false) ? 1 : 0) + (rang ? 1 : 0);
  operation_.vacate();
}

// Returns false if the wake-ups are still to come. Another thread may then be running the loop.
bool AsyncWait::consume(std::int64_t count) noexcept {
  owed_ = owed_ - count;
  references.add();
  self_ = Ref<AsyncWait>(this);
  // Release hands the loop to wake(), and acquire gets what the wakers did.
  if (balance_.fetch_sub(count, std::memory_order_acq_rel) < count) return false;
  self_ = {};
  return true;
}

void AsyncWait::wake() noexcept {
  if (balance_.fetch_add(1, std::memory_order_acq_rel) == -1) run_soon(*this);
}

void AsyncWait::run() noexcept {
  const Ref<AsyncWait> self = std::move(self_);
  // Relaxed: it only decides whether there is a post. Release pairs with abandon().
  if ((posts_.fetch_add(kPost, std::memory_order_relaxed) & kAbandoned) == 0) {
    post(Resumption(self));
  }
  posts_.fetch_sub(kPost, std::memory_order_release);
}

WaitResult AsyncWait::result() const {
  if (exception_) std::rethrow_exception(exception_);
  return result_;
}

void AsyncWait::abandon() noexcept {
  destroyed_ = true;
  if (std::exchange(ended_, true)) return;
  // The executor may be destroyed next, so no post may be in progress or begin.
  posts_.fetch_or(kAbandoned, std::memory_order_relaxed);
  if (armed_) disarm();
  // Those who owe a wake-up are in the middle of a call. Acquire pairs with wake() and run().
  while (balance_.load(std::memory_order_acquire) != owed_ ||
         posts_.load(std::memory_order_acquire) != kAbandoned) {
    yield_thread();
  }
  if (owed_ < 0) self_ = {};
  operation_.decline();
}

}  // namespace parley::internal
