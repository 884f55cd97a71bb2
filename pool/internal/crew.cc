#include "parley/pool/internal/crew.h"

#include <algorithm>
#include <mutex>
#include <utility>

namespace parley::internal::pooling {

bool Crew::open() noexcept {
  const std::lock_guard guard(lock_);
  while (threads_ < size_) {
    if (!add_thread()) return false;
  }
  return true;
}

// Comes after any other change of the counts or the pace, since it publishes what follows from
// them.
void Crew::add_running(int change, Member* about_to_block) noexcept {
  const int running = running_ + change;
  running_ = running;
  const int places = halted_ ? 0 : std::min(size_, pace_.room());
  Kinds wanted = running > places ? kSurplus : 0;
  if (running < places && !finished_) {
    const bool may_start = threads_ < most_threads_;
    if (has_idle() || may_start || running == 0) wanted |= kTasks;
    const bool forks_may_start = may_start && start_failed_at_ == kNever;
    if (has_idle() || (forks_may_start && running + joining_ < size_)) wanted |= kForks;
  }
  wants_.store(wanted, std::memory_order_relaxed);  // See wants().
  appoint_watcher(about_to_block);
  if (running + joining_ == 0 && std::exchange(has_dismissed_, false)) host_.forget_dismissed();
}

// Regulars come first, and then the newest, so that the spares that are not needed retire.
Crew::Member* Crew::take_idle() noexcept {
  Member* member = (idle_regulars_.empty() ? idle_spares_ : idle_regulars_).newest();
  if (member == nullptr) return nullptr;
  idle_like(*member).remove(*member);
  member->is_idle = false;
  return member;
}

void Crew::wake_idle(Guard& guard) noexcept {
  Member& member = *take_idle();
  add_running(1);
  guard.unlock();
  member.parker.wake();
}

bool Crew::add_thread() noexcept {
  if (threads_ == most_threads_) return false;
  const int started = host_.start_thread() ? 1 : 0;
  start_failed_at_ = started == 1 ? kNever : now();
  threads_ += started;
  add_running(started);
  return started == 1;
}

void Crew::recruit(Kinds kinds) noexcept {
  Guard guard(lock_);
  if (!wants(kinds)) return;
  if (has_idle()) return wake_idle(guard);
  if (running_ > 0 && start_failed_at_ != kNever && now() < start_failed_at_ + kRetryAfter) return;
  const Kinds wanted = wants(kForks) ? kForks | kTasks : kTasks;
  if ((host_.work(wanted) & wanted) == 0) return;
  if (threads_ < most_threads_ && !host_.is_own_thread() && delegate_start()) return;
  if (!add_thread() && running_ == 0) note_stall();
}

void Crew::look_again() noexcept {
  full_fence();  // Pairs with the fence of whoever adds work.
  if (wants(kTasks)) offer(host_.work(wants(kForks) ? kForks | kTasks : kTasks));
}

bool Crew::rest(Member& member, bool has_jobs) noexcept {
  Guard guard(lock_);
  pace_.collect(member.ticket);
  const bool reaps = std::exchange(has_ended_threads_, false);
  member.is_idle = !reaps;
  if (member.is_idle) idle_like(member).push(member);
  stalled_since_ = kNever;
  add_running(-1);
  finish_if_done();
  guard.unlock();
  look_again();

  if (reaps) {
    host_.reap_threads();
    guard.lock();
    if (!finished_) add_running(1);
    return !finished_;
  }
  const bool may_retire = member.role == Role::kSpare;
  if (member.parker.park({.deadline = may_retire ? now() + kRetireAfter : kNever}) !=
      WaitResult::kReady) {
    guard.lock();
    if (member.is_idle) {
      idle_spares_.remove(member);
      member.is_idle = false;
      // One that left jobs behind goes back to see whether they are still there. The last that is
      // idle stays, since nobody would reap it.
      const bool stays = has_jobs || !has_idle();
      member.is_retiring = !stays;
      retiring_ += stays ? 0 : 1;
      add_running(stays ? 1 : 0);
      return stays;
    }
    guard.unlock();
    member.parker.await_wake();
  }
  guard.lock();
  return !finished_;
}

bool Crew::leave(Member& member) noexcept {
  Guard guard(lock_);
  if (std::exchange(member.is_retiring, false)) --retiring_;
  host_.dismiss(member);
  has_dismissed_ = true;
  --threads_;
  add_running(0);
  const bool was_last = threads_ == 0;
  guard.unlock();
  look_again();
  return was_last;
}

void Crew::note_ended_thread() noexcept {
  Guard guard(lock_);
  has_ended_threads_ = true;
  if (has_idle()) wake_idle(guard);
}

void Crew::begin_join(Member& member, Atomic<std::uint32_t>& bell) noexcept {
  {
    const std::lock_guard guard(lock_);
    ++joining_;
    joiners_.push(member);
    member.bell = &bell;
    add_running(-1);
  }
  look_again();
}

void Crew::end_join(Member& member) noexcept {
  Guard guard(lock_);
  --joining_;
  joiners_.remove(member);
  member.bell = nullptr;
  add_running(1);
  if (!std::exchange(member.nudged, false)) return;
  guard.unlock();
  look_again();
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

bool Crew::is_running() noexcept {
  const std::lock_guard guard(lock_);
  return running_ > 0;
}

void Crew::halt() noexcept {
  const std::lock_guard guard(lock_);
  halted_ = true;
  add_running(0);
}

void Crew::finish_if_done() noexcept {
  // Relaxed: once it is closing, holds come only from those who are counted here.
  if (finished_ || running_ + blocked_ + joining_ != 0 ||
      holds_.load(std::memory_order_relaxed) != kClosing || has_work()) {
    return;
  }
  finished_ = true;
  add_running(0);
  while (Member* member = take_idle()) member->parker.wake();
}

}  // namespace parley::internal::pooling
