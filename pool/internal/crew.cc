#include "parley/pool/internal/crew.h"

#include <algorithm>
#include <mutex>
#include <utility>

namespace parley::internal::pooling {

void Crew::List::push(Member& member) noexcept {
  member.newer = nullptr;
  member.older = std::exchange(newest, &member);
  if (member.older != nullptr) member.older->newer = &member;
}

void Crew::List::remove(Member& member) noexcept {
  (member.newer != nullptr ? member.newer->older : newest) = member.older;
  if (member.older != nullptr) member.older->newer = member.newer;
}

bool Crew::open() noexcept {
  const std::lock_guard guard(lock_);
  while (threads_ < size_) {
    if (!add_thread()) return false;
  }
  return true;
}

// Comes after any other change of the counts, since it publishes what follows from them.
void Crew::add_running(int change) noexcept {
  const int running = running_ + change;
  running_ = running;
  Kinds wanted = running > size_ ? kSurplus : 0;
  if (running < size_) {
    const bool has_idle = idle_.newest != nullptr;
    const bool may_start = threads_ < most_threads_;
    if (has_idle || may_start || running == 0) wanted |= kTasks;
    if (has_idle || (may_start && running + joining_ < size_)) wanted |= kForks;
  }
  wants_.store(wanted, std::memory_order_relaxed);  // See wants().
}

bool Crew::add_thread() noexcept {
  if (threads_ == most_threads_ || !host_.start_thread()) return false;
  ++threads_;
  add_running(1);
  return true;
}

void Crew::recruit(Kinds kinds) noexcept {
  std::unique_lock guard(lock_);
  if (!wants(kinds)) return;
  if (Member* member = idle_.newest) {
    idle_.remove(*member);
    add_running(1);
    guard.unlock();
    member->parker.wake();
  } else if (wants(host_.work()) && !add_thread() && running_ == 0) {
    note_stall();
  }
}

void Crew::look_again() noexcept {
  host_.fence_pushers();
  offer(host_.work());
}

bool Crew::rest(Member& member) noexcept {
  {
    const std::lock_guard guard(lock_);
    idle_.push(member);
    stalled_since_ = kNever;
    add_running(-1);
    finish_if_done();
  }
  look_again();
  member.parker.park({});
  const std::lock_guard guard(lock_);
  return !finished_;
}

void Crew::note_stall() noexcept {
  Member* member = interruptible_.newest;
  if (member == nullptr) return;
  stalled_since_ = std::min(stalled_since_, now());
  if (!std::exchange(member->nudged, true)) member->parker.wake();
}

Deadline Crew::time_to_refuse() noexcept {
  const bool stalled = stalled_since_ != kNever && running_ == 0 && host_.work() != 0;
  return stalled ? stalled_since_ + kGrace : kNever;
}

WaitResult Crew::block(Member& member, const Parking& parking) noexcept {
  std::unique_lock guard(lock_);
  ++blocked_;
  if (parking.interruptible) interruptible_.push(member);
  add_running(-1);
  guard.unlock();
  look_again();

  WaitResult result = WaitResult::kReady;
  for (Parking sleep = parking;; guard.unlock()) {
    result = member.parker.park(sleep);
    guard.lock();
    const bool nudged = std::exchange(member.nudged, false);
    if (result == WaitResult::kReady && !nudged) break;
    if (result == WaitResult::kTimedOut) {
      if (nudged) member.parker.await_wake();
      if (sleep.deadline == parking.deadline) break;
    }
    const Deadline refusal = time_to_refuse();
    if (refusal <= now()) {
      result = WaitResult::kExhausted;
      break;
    }
    sleep = {.deadline = std::min(parking.deadline, refusal)};
  }

  // The end of a nap is no progress: a spin lock takes them for as long as it waits.
  const bool napped = result == WaitResult::kTimedOut && parking.polls;
  if (result != WaitResult::kExhausted && !napped) stalled_since_ = kNever;
  if (parking.interruptible) interruptible_.remove(member);
  --blocked_;
  add_running(1);
  return result;
}

void Crew::begin_join() noexcept {
  {
    const std::lock_guard guard(lock_);
    ++joining_;
    add_running(-1);
  }
  look_again();
}

void Crew::end_join() noexcept {
  const std::lock_guard guard(lock_);
  --joining_;
  add_running(1);
}

bool Crew::seat_guest() noexcept {
  const std::lock_guard guard(lock_);
  if (has_guest_ || running_ - searchers_.load(std::memory_order_relaxed) >= size_) return false;
  has_guest_ = true;
  add_running(1);
  return true;
}

void Crew::unseat_guest() noexcept {
  {
    const std::lock_guard guard(lock_);
    has_guest_ = false;
    add_running(-1);
  }
  look_again();
}

// Relaxed: nothing is handed over until the release.
bool Crew::try_hold() noexcept {
  std::uint64_t holds = holds_.load(std::memory_order_relaxed);
  while ((holds & kClosing) == 0) {
    if (holds_.compare_exchange_strong(holds, holds + kHold, std::memory_order_relaxed)) {
      return true;
    }
  }
  return false;
}

void Crew::release() noexcept {
  std::uint64_t holds = holds_.load(std::memory_order_relaxed);
  while ((holds & kClosing) == 0) {
    // Release pairs with close(), after which the lock does that job.
    if (holds_.compare_exchange_strong(holds, holds - kHold, std::memory_order_release)) return;
  }
  const std::lock_guard guard(lock_);
  holds_.fetch_sub(kHold, std::memory_order_relaxed);
  finish_if_done();
}

void Crew::close() noexcept {
  const std::lock_guard guard(lock_);
  holds_.fetch_or(kClosing, std::memory_order_acquire);
  finish_if_done();
}

void Crew::finish_if_done() noexcept {
  // Relaxed: once it is closing, holds come only from those who are counted here.
  if (finished_ || running_ + blocked_ + joining_ != 0 ||
      holds_.load(std::memory_order_relaxed) != kClosing || host_.work() != 0) {
    return;
  }
  finished_ = true;
  wants_.store(0, std::memory_order_relaxed);
  while (Member* member = idle_.newest) {
    idle_.remove(*member);
    member->parker.wake();
  }
}

}  // namespace parley::internal::pooling
