// What a scheduler does for fibers that are not ready: timers, sleep, and finding deadlocks.

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <optional>
#include <string>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/fibers/internal/scheduler.h"

namespace parley::internal::fibers {
namespace {

// After this long asleep it looks for a deadlock and for stacks to free, and then ever more rarely.
constexpr std::chrono::milliseconds kFirstCheck(50);
constexpr std::chrono::seconds kLongestBetweenChecks(60);

constexpr std::chrono::milliseconds kDescriptorPoll(1);
constexpr std::size_t kMostLinesInReport = 100;

// A folder has two links, and one more for each folder in it.
bool is_only_thread() {
  struct stat tasks = {};
  return stat("/proc/self/task", &tasks) == 0 && tasks.st_nlink == 3;
}

}  // namespace

void Scheduler::poll() noexcept {
  deliver();
  if (!descriptors_.empty()) descriptors_.poll();
  start_stopper();
  stacks_.trim_unused();
}

void Scheduler::deliver() noexcept {
  const NoUserCode inside;
  if (inbox_.ready()) collect_wake_ups();
  if (timers_.empty()) return;
  for (const Deadline end = time(); !timers_.empty() && timers_.begin()->deadline <= end;) {
    Sleeper& sleeper = *timers_.begin();
    sleeper.timer.unlink();
    sleeper.timed_out();
  }
}

void Scheduler::idle() {
  const absl::Cleanup keep_errno = [error = errno] { errno = error; };
  std::chrono::nanoseconds patience = kFirstCheck;
  for (bool alone = options_.isolated;;) {
    poll();
    if (first_ready_ != nullptr) return;

    const Deadline timer = timers_.empty() ? kNever : timers_.begin()->deadline;
    if (timer != kNever && options_.virtual_clock) {
      virtual_time_ = timer;
      continue;
    }
    if (timer == kNever && descriptors_.empty() && alone) return break_deadlock();
    if (stacks_.is_trimming()) continue;

    const Deadline check = now() + patience;
    const Deadline until = std::min(timer, check);
    sleep_until(until);
    if (inbox_.ready() || now() < check) continue;
    patience = std::min<std::chrono::nanoseconds>(2 * patience, kLongestBetweenChecks);
    // A thread that has exited has posted its wake-ups, which the next round collects.
    alone = alone || (timer == kNever && is_only_thread());
  }
}

// Inside a pool task it sleeps through the pool's parker, so that another thread takes its place.
// A pool that has stalled may refuse that, unless a fiber is sure to go on without its help.
void Scheduler::sleep_until(Deadline time) {
  // A forked child has only this thread of the pool.
  Parker* const outer = per_thread<StackState>().parker;
  const absl::Cleanup restore = [outer] { install_parker(outer); };
  if (process_.inherited()) install_parker(nullptr);

  if (!descriptors_.empty()) {
    if (per_thread<StackState>().parker == nullptr) return descriptors_.sleep(time);
    time = std::min(time, now() + kDescriptorPoll);
  }
  const bool ends_a_wait =
      !timers_.empty() && timers_.begin()->deadline <= time && !timers_.begin()->polls();
  inbox_.set_polls(!descriptors_.take_progress() && !ends_a_wait);
  std::optional<Uninterrupted> uninterrupted;
  if (sleepers > 0) uninterrupted.emplace();
  if (block_on(inbox_, time) != WaitResult::kExhausted) return;
  for (auto fiber = fibers_.rbegin(); fiber != fibers_.rend() && first_ready_ == nullptr; ++fiber) {
    fiber->interrupt(WaitResult::kExhausted);
  }
  if (first_ready_ == nullptr) nap(kDescriptorPoll, inbox_.what());
}

// It interrupts protected waits too, and again for as long as the fibers get stuck.
void Scheduler::break_deadlock() {
  const std::string report = who_waits();
  if (deadlock_.ok()) deadlock_ = absl::FailedPreconditionError(report);
  cancel_from_inside(root_, Cause(&deadlock_));
  if (first_ready_ != nullptr) return;
  for (Fiber& fiber : fibers_) fiber.interrupt();
  if (first_ready_ == nullptr) die(report.c_str());
}

std::string Scheduler::who_waits() const {
  std::string report = "deadlock: every fiber waits, and nothing outside can wake one";
  std::size_t lines = 0;
  for (const Fiber& fiber : fibers_) {
    if (++lines > kMostLinesInReport) continue;
    absl::StrAppend(&report, "\n  fiber ", fiber.id, ", started at ", fiber.origin.file_name(), ":",
                    fiber.origin.line(), ", waits for ", fiber.parked()->what);
  }
  if (lines > kMostLinesInReport)
    absl::StrAppend(&report, "\n  and ", lines - kMostLinesInReport, " more");
  return report;
}

}  // namespace parley::internal::fibers
