#include "parley/pool/internal/pace.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace parley::internal::pooling {
namespace {

constexpr int kHighestLimit = 1 << 24;
constexpr std::chrono::duration<double> kUnitTick = std::chrono::milliseconds(2);

// Ticks until a write-off, if no wait ends although some thread runs, and if waits end but no task.
constexpr int kTicksWhileRunning = 4;
constexpr int kTicksWhileTalking = 8;
constexpr std::chrono::seconds kLongestSteadyStretch(1);

constexpr std::chrono::seconds kTimeBetweenReviews(1);
constexpr std::chrono::milliseconds kLongestPause(2048);

// Twice the tasks must bring this much more, and half of them may bring this much less.
constexpr double kGainWanted = 1.4;
constexpr double kLossAllowed = 0.8;

}  // namespace

Pace::Pace(int workers) noexcept
    : least_(kModel ? workers : workers + std::max(workers, 2)), limit_(least_) {}

std::chrono::nanoseconds Pace::tick() const noexcept {
  return std::chrono::duration_cast<std::chrono::nanoseconds>(kUnitTick * std::sqrt(limit_));
}

void Pace::collect(Ticket& ticket) noexcept {
  task_has_ended_ |= std::exchange(ticket.has_ended_one_, false);
}

void Pace::block(Ticket& ticket, Deadline time) noexcept {
  collect(ticket);
  if (ticket.round_ == 0) ticket.round_ = round_;
  if (ticket.round_ == round_) ++fresh_;
  const bool was_silent = time >= next_review_ + kTimeBetweenReviews;
  most_fresh_ = was_silent ? fresh_ : std::max(most_fresh_, fresh_);
  if (was_silent) extra_ = 0;
  if (time >= next_review_) resize(std::min(limit_, 2 * most_fresh_), time);
}

void Pace::unblock(Ticket& ticket, Waited waited) noexcept {
  if (ticket.round_ != round_) return;
  --fresh_;
  if (waited == Waited::kNap) return;
  wait_has_ended_ = true;
  if (waited == Waited::kSteady && std::exchange(ticket.stretch_, stretch_) != stretch_) ++steady_;
  if (count_ < 2 * kHighestLimit) ++count_;
}

void Pace::rest(Ticket& ticket, bool for_lack_of_work) noexcept {
  collect(ticket);
  work_ran_out_ |= for_lack_of_work;
}

void Pace::resize(int limit, Deadline time) noexcept {
  limit_ = std::clamp(limit, least_, kHighestLimit);
  most_fresh_ = fresh_;
  next_review_ = time + kTimeBetweenReviews;
}

void Pace::watch(Deadline time) noexcept {
  if (next_look_ != kNever && time < next_look_ + kTicksWhileRunning * tick()) return;
  // Nobody has had to watch for a while, so what is known is out of date.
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
    fresh_ = extra_ = 0;
    trial_ = Trial::kNone;
    next_look_ = kNever;
    if (has_work) resize(2 * limit_, time);
    return;
  }
  if (time - stretch_from_ >= kLongestSteadyStretch && 2 * steady_ >= fresh_) {
    extra_ = std::max(fresh_ - limit_, 0) + least_;
    begin_stretch(time);
  }
  measure(time, has_work);
  next_look_ = time + tick();
}

void Pace::begin_stretch(Deadline time) noexcept {
  ++stretch_;
  stretch_from_ = time;
  steady_ = 0;
}

void Pace::begin_count(Deadline time) noexcept {
  counted_from_ = time;
  count_ = 0;
  work_ran_out_ = false;
}

// A count says something about the limit only if that was what held the tasks back.
void Pace::measure(Deadline time, bool has_work) noexcept {
  if (!has_work || work_ran_out_) {
    trial_ = Trial::kNone;
  } else if (room() >= 0) {
    if (count_ < 2 * limit_) return;
    judge(count_ / std::chrono::duration<double>(time - counted_from_).count(), time);
  }
  begin_count(time);
}

void Pace::judge(double rate, Deadline time) noexcept {
  if (trial_ == Trial::kNone && time < next_trial_) return;
  if (trial_ == Trial::kNone || (trial_ == Trial::kUp && rate >= kGainWanted * rate_to_beat_)) {
    trial_ = Trial::kUp;
    rate_to_beat_ = rate;
    return resize(2 * limit_, time);
  }
  if (trial_ == Trial::kDown && rate < kLossAllowed * rate_to_beat_) {
    resize(2 * limit_, time);
  } else if (const int from = trial_ == Trial::kUp ? limit_ / 2 : limit_; from > least_) {
    trial_ = Trial::kDown;
    return resize(from / 2, time);
  } else {
    resize(least_, time);
  }
  trial_ = Trial::kNone;
  // Trials that keep failing get rarer.
  pause_ = time < next_trial_ + kLongestPause ? std::min(4 * pause_, kLongestPause) : kFirstPause;
  next_trial_ = time + pause_;
}

}  // namespace parley::internal::pooling
