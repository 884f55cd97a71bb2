#include "parley/channels/selector.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/exceptions.h"

namespace parley {

using internal::Arm;
using internal::Candidate;
using internal::Deadline;
using internal::kPatience;
using internal::Round;

namespace {

// So few arms are cheaper to visit than to lodge, and then no call on their channels takes a lock.
constexpr std::size_t kFewArms = internal::kModel ? 0 : 32;

// The patience of a new arm lasts into its first sleep, so that it takes its turn on a shared
// channel.
constexpr unsigned kFirstPatience = internal::kModel ? 0 : 2;

}  // namespace

// A handler that is running. If its arm is removed meanwhile, this keeps that alive.
struct Selector::Firing {
  Arm* arm;
  Firing* outer;
  std::unique_ptr<Arm> removed = nullptr;
};

// A handler's destructor may remove other arms.
Selector::~Selector() {
  if (firing_ != nullptr) internal::die("a Selector was destroyed by one of its own handlers");
  if (has_winner()) internal::die_of_ending_while_waiting();
  check_vacant();
  while (!empty()) remove(arms_.begin()->first);
}

// A busy selector needs no shuffle: it draws one arm, and fires that if it is ready. Each ready arm
// is as likely to win that way as any other, and so it is in the whole round that follows a miss.
Selector::Result Selector::run(const Wait* wait) {
  check_vacant();
  if (tickers_ > 0 && wait != nullptr && internal::is_stopped(*wait)) {
    return internal::to_status(internal::WaitResult::kAborted);
  }
  std::optional<internal::HoldJobs> hold(std::in_place);
  if (is_open_race() && dormant_.empty() && one_shots_ == 0 && !lineup_.has_followers() &&
      !lodgings_.has_news() && !candidates().empty()) {
    const Candidate& drawn =
        candidates()[internal::per_thread<internal::Dice>().below(candidates().size())];
    const std::size_t id = drawn.id;  // The handler may change the list.
    Firing firing = {drawn.arm, firing_};
    firing_ = &firing;
    const absl::Cleanup done = [&] { firing_ = firing.outer; };
    const bool takes_turns = wait != nullptr && internal::caller_takes_turns();
    const unsigned patience = std::exchange(firing.arm->patience, kPatience);
    if (firing.arm->fire_if_ready(takes_turns, hold) == Round::kWon) return id;
    firing.arm->patience = patience;
  }
  return Selection::run(wait, hold);
}

std::size_t Selector::insert(std::unique_ptr<Arm> arm) {
  check_vacant();
  const std::size_t id = next_id_;
  Entry& entry = arms_[id];
  absl::Cleanup if_it_throws = [&] { arms_.erase(id); };
  lineup_.enrol(entry.member, *arm, id, arms_.size());
  if (entry.member.is_timed()) {
    dormant_.emplace(arm->operation().due(), id);
  } else {
    lineup_.list(entry.member);
  }
  std::move(if_it_throws).Cancel();
  arm->operation().report_to(*this, id);
  arm->operation().join(ballot());
  arm->patience = kFirstPatience;
  if (!arm->repeats()) ++one_shots_;
  if (arm->operation().never_drains()) ++tickers_;
  entry.arm = std::move(arm);
  return next_id_++;
}

bool Selector::remove(std::size_t id) {
  check_vacant();
  const auto place = arms_.find(id);
  if (place == arms_.end()) return false;
  Entry& entry = place->second;
  if (!entry.member.is_timed() || dormant_.erase({entry.arm->operation().due(), id}) == 0) {
    lodgings_.recall(entry);
    lineup_.unlist(entry.member);
  }
  std::unique_ptr<Arm> removed = std::move(entry.arm);
  arms_.erase(place);
  if (!removed->repeats()) --one_shots_;
  if (removed->operation().never_drains()) --tickers_;
  constexpr std::size_t kSlack = 8;
  if (arms_.bucket_count() > kSlack * (arms_.size() + kSlack)) {
    internal::attempt([&] {
      arms_.rehash(0);
      lodgings_.shrink();
      lineup_.shrink_to(arms_.size());
    });
  }
  Firing* outermost = nullptr;
  for (Firing* firing = firing_; firing != nullptr; firing = firing->outer) {
    if (firing->arm == removed.get()) outermost = firing;
  }
  if (outermost != nullptr) {
    outermost->removed = std::move(removed);
  } else if (is_winner(*removed)) {
    std::swap(removed_winner_, removed);
  }
  return true;
}

bool Selector::retires_if_idle(const Candidate& missed) noexcept {
  return missed.arm->patience-- == 0 && lodgings_.take_in(entry_of(missed));
}

bool Selector::gather(Deadline time) noexcept {
  lodgings_.list_roused();
  if (!dormant_.empty() && time == internal::kNever) time = internal::parker_time();
  for (; !dormant_.empty() && dormant_.begin()->first <= time; dormant_.erase(dormant_.begin())) {
    lineup_.list(arms_.find(dormant_.begin()->second)->second.member);
  }
  return !empty();
}

// None lodges after a sleep: a listed arm evicts those on the same handle, so they could keep each
// other awake.
Round Selector::attempt_in_order(Deadline time, bool takes_turns) {
  const bool lodges = size() > kFewArms && may_lodge_ && !has_slept();
  if (by_priority()) {
    for (auto next = lineup_.order().begin(); next != lineup_.order().end();) {
      const Candidate& arm = (next++)->second;
      const Round round = attempt_arm(arm, time, takes_turns);
      if (round != Round::kLost) return round;
      if (lodges) retires_if_idle(arm);
    }
  } else {
    for (std::size_t tried = 0; tried < lineup_.all().size();) {
      lineup_.draw(tried);
      const Candidate arm = lineup_.all()[tried];
      const Round round = attempt_arm(arm, time, takes_turns);
      if (round != Round::kLost) return round;
      if (!lodges || !retires_if_idle(arm)) ++tried;
    }
  }
  if (!lodgings_.empty()) unite_twins();
  return Round::kLost;
}

// A shared channel may choose among the arms of a select that sleeps. It would heed neither their
// priority nor their chances if one were listed and its twin lodged.
void Selector::unite_twins() noexcept {
  for (std::size_t i = 0; i < lineup_.all().size();) {
    const Candidate& arm = lineup_.all()[i];
    const bool is_shared = arm.operation->subject().handle != nullptr;
    if (!is_shared || !lodgings_.joins_lodged_twin(entry_of(arm))) ++i;
  }
}

// An arm is not ready from when it lodges until it is roused. So the moment is that of a round
// which follows the last lodging, and after which none has been roused.
bool Selector::attempt_until_sure() {
  if (lodgings_.empty()) return Selection::attempt_until_sure();
  may_lodge_ = false;
  const absl::Cleanup done = [this] { may_lodge_ = true; };
  do {
    if (attempt() || Selection::attempt_until_sure()) return true;
  } while (lodgings_.has_news());
  return false;
}

void Selector::fire(const Candidate& winner, std::optional<internal::HoldJobs>& hold) {
  winner.arm->patience = kPatience;
  Firing firing = {winner.arm, firing_, std::move(removed_winner_)};
  firing_ = &firing;
  const absl::Cleanup done = [&] { firing_ = firing.outer; };
  if (!winner.arm->repeats()) {
    remove(winner.id);
  } else if (lineup_.has_followers() && arms_.contains(winner.id)) {
    lodgings_.pass_lead_on(entry_of(winner));
  }
  winner.arm->fire(hold);
}

void Selector::give_back() noexcept {
  Selection::give_back();
  removed_winner_.reset();
}

bool Selector::ready() noexcept { return lodgings_.has_news() || Selection::ready(); }

// A partner takes the oldest offer.
void Selector::arm(internal::Waker& waker) noexcept {
  lineup_.sort();
  Selection::arm(waker);
  lodgings_.arm(waker);
}

int Selector::disarm(internal::Waker& waker) noexcept {
  return Selection::disarm(waker) + lodgings_.disarm(waker);
}

void Selector::occupy(const void* waiter) noexcept {
  Selection::occupy(waiter);
  lodgings_.begin_wait();
}

void Selector::vacate() noexcept {
  lodgings_.end_wait();
  Selection::vacate();
}

Deadline Selector::due() const noexcept {
  return std::min(lineup_.due(), dormant_.empty() ? internal::kNever : dormant_.begin()->first);
}

// Without memory the arm stays listed, which is only slower.
void Selector::reschedule(std::size_t id, Deadline was) noexcept {
  const auto place = arms_.find(id);
  if (place == arms_.end()) return;  // It was removed, and its handler is still running.
  check_vacant();
  const Deadline due = place->second.arm->operation().due();
  if (auto entry = dormant_.extract({was, id})) {
    entry.value().first = due;
    dormant_.insert(std::move(entry));
  } else if (internal::attempt([&] { dormant_.emplace(due, id); })) {
    lineup_.unlist(place->second.member);
  }
}

}  // namespace parley
