#include "parley/pool/internal/pace.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace parley::internal::pooling {
namespace {

constexpr std::uint64_t kWrittenOff = UINT64_MAX;  // A round that never comes.
constexpr int kHighestLimit = 1 << 24;
constexpr std::chrono::duration<double> kUnitTick = std::chrono::milliseconds(2);

// Ticks until a write-off, if no wait ends although some thread runs, and if waits end but no task.
constexpr int kTicksWhileRunning = 4;
constexpr int kTicksWhileTalking = 8;
constexpr std::chrono::seconds kLongestSteadyStretch(1);

// More than a lock lets past one of its waiters.
constexpr int kMostOvertakers = 4;

constexpr std::chrono::seconds kTimeBetweenReviews(1);
constexpr std::chrono::milliseconds kLongestPause(2048);

constexpr std::uint64_t kCountsPerTask = 3;

// Twice the tasks must bring this much more, and half of them may bring this much less.
constexpr double kGainWanted = 1.4;
constexpr double kLossAllowed = 0.8;
// If they bring this much more, the earlier count may have been disturbed. It is taken once more.
constexpr double kGainDoubted = 2.5;

}  // namespace

Pace::Pace(int workers) noexcept
    : workers_(workers),
      usual_(kModel ? workers : workers + std::max(workers, 2)),
      limit_(usual_) {}

std::chrono::nanoseconds Pace::tick() const noexcept {
  return std::chrono::duration_cast<std::chrono::nanoseconds>(kUnitTick * std::sqrt(limit_));
}

void Pace::collect(Ticket& ticket) noexcept {
  task_has_ended_ |= std::exchange(ticket.has_ended_one_, false);
  const std::uint64_t jobs = std::exchange(ticket.jobs_, 0);
  count_ +=
      std::exchange(ticket.watch_, watch_) == watch_ ? jobs : std::min<std::uint64_t>(jobs, 1);
}

void Pace::block(Ticket& ticket, Deadline time) noexcept {
  collect(ticket);
  if (ticket.round_ == 0) ticket.round_ = round_;
  if (ticket.round_ == round_) ++fresh_;
  ticket.batch_ = batch_;
  if (time >= next_review_ + kTimeBetweenReviews) {
    extra_ = 0;
    trial_ = Trial::kNone;
    resize(std::max(usual_, std::min(limit_, 2 * fresh_)), time);
  }
  most_fresh_ = std::max(most_fresh_, fresh_);
  if (time >= next_review_) resize(std::min(limit_, std::max(usual_, 2 * most_fresh_)), time);
}

void Pace::unblock(Ticket& ticket, Waited waited) noexcept {
  if (ticket.round_ != round_) return;
  if (ticket.batch_ < first_batch_) {
    ticket.round_ = kWrittenOff;
    return;
  }
  --fresh_;
  if (ticket.batch_ != batch_) --older_;
  if (waited == Waited::kNap) return;
  if (ticket.batch_ == batch_ && overtakers_ < kMostOvertakers) ++overtakers_;
  wait_has_ended_ = true;
  ticket.talks_ |= waited == Waited::kOrdinary;
  if (!ticket.talks_ && std::exchange(ticket.stretch_, stretch_) != stretch_) ++steady_;
  if (std::exchange(ticket.has_waited_, true)) ++count_;
}

void Pace::resize(int limit, Deadline time) noexcept {
  limit_ = std::clamp(limit, workers_, kHighestLimit);
  most_fresh_ = fresh_;
  next_review_ = time + kTimeBetweenReviews;
}

void Pace::watch(Deadline time) noexcept {
  if (next_look_ != kNever && time < next_look_ + kTicksWhileRunning * tick()) return;
  // Nobody has had to watch for a while, so what is known is out of date.
  ++watch_;
  wait_has_ended_ = task_has_ended_ = false;
  last_sign_ = time;
  begin_stretch(time);
  next_look_ = time + tick();
  begin_count(time);
}

void Pace::look(Deadline time, bool somebody_runs, bool has_work) noexcept {
  if (std::exchange(wait_has_ended_, false)) last_sign_ = time;
  if (std::exchange(task_has_ended_, false)) {
    last_sign_ = time;
    extra_ = 0;
    begin_stretch(time);
  }
  const bool silent = time - last_sign_ >= (somebody_runs ? kTicksWhileRunning : 1) * tick();
  const bool endless = time - stretch_from_ >= kTicksWhileTalking * tick() && 2 * steady_ < fresh_;
  if (silent || endless) {
    ++round_;
    fresh_ = older_ = extra_ = 0;
    trial_ = Trial::kNone;
    next_look_ = kNever;
    resize(std::max(usual_, has_work ? 2 * limit_ : limit_), time);
    return;
  }
  write_off_overtaken(time);
  if (time - stretch_from_ >= kLongestSteadyStretch && 2 * steady_ >= fresh_) {
    extra_ = std::max(fresh_ - limit_, 0) + usual_;
    begin_stretch(time);
  }
  measure(time, has_work);
  // With more room, the next watch begins when that has been filled.
  next_look_ = room() < workers_ ? time + tick() : kNever;
}

void Pace::write_off_overtaken(Deadline time) noexcept {
  if (older_ > 0) {
    if (overtakers_ < kMostOvertakers || time - batch_from_ < kTicksWhileRunning * tick()) return;
    if (stretch_from_ <= batch_from_)
      return;  // No task has ended, so the limit is about to double.
    fresh_ -= older_;
    first_batch_ = batch_;
  }
  ++batch_;
  batch_from_ = time;
  older_ = fresh_;
  overtakers_ = 0;
}

void Pace::begin_stretch(Deadline time) noexcept {
  ++stretch_;
  stretch_from_ = time;
  steady_ = 0;
}

void Pace::begin_count(Deadline time) noexcept {
  counted_from_ = time;
  count_ = 0;
}

// While tasks that an earlier limit let in are still there, a count says nothing about this one.
// But if they stay, as the parts of a loop do, it is a second and longer try of their number.
void Pace::measure(Deadline time, bool has_work) noexcept {
  const bool is_over = room() < 0;
  if (may_appeal_ && !is_over) {
    may_appeal_ = false;
    return begin_count(time);
  }
  if (is_over && !may_appeal_) return begin_count(time);
  const int tasks = is_over ? 2 * fresh_ : limit_;
  if (count_ < kCountsPerTask * static_cast<std::uint64_t>(tasks)) return;
  const double rate =
      static_cast<double>(count_) / std::chrono::duration<double>(time - counted_from_).count();
  begin_count(time);
  if (!is_over) {
    const bool was_raised = trial_ == Trial::kUp;
    judge(rate, time, has_work);
    may_appeal_ = was_raised && room() < 0;
    return;
  }
  may_appeal_ = false;
  if (kLossAllowed * rate < rate_to_beat_) return;
  trial_ = Trial::kNone;
  next_trial_ = time;
  resize(fresh_ - extra_, time);
}

void Pace::judge(double rate, Deadline time, bool has_work) noexcept {
  if (trial_ == Trial::kNone && time < next_trial_) return;
  if (trial_ == Trial::kUp) has_doubted_ = !has_doubted_ && rate >= kGainDoubted * rate_to_beat_;
  if (trial_ == Trial::kUp && has_doubted_) {
    trial_ = Trial::kNone;
    return resize(limit_ / 2, time);
  }
  if (trial_ == Trial::kNone || (trial_ == Trial::kUp && rate >= kGainWanted * rate_to_beat_)) {
    trial_ = has_work ? Trial::kUp : Trial::kNone;
    rate_to_beat_ = rate;
    if (has_work) resize(2 * limit_, time);
    return;
  }
  if (trial_ == Trial::kDown && rate < kLossAllowed * rate_to_beat_) {
    resize(2 * limit_, time);
  } else {
    const int tried = trial_ == Trial::kUp ? limit_ / 2 : limit_;
    resize(tried / 2, time);
    trial_ = Trial::kDown;
    if (tried > workers_) return;
  }
  trial_ = Trial::kNone;
  // Trials that keep failing get rarer.
  pause_ = time < next_trial_ + kLongestPause ? std::min(4 * pause_, kLongestPause) : kFirstPause;
  next_trial_ = time + pause_;
}

}  // namespace parley::internal::pooling
