// What the crew's blocked threads do for it while they wait.

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstring>
#include <utility>

#include "parley/base/internal/process.h"
#include "parley/pool/internal/crew.h"

namespace parley::internal::pooling {
namespace {

// Counts waits by what they are for. It allocates nothing.
class Census {
 public:
  void add(const char* what) noexcept {
    const auto same = [&](const Kind& kind) {
      return kind.count == 0 || std::strcmp(kind.what, what) == 0;
    };
    Kind& kind = *std::find_if(kinds_.begin(), kinds_.end() - 1, same);
    kind.what = &kind == &kinds_.back() ? "something else" : what;
    ++kind.count;
  }

  void print() const noexcept {
    std::array<char, 512> text = {};
    std::size_t used = 0;
    for (const Kind& kind : kinds_) {
      if (kind.count == 0) break;
      std::snprintf(&text[used], text.size() - used, "%s%d for %s", used == 0 ? "" : ", ",
                    kind.count, kind.what);
      used = std::strlen(text.data());
    }
    say(text.data());
  }

  static void say(const char* which) noexcept {
    const Discreet discreet;
    std::fprintf(stderr, "parley: a pool's destructor is held up by tasks that wait: %s\n", which);
  }

 private:
  struct Kind {
    const char* what = "";
    int count = 0;
  };

  std::array<Kind, 8> kinds_;
};

}  // namespace

void Crew::nudge(Member& member) noexcept {
  if (std::exchange(member.nudged, true)) return;
  if (member.bell == nullptr) return member.parker.wake();
  member.bell->fetch_add(2, std::memory_order_relaxed);  // The joiner takes the lock next.
  futex_wake(member.bell);
}

// A place is free and nobody is idle, so one of the pool's threads waits, unless it is leaving.
bool Crew::delegate_start() noexcept {
  for (const List* list : {&interruptible_, &uninterruptible_, &joiners_}) {
    Member* member = list->newest();
    if (member != nullptr && member->role == Role::kGuest) member = member->older();
    if (member == nullptr) continue;
    nudge(*member);
    return true;
  }
  return false;
}

void Crew::appoint_watcher(Member* about_to_block) noexcept {
  const bool is_slowed = pace_.room() < size_;
  if (!is_slowed && report_at_ == kNever) {
    watcher_ = nullptr;
    return;
  }
  if (watcher_ != nullptr) return;
  // The newest is likely to wait the longest.
  watcher_ = about_to_block != nullptr            ? about_to_block
             : interruptible_.newest() != nullptr ? interruptible_.newest()
                                                  : uninterruptible_.newest();
  if (watcher_ != about_to_block) nudge(*watcher_);
}

void Crew::keep_watch(Guard& guard) noexcept {
  const Deadline time = now();
  if (pace_.room() < size_) {
    pace_.watch(time);
    if (time >= pace_.next_look()) pace_.look(time, running_ > 0, has_work());
    add_running(0);
  }
  if (time >= report_at_) report(guard);
}

void Crew::expect_end() noexcept {
  const std::lock_guard guard(lock_);
  report_at_ = now() + kReportAfter;
  watcher_ = nullptr;
  add_running(0);
}

bool Crew::report_holds() noexcept {
  Guard guard(lock_);
  if (report_at_ == kNever) return false;
  if (finished_ || running_ + blocked_ + joining_ != 0) return true;
  report_at_ = kNever;
  guard.unlock();
  Census::say("coroutines, pipelines or continuations, which have no thread");
  return false;
}

void Crew::report(Guard& guard) noexcept {
  report_at_ = kNever;
  add_running(0);
  Census census;
  for (const List* list : {&interruptible_, &uninterruptible_}) {
    for (const Member* member = list->newest(); member != nullptr; member = member->older()) {
      census.add(member->waits_for);
    }
  }
  guard.unlock();
  census.print();
  guard.lock();
}

void Crew::note_stall() noexcept {
  Member* member = interruptible_.newest();
  if (member == nullptr || retiring_ > 0) return;
  stalled_since_ = std::min(stalled_since_, now());
  if (!member->times_stall) nudge(*member);
}

Deadline Crew::time_to_refuse(const Member& member) noexcept {
  const bool stalled =
      stalled_since_ != kNever && &member == interruptible_.newest() && running_ == 0 && has_work();
  return stalled ? stalled_since_ + kGrace : kNever;
}

WaitResult Crew::block(Member& member, const Parking& parking, bool has_forks) noexcept {
  const Deadline start = now();
  Guard guard(lock_);
  List& list = parking.interruptible ? interruptible_ : uninterruptible_;
  list.push(member);
  member.waits_for = parking.what;
  ++blocked_;
  if (!parking.polls) start_failed_at_ = kNever;
  // Tasks that go on to new waits are not stuck, unless they only repeat one that timed out.
  if (report_at_ != kNever && !member.timed_out) report_at_ = start + kReportAfter;
  const bool was_slowed = pace_.room() < size_;
  pace_.block(member.ticket, start);
  if (!was_slowed) watcher_ = nullptr;  // Its alarm would come too late.
  add_running(-1, &member);

  WaitResult result = WaitResult::kReady;
  bool owes_look = false;
  for (Parking sleep = parking;; sleep.may_linger = false) {
    // A wake-up that has come already goes before a refusal.
    const bool has_slept = std::exchange(owes_look, true);
    const Deadline refusal = time_to_refuse(member);
    if (has_slept && refusal != kNever && refusal <= now() && !add_thread()) {
      result = WaitResult::kExhausted;
      break;
    }
    member.times_stall = refusal != kNever;
    if (watcher_ == &member) keep_watch(guard);
    sleep.deadline = std::min(parking.deadline, refusal);
    if (watcher_ == &member) {
      sleep.deadline =
          std::min({sleep.deadline, report_at_, pace_.room() < size_ ? pace_.next_look() : kNever});
    }
    guard.unlock();
    look_again();
    result = member.parker.park(sleep);
    guard.lock();
    owes_look = std::exchange(member.nudged, false);
    if (result == WaitResult::kReady && !owes_look) break;
    if (result == WaitResult::kTimedOut) {
      if (owes_look) member.parker.await_wake();
      if (sleep.deadline == parking.deadline) break;
    }
    owes_look = true;
  }

  // The end of a nap is no progress: a spin lock takes them for as long as it waits.
  member.timed_out = result == WaitResult::kTimedOut;
  const bool progress = result != WaitResult::kExhausted && !(member.timed_out && parking.polls);
  if (progress) stalled_since_ = kNever;
  const bool is_for_lock = !parking.interruptible && parking.deadline == kNever;
  const bool steady = has_forks || is_for_lock;
  pace_.unblock(member.ticket, !progress ? Pace::Waited::kNap
                               : steady  ? Pace::Waited::kSteady
                                         : Pace::Waited::kOrdinary);
  list.remove(member);
  member.times_stall = false;
  --blocked_;
  if (watcher_ == &member) watcher_ = nullptr;
  add_running(1);
  guard.unlock();
  if (owes_look) look_again();
  return result;
}

}  // namespace parley::internal::pooling
