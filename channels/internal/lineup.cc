#include "parley/channels/internal/lineup.h"

#include <algorithm>
#include <utility>

namespace parley::internal {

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
}

void Lineup::list(Member& member) noexcept {
  member.candidate_.arm->position = listed_.size();
  listed_.push_back(member.candidate_);
  if (member.is_timed_) timers_.push(member);
  if (keeps_order_) member.place_ = order_.insert(order_.end(), std::move(member.node_));
}

void Lineup::unlist(Member& member) noexcept {
  const std::size_t position = member.candidate_.arm->position;
  listed_[position] = listed_.back();
  listed_.back().arm->position = position;
  listed_.pop_back();
  if (member.is_timed_) timers_.remove(member);
  if (keeps_order_) member.node_ = order_.extract(member.place_);
}

}  // namespace parley::internal
