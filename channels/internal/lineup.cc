#include "parley/channels/internal/lineup.h"

#include <algorithm>
#include <utility>

namespace parley::internal {

std::size_t Lineup::chances_from(std::size_t index) const noexcept {
  const std::size_t arms = listed_.size() - index;
  return has_followers() ? arms + followers_.total() - followers_.sum_before(index) : arms;
}

void Lineup::draw_by_weight(std::size_t index) noexcept {
  const std::size_t arms = listed_.size() - index;
  const std::size_t passed = followers_.sum_before(index);
  const std::size_t lot = per_thread<Dice>().below(arms + followers_.total() - passed);
  swap_with_followers(index, lot < arms ? index + lot : followers_.place_of(passed + lot - arms));
}

void Lineup::swap_with_followers(std::size_t one, std::size_t other) noexcept {
  if (one == other) return;
  swap(one, other);
  if (!has_followers()) return;
  followers_.exchange(one, followers_.exchange(other, followers_.exchange(one, 0)));
}

void Lineup::sort() noexcept {
  std::size_t position = 0;
  for (const auto& [id, candidate] : order_) {
    candidate.arm->position = position;
    listed_[position++] = candidate;
  }
}

Deadline Lineup::due() const noexcept {
  if (timers_.empty()) return kNever;
  const Deadline time = parker_time();
  Deadline first = kNever;
  for (const Member* timer = timers_.oldest(); timer != nullptr && first > time;
       timer = timer->newer()) {
    first = std::min(first, timer->candidate_.operation->due());
  }
  return first;
}

void Lineup::enrol(Member& member, Arm& arm, std::size_t id, std::size_t members) {
  if (listed_.capacity() < members) listed_.reserve(2 * members);
  if (offers_.size() <= members) offers_.resize(members + 1);
  if (followers_.size() != 0) allow_followers();
  member.candidate_ = {&arm.operation(), &arm, id};
  member.is_timed_ = arm.operation().due() != kNever || arm.operation().never_drains();
  if (!keeps_order_) return;
  member.node_ = order_.extract(order_.emplace_hint(order_.end(), id, member.candidate_));
}

void Lineup::shrink_to(std::size_t members) {
  std::vector<Candidate> smaller;
  smaller.reserve(members);
  smaller.assign(listed_.begin(), listed_.end());
  listed_ = std::move(smaller);
  offers_ = std::vector<HubWaiter*>(members + 1);
  if (followers_.size() != 0) followers_.resize(listed_.capacity());
}

void Lineup::allow_followers() {
  if (!keeps_order_ && followers_.size() < listed_.capacity())
    followers_.resize(listed_.capacity());
}

void Lineup::set_followers(Member& member, std::size_t count) noexcept {
  if (keeps_order_) return;
  member.followers_ = count;
  if (member.is_listed_) followers_.exchange(member.candidate_.arm->position, count);
}

void Lineup::list(Member& member) noexcept {
  if (member.followers_ != 0) followers_.exchange(listed_.size(), member.followers_);
  member.is_listed_ = true;
  member.candidate_.arm->position = listed_.size();
  listed_.push_back(member.candidate_);
  if (member.is_timed_) timers_.push(member);
  if (keeps_order_) member.place_ = order_.insert(order_.end(), std::move(member.node_));
}

void Lineup::unlist(Member& member) noexcept {
  const std::size_t position = member.candidate_.arm->position;
  if (has_followers()) {
    followers_.exchange(position, 0);
    followers_.exchange(position, followers_.exchange(listed_.size() - 1, 0));
  }
  member.is_listed_ = false;
  listed_[position] = listed_.back();
  listed_.back().arm->position = position;
  listed_.pop_back();
  if (member.is_timed_) timers_.remove(member);
  if (keeps_order_) member.node_ = order_.extract(member.place_);
}

}  // namespace parley::internal
