#include "parley/channels/internal/team.h"

#include <utility>

#include "parley/base/internal/dice.h"

namespace parley::internal {

Teammate::Teammate(std::size_t id, bool by_priority) : team_(new Team), key_(by_priority ? id : 0) {
  team_->by_priority = by_priority;
  team_->members.emplace(key_, this);
  team_->leader = this;
}

void Teammate::enter(Team& team, Members::node_type node) noexcept {
  if (!team.by_priority) node.mapped()->key_ = node.key() = team.members.size();
  team.members.insert(team.members.end(), std::move(node));
}

Teammate& Teammate::merge(Teammate& one, Teammate& other) noexcept {
  Ref<Team> large = one.team_;
  Ref<Team> small = other.team_;
  if (large->members.size() < small->members.size()) std::swap(large, small);
  const std::size_t newcomers = small->members.size();
  while (!small->members.empty()) {
    Members::node_type node = small->members.extract(small->members.begin());
    node.mapped()->team_ = large;
    enter(*large, std::move(node));
  }
  if (large->by_priority ? small->leader->key_ < large->leader->key_
                         : per_thread<Dice>().below(large->members.size()) < newcomers) {
    large->leader = small->leader;
  }
  return *large->leader;
}

Teammate& Teammate::choose_leader() noexcept {
  Members& members = team_->members;
  const std::size_t lot = team_->by_priority ? 0 : per_thread<Dice>().below(members.size());
  return *(team_->leader = members.lower_bound(lot)->second);
}

Teammate* Teammate::quit() noexcept {
  Members& members = team_->members;
  if (members.size() == 1) return nullptr;
  members.erase(key_);
  if (!team_->by_priority && key_ != members.size()) {
    Members::node_type last = members.extract(members.size());
    last.mapped()->key_ = last.key() = key_;
    members.insert(std::move(last));
  }
  return leads() ? &choose_leader() : team_->leader;
}

}  // namespace parley::internal
