#include "parley/channels/selector.h"

#include <algorithm>
#include <functional>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/exceptions.h"

namespace parley {

using internal::Arm;
using internal::Candidate;
using internal::Deadline;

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
  if (is_open_race() && !listed_.empty() && one_shots_ == 0) {
    const Candidate& drawn = listed_[internal::per_thread<internal::Dice>().below(listed_.size())];
    const std::size_t id = drawn.id;  // The handler may change the list.
    Firing firing = {drawn.arm, firing_};
    firing_ = &firing;
    const absl::Cleanup done = [&] { firing_ = firing.outer; };
    const bool takes_turns = wait != nullptr && internal::caller_takes_turns();
    if (drawn.arm->fire_if_ready(takes_turns, hold) == internal::Round::kWon) return id;
  }
  return Selection::run(wait, hold);
}

std::size_t Selector::insert(std::unique_ptr<Arm> arm) {
  check_vacant();
  const std::size_t id = next_id_;
  std::unique_ptr<Arm>& owner = arms_[id];
  absl::Cleanup if_it_throws = [&] { arms_.erase(id); };
  if (const Deadline due = arm->operation().due(); due != internal::kNever) {
    dormant_.emplace(due, id);
    set_has_dormant_timers(true);
  } else {
    arm->position = listed_.size() - first_;
    listed_.push_back({&arm->operation(), arm.get(), id});
  }
  std::move(if_it_throws).Cancel();
  arm->operation().report_to(*this, id);
  if (!arm->repeats()) ++one_shots_;
  if (arm->operation().never_drains()) ++tickers_;
  owner = std::move(arm);
  return next_id_++;
}

bool Selector::remove(std::size_t id) {
  check_vacant();
  const auto place = arms_.find(id);
  if (place == arms_.end()) return false;
  std::unique_ptr<Arm> removed = std::move(place->second);
  arms_.erase(place);
  if (!removed->repeats()) --one_shots_;
  if (removed->operation().never_drains()) --tickers_;
  if (dormant_.erase({removed->operation().due(), id}) == 0) unlist(id, *removed);
  set_has_dormant_timers(!dormant_.empty());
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

void Selector::unlist(std::size_t id, Arm& arm) noexcept {
  const std::size_t live = arms_.size() - dormant_.size();
  if (by_priority()) {
    *std::ranges::lower_bound(candidates(), id, {}, &Candidate::id) = {&gap_, nullptr, id};
    if (listed_.size() > 2 * live) {
      close_gaps(listed_.size());
      listed_.erase(listed_.begin(), listed_.end() - static_cast<std::ptrdiff_t>(live));
      first_ = 0;
    }
  } else {
    listed_[arm.position] = listed_.back();
    listed_.back().arm->position = arm.position;
    listed_.pop_back();
  }
  constexpr std::size_t kSlack = 8;
  if (arms_.bucket_count() > kSlack * (arms_.size() + kSlack)) {
    internal::attempt([&] {
      arms_.rehash(0);
      listed_.shrink_to_fit();
    });
  }
}

// Moves the arms before `end` up against it.
void Selector::close_gaps(std::size_t end) noexcept {
  std::size_t to = end;
  for (std::size_t from = end; from > first_;) {
    if (listed_[--from].arm != nullptr) listed_[--to] = listed_[from];
  }
  first_ = to;
}

void Selector::fire(const Candidate& winner, std::optional<internal::HoldJobs>& hold) {
  if (by_priority()) {
    const auto place = std::ranges::lower_bound(candidates(), winner.id, {}, &Candidate::id);
    close_gaps(static_cast<std::size_t>(&*place - listed_.data()));
  }
  Firing firing = {winner.arm, firing_, std::move(removed_winner_)};
  firing_ = &firing;
  const absl::Cleanup done = [&] { firing_ = firing.outer; };
  if (!winner.arm->repeats()) remove(winner.id);
  winner.arm->fire(hold);
}

Deadline Selector::due() const noexcept {
  return std::min(Selection::due(), dormant_.empty() ? internal::kNever : dormant_.begin()->first);
}

void Selector::wake_timers(Deadline time) {
  const auto listed_before = static_cast<std::ptrdiff_t>(candidates().size());
  const absl::Cleanup put_in_order = [&] {
    set_has_dormant_timers(!dormant_.empty());
    const std::span<Candidate> all = candidates();
    if (!by_priority() || all.begin() + listed_before == all.end()) return;
    const auto fresh = all.begin() + listed_before;
    const std::size_t least = std::ranges::min_element(fresh, all.end(), {}, &Candidate::id)->id;
    const auto place = std::ranges::lower_bound(all.begin(), fresh, least, {}, &Candidate::id);
    if (all.end() - fresh == 1) {  // As for each tick of a ticker.
      std::rotate(place, fresh, all.end());
    } else {
      std::ranges::sort(place, all.end(), {}, &Candidate::id);
    }
  };
  for (; !dormant_.empty() && dormant_.begin()->first <= time; dormant_.erase(dormant_.begin())) {
    const std::size_t id = dormant_.begin()->second;
    Arm& arm = *arms_.find(id)->second;
    const Candidate woken = {&arm.operation(), &arm, id};
    if (by_priority()) {  // A ticker may have left a gap, and an id is listed only once.
      const auto sorted = candidates().first(static_cast<std::size_t>(listed_before));
      const auto gap = std::ranges::lower_bound(sorted, id, {}, &Candidate::id);
      if (gap != sorted.end() && gap->id == id) {
        *gap = woken;
        continue;
      }
    }
    arm.position = listed_.size() - first_;
    listed_.push_back(woken);
  }
}

// Without memory the arm stays listed, which is only slower.
void Selector::reschedule(std::size_t id, Deadline was) noexcept {
  const auto place = arms_.find(id);
  if (place == arms_.end()) return;  // It was removed, and its handler is still running.
  check_vacant();
  Arm& arm = *place->second;
  const Deadline due = arm.operation().due();
  if (auto entry = dormant_.extract({was, id})) {
    entry.value().first = due;
    dormant_.insert(std::move(entry));
  } else if (internal::attempt([&] { dormant_.emplace(due, id); })) {
    set_has_dormant_timers(true);
    unlist(id, arm);
  }
}

}  // namespace parley
