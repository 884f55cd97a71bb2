#include "parley/channels/internal/backlog.h"

namespace parley::internal {

void Backlog::enter(Member& member, const Arm& arm) {
  if (arm.handle == nullptr) return;
  Group& group = groups_of(arm)[arm.handle];
  member.group_ = &group;
  group.in_play < most_in_play_ ? void(++group.in_play) : hold_back(member);
}

Backlog::Member* Backlog::leave(Member& member, const Arm& arm) noexcept {
  Group* const group = member.group_;
  if (group == nullptr) return nullptr;
  if (member.is_held_back_) {
    take_out(member);
    return nullptr;
  }
  Member* const next = group->held_back.oldest();
  if (next != nullptr) {
    take_out(*next);
  } else if (--group->in_play == 0) {
    groups_of(arm).erase(arm.handle);
  }
  return next;
}

Backlog::Member* Backlog::step_back(Member& member) noexcept {
  Member* const next = member.group_ != nullptr ? member.group_->held_back.oldest() : nullptr;
  if (next == nullptr) return nullptr;
  take_out(*next);
  hold_back(member);
  return next;
}

void Backlog::shrink() {
  receives_.rehash(0);
  sends_.rehash(0);
}

void Backlog::hold_back(Member& member) noexcept {
  member.group_->held_back.push(member);
  member.is_held_back_ = true;
  ++held_back_;
}

void Backlog::take_out(Member& member) noexcept {
  member.group_->held_back.remove(member);
  member.is_held_back_ = false;
  --held_back_;
}

}  // namespace parley::internal
