#include "parley/channels/internal/async_wait.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "parley/base/internal/outcome.h"
#include "parley/base/internal/spin.h"
#include "parley/channels/internal/alarm.h"

namespace parley::internal {
namespace {

constexpr std::uint32_t kAbandoned = 1;
constexpr std::uint32_t kPost = 2;

// A post that takes longer is blocked, perhaps on the very thread that is waiting for it.
constexpr std::chrono::milliseconds kLongestPost(500);

Deadline::duration skew_of_parker() noexcept {
  if (!caller_takes_turns()) return {};
  const Deadline before = now();
  const Deadline time = parker_time();
  return before <= time && time <= now() ? Deadline::duration() : time - before;
}

}  // namespace

AsyncWait::AsyncWait(Selectable& operation, const Wait& wait,
                     std::coroutine_handle<> coroutine) noexcept
    : KeptStop{wait.stop_token()},
      WaitLoop(operation, wait.deadline(), operation.due(), token),
      DeferredJob{[](DeferredJob& job) noexcept { static_cast<AsyncWait&>(job).run(); }},
      coroutine_(coroutine),
      skew_(skew_of_parker()) {}

void AsyncWait::resume() {
  if (ended_) return;
  {
    const HoldJobs hold;  // What an attempt sets off may destroy this coroutine.
    if (!proceed(/*first=*/false)) return;
  }
  if (!destroyed_) coroutine_.resume();
}

// What prepare() throws, the first attempt will throw again.
void AsyncWait::begin_later() noexcept {
  attempt([&] {
    if (static_cast<Selectable&>(source_).prepare()) occupy();
  });
  references.add();
  self_ = Ref<AsyncWait>(this);
  run();
}

// After false, another thread may be running the loop.
bool AsyncWait::proceed(bool first) noexcept {
  bool ended = true;
  if (std::exception_ptr thrown = exception_from([&] { ended = first ? begin() : advance(); })) {
    exception_ = std::move(thrown);
    result_ = WaitResult::kExhausted;
  }
  if (!ended) return false;
  ended_ = true;
  if (result_ != WaitResult::kReady) static_cast<Selectable&>(source_).decline();
  return true;
}

bool AsyncWait::sleep(Deadline until) noexcept {
  if (until == kNever) return consume(1);
  const Deadline real = std::min(until, kNever - 2 * std::chrono::abs(skew_)) - skew_;
  exception_ = exception_from([&] { set_alarm(real, *this); });
  if (exception_) {
    note(WaitResult::kExhausted, until);
    return true;
  }
  alarm_ = real;
  return consume(1);
}

void AsyncWait::stop_alarm() noexcept {
  if (alarm_ != kNever && !clear_alarm(std::exchange(alarm_, kNever), *this)) owed_ = owed_ + 1;
}

bool AsyncWait::collect() noexcept {
  stop_alarm();
  return owed_ == 0 || consume(owed_);
}

// Returns false if the wake-ups are still to come. Another thread may then be running the loop.
bool AsyncWait::consume(int count) noexcept {
  owed_ = owed_ - count;
  references.add();
  self_ = Ref<AsyncWait>(this);
  // Release hands the loop to wake(), and acquire gets what the wakers did.
  if (balance_.fetch_sub(count, std::memory_order_acq_rel) < count) return false;
  self_ = {};
  return true;
}

void AsyncWait::wake() noexcept {
  if (balance_.fetch_add(1, std::memory_order_acq_rel) != -1) return;
  post_runs_user_code() ? run_soon(*this) : run();
}

void AsyncWait::run() noexcept {
  const Ref<AsyncWait> self = std::move(self_);
  // Relaxed: it only decides whether there is a post. Release pairs with outlast_posts().
  if ((posts_.fetch_add(kPost, std::memory_order_relaxed) & kAbandoned) == 0) {
    post(Resumption(self));
  }
  posts_.fetch_sub(kPost, std::memory_order_release);
}

WaitResult AsyncWait::result() const {
  if (exception_ && result_ != WaitResult::kReady) std::rethrow_exception(exception_);
  return result_;
}

// Acquire pairs with run().
void AsyncWait::outlast_posts() noexcept {
  SpinWait spin("a wake-up");
  for (Deadline end = kNever; posts_.load(std::memory_order_acquire) != kAbandoned; spin.pause()) {
    if (kModel || !post_may_block()) continue;
    end = std::min(end, parker_time() + kLongestPost);
    if (parker_time() >= end) break;
  }
}

bool AsyncWait::abandon() noexcept {
  destroyed_ = true;
  if (std::exchange(ended_, true)) return result_ == WaitResult::kReady;
  // The executor may be destroyed next, so no post may be in progress or begin.
  posts_.fetch_or(kAbandoned, std::memory_order_relaxed);
  withdraw();
  stop_alarm();
  // Those who owe a wake-up are in the middle of a call. Acquire pairs with wake().
  SpinWait spin("a wake-up");
  while (balance_.load(std::memory_order_acquire) != owed_) spin.pause();
  outlast_posts();
  if (owed_ < 0) self_ = {};
  vacate();
  static_cast<Selectable&>(source_).decline();
  return true;
}

}  // namespace parley::internal
