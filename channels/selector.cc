#include "parley/channels/selector.h"

#include <algorithm>
#include <chrono>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/exceptions.h"

namespace parley {

using internal::Arm;
using internal::Candidate;
using internal::Deadline;
using internal::Round;

namespace {

// So few arms are cheaper to visit than to lodge, and then no call on their channels takes a lock.
constexpr std::size_t kFewArms = internal::kModel ? 0 : 32;

// The patience of an arm that has won or been roused. A busy arm thus stays listed, and a waiter on
// a shared channel stays in line until it is owed.
constexpr unsigned kPatience = internal::kModel ? 1 : 8;

// That of a new arm lasts into its first sleep, so that it takes its turn on a shared channel.
constexpr unsigned kFirstPatience = internal::kModel ? 0 : 2;

}  // namespace

Selector::Lodging::Lodging(internal::Host& host, Entry& of) noexcept
    : Lodger(host, of.arm->operation()), entry(of) {}

// A handler that is running. If its arm is removed meanwhile, this keeps that alive.
struct Selector::Firing {
  Arm* arm;
  Firing* outer;
  std::unique_ptr<Arm> removed = nullptr;
};

// A handler's destructor may remove other arms.
Selector::~Selector() {
  if (firing_ != nullptr) internal::die("a Selector was destroyed by one of its own handlers");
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
  if (is_open_race() && dormant_.empty() && one_shots_ == 0 && backlog_.empty() &&
      !host_.has_slips() && !candidates().empty()) {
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
  const Deadline due = arm->operation().due();
  if (due != internal::kNever || arm->operation().never_drains()) {
    dormant_.emplace(due, id);
  } else {
    backlog_.enter(entry, *arm);
    if (!entry.is_held_back()) lineup_.list(entry.member);
  }
  std::move(if_it_throws).Cancel();
  arm->operation().report_to(*this, id);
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
  if (!place->second.is_held_back()) take_out(id, place->second);
  let_in(backlog_.leave(place->second, *place->second.arm));
  std::unique_ptr<Arm> removed = std::move(place->second.arm);
  arms_.erase(place);
  if (!removed->repeats()) --one_shots_;
  if (removed->operation().never_drains()) --tickers_;
  constexpr std::size_t kSlack = 8;
  if (arms_.bucket_count() > kSlack * (arms_.size() + kSlack)) {
    internal::attempt([&] {
      arms_.rehash(0);
      backlog_.shrink();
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

void Selector::take_out(std::size_t id, Entry& entry) noexcept {
  if (dormant_.erase({entry.arm->operation().due(), id}) != 0) return;
  if (entry.lodging != nullptr && entry.lodging->is_lodged) {
    entry.lodging->leave() ? list_again(*entry.lodging) : list_roused();
  }
  lineup_.unlist(entry.member);
}

void Selector::step_back(std::size_t id) noexcept {
  const auto place = arms_.find(id);
  if (place == arms_.end()) return;
  let_in(backlog_.step_back(place->second));
  if (place->second.is_held_back()) take_out(id, place->second);
}

void Selector::let_in(internal::Backlog::Member* next) noexcept {
  if (next != nullptr) lineup_.list(static_cast<Entry*>(next)->member);
}

// Without memory the arm stays listed, which is only slower.
bool Selector::lodges_if_idle(const Candidate& missed) noexcept {
  if (missed.arm->patience-- > 0) return false;
  missed.arm->patience = kPatience;
  Entry& entry = arms_.find(missed.id)->second;
  if (entry.lodging == nullptr &&
      !internal::attempt([&] { entry.lodging = std::make_unique<Lodging>(host_, entry); })) {
    return false;
  }
  missed.operation->join(ballot());
  if (!missed.operation->lodge(*entry.lodging) && entry.lodging->leave()) {
    missed.operation->check_out();
    return false;
  }
  entry.lodging->is_lodged = true;
  entry.lodging->is_offer = missed.operation->hands_over();
  ++lodged_;
  if (entry.lodging->is_offer) ++offers_;
  lineup_.unlist(entry.member);
  return true;
}

void Selector::list_again(Lodging& lodging) noexcept {
  lodging.entry.arm->operation().check_out();
  lodging.is_lodged = false;
  --lodged_;
  if (lodging.is_offer) --offers_;
  lineup_.list(lodging.entry.member);
}

void Selector::list_roused() noexcept {
  const auto list = [this](internal::Inbox::Slip& slip, int /*posts*/) {
    if (auto* lodger = internal::Lodger::answer(slip)) list_again(static_cast<Lodging&>(*lodger));
  };
  while (host_.has_slips()) (host_.inbox.ready() ? host_.inbox : host_.meetings).collect(list);
}

bool Selector::gather(Deadline time) noexcept {
  if (lodged_ > 0) list_roused();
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
  Round round = Round::kLost;
  if (by_priority()) {
    for (auto next = lineup_.order().begin(); next != lineup_.order().end();) {
      const Candidate& arm = (next++)->second;
      if (round = attempt_arm(arm, time, takes_turns); round != Round::kLost) break;
      if (lodges) lodges_if_idle(arm);
    }
  } else if (lodges) {
    for (std::size_t tried = 0; tried < candidates().size();) {
      draw(candidates(), tried);
      const Candidate arm = candidates()[tried];
      if (round = attempt_arm(arm, time, takes_turns); round != Round::kLost) break;
      if (!lodges_if_idle(arm)) ++tried;
    }
  } else {
    round = Selection::attempt_in_order(time, takes_turns);
  }
  return round;
}

// An arm is not ready from when it lodges until it is roused. So the moment is that of a round
// which follows the last lodging, and after which none has been roused.
bool Selector::attempt_until_sure() {
  if (lodged_ == 0) return Selection::attempt_until_sure();
  may_lodge_ = false;
  const absl::Cleanup done = [this] { may_lodge_ = true; };
  do {
    if (attempt() || Selection::attempt_until_sure()) return true;
  } while (host_.has_slips());
  return false;
}

void Selector::fire(const Candidate& winner, std::optional<internal::HoldJobs>& hold) {
  winner.arm->patience = kPatience;
  Firing firing = {winner.arm, firing_, std::move(removed_winner_)};
  firing_ = &firing;
  const absl::Cleanup done = [&] { firing_ = firing.outer; };
  if (!winner.arm->repeats()) {
    remove(winner.id);
  } else if (!backlog_.empty() && !by_priority()) {
    step_back(winner.id);
  }
  winner.arm->fire(hold);
}

bool Selector::ready() noexcept { return host_.has_slips() || Selection::ready(); }

// A partner takes the oldest offer.
void Selector::arm(internal::Waker& waker) noexcept {
  lineup_.sort();
  Selection::arm(waker);
  if (lodged_ > 0) host_.inbox.arm(waker);
  if (offers_ > 0) host_.meetings.arm(waker);
}

int Selector::disarm(internal::Waker& waker) noexcept {
  return Selection::disarm(waker) + (lodged_ > 0 ? host_.inbox.disarm(waker) : 0) +
         (offers_ > 0 ? host_.meetings.disarm(waker) : 0);
}

void Selector::occupy(const void* waiter) noexcept {
  Selection::occupy(waiter);
  if (lodged_ > 0) {
    host_.waits_since.store(std::chrono::steady_clock::now(), std::memory_order_relaxed);
    host_.waits_in_turn.store(internal::caller_takes_turns(), std::memory_order_relaxed);
  }
}

void Selector::vacate() noexcept {
  host_.waits_since.store(internal::kNever, std::memory_order_relaxed);
  host_.waits_in_turn.store(false, std::memory_order_relaxed);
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
