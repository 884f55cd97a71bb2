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
using internal::Selectable;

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
  if (is_open_race() && one_shots_ == 0 && !lineup_.has_followers() && lodgings_.are_at_rest() &&
      !candidates().empty()) {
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
  absl::Cleanup if_it_throws = [&] {
    if (entry.arm != nullptr) arm = std::move(entry.arm);  // Its end may change the arms.
    arms_.erase(id);
  };
  lineup_.enrol(entry.member, *arm, id, arms_.size());
  entry.arm = std::move(arm);
  Arm& added = *entry.arm;
  Selectable& operation = added.operation();
  const bool is_timer = operation.due() != internal::kNever && !operation.never_drains();
  is_timer ? lodgings_.keep_until_due(entry) : lineup_.list(entry.member);
  std::move(if_it_throws).Cancel();
  operation.keep();
  operation.join(ballot());
  added.patience = kFirstPatience;
  if (!added.repeats()) ++one_shots_;
  if (operation.never_drains()) ++tickers_;
  return next_id_++;
}

bool Selector::remove(std::size_t id) {
  check_vacant();
  const auto place = arms_.find(id);
  if (place == arms_.end()) return false;
  Entry& entry = place->second;
  lodgings_.recall(entry);
  lineup_.unlist(entry.member);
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

// A step of a round that may lodge arms. `has_left` says whether this one has left the lineup.
//
// An attempt rouses the lodgers that it faces, and theirs would do the same to this arm. So it
// spares those who are awake, and lodges at once. No other lodges after a sleep. It must stay in
// the line of a shared channel until it is owed. And a listed arm evicts those on the same handle,
// so they could keep each other awake.
Round Selector::attempt_or_retire(const Candidate& arm, Deadline time, bool takes_turns,
                                  bool& has_left) {
  internal::Dormitory* const faced = arm.operation->faced_lodgers();
  if (faced != nullptr && takes_turns && lodgings_.ends_turn()) return give_way_for(arm);
  const bool spares = faced != nullptr && lodgings_.may_face(*faced, entry_of(arm));
  ballot().spares_lodgers = spares;
  const absl::Cleanup done = [this] { ballot().spares_lodgers = false; };
  const Round round = attempt_arm(arm, time, takes_turns);
  has_left = round == Round::kLost && (spares || (!has_slept() && arm.arm->patience-- == 0)) &&
             lodgings_.take_in(entry_of(arm), spares ? faced : nullptr);
  return round;
}

bool Selector::gather(Deadline& time) noexcept {
  const bool is_timed = tickers_ > 0 || lodgings_.due() != internal::kNever;
  if (is_timed && time == internal::kNever) time = internal::parker_time();
  lodgings_.gather(time);
  return !empty();
}

Round Selector::attempt_in_order(Deadline time, bool takes_turns) {
  const bool lodges = size() > kFewArms && may_lodge_;
  bool has_left = false;
  const auto visit = [&](const Candidate arm) {
    return lodges ? attempt_or_retire(arm, time, takes_turns, has_left)
                  : attempt_arm(arm, time, takes_turns);
  };
  if (by_priority()) {
    const internal::Lineup::Order& order = lineup_.order();
    for (auto next = order.begin(); (next = lodgings_.next(next)) != order.end();) {
      if (const Round round = visit((next++)->second); round != Round::kLost) return round;
    }
  } else if (!lodges && lodgings_.empty()) {  // The next loop, for arms that all stay listed.
    const std::span<Candidate> arms = lineup_.all();
    for (std::size_t tried = 0; tried < arms.size(); ++tried) {
      lineup_.draw(tried);
      const Round round = attempt_arm(arms[tried], time, takes_turns);
      if (round != Round::kLost) return round;
    }
  } else {
    for (std::size_t tried = 0; lodgings_.draw(tried); tried += has_left ? 0 : 1) {
      if (const Round round = visit(lineup_.all()[tried]); round != Round::kLost) return round;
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

// A lodged arm is not ready while there is no news. So the moment is that of a round which follows
// the last lodging, and after which there is none.
bool Selector::attempt_until_sure() {
  if (size() <= kFewArms && lodgings_.empty()) return Selection::attempt_until_sure();
  may_lodge_ = false;
  const absl::Cleanup done = [this] { may_lodge_ = true; };
  do {
    if (attempt() || Selection::attempt_until_sure()) return true;
  } while (lodgings_.has_news());
  return false;
}

void Selector::fire(const Candidate& winner, std::optional<internal::HoldJobs>& hold) {
  winner.arm->patience = kPatience;
  lodgings_.note_win();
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

// A partner takes the oldest offer. A lodger may be of a higher or a lower priority than any listed
// arm, so its events are watched before those are armed, and it is an offer only after them.
void Selector::arm(internal::Waker& waker) noexcept {
  lineup_.sort();
  internal::Waker& relay = begin_arming(waker);
  lodgings_.watch(relay);
  if (by_priority() && lodgings_.has_event()) refuse_partners();
  arm_candidates(relay);
  lodgings_.offer(relay);
}

int Selector::disarm(internal::Waker& waker) noexcept {
  int claims = lodgings_.retract(relay_to(waker));
  claims += Selection::disarm(waker);
  return claims + lodgings_.unwatch(relay_to(waker));
}

void Selector::occupy(const void* waiter) noexcept {
  Selection::occupy(waiter);
  lodgings_.begin_wait();
}

void Selector::vacate() noexcept {
  Selection::vacate();
  lodgings_.end_wait();
}

// A wait may ask before its first round, and a ticker may have been changed since the last.
Deadline Selector::due() const noexcept {
  if (tickers_ > 0) lodgings_.list_roused();
  return std::min(lineup_.due(), lodgings_.due());
}

}  // namespace parley
