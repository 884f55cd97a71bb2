#include "parley/channels/internal/acquaintances.h"

#include <algorithm>
#include <utility>

#include "parley/base/internal/exceptions.h"

namespace parley::internal {

void Acquaintances::add(Member& member, std::size_t id, std::span<const Ref<Host>> hosts) {
  member.ties_.reserve(hosts.size());
  for (const Ref<Host>& host : hosts) {
    Group& group = groups_[host.get()];
    if (!group.host) {
      group.host = host;
      group.sleeps = host->sleeps();
    }
    const std::size_t key = by_priority_ ? id : group.ties.size();
    if (!by_priority_ && key == group.chances.size()) group.chances.resize(key + 1);
    Tie*& place = group.ties[key];
    place = &member.ties_.emplace_back(Tie{&member, &group, key});
  }
}

void Acquaintances::remove(Member& member) noexcept {
  for (const Tie& tie : member.ties_) {
    Group& group = *tie.group;
    group.ties.erase(tie.key);
    if (by_priority_) continue;
    const std::size_t last = group.ties.size();
    const std::size_t chances = group.chances.exchange(last, 0);
    if (tie.key == last) continue;
    auto moved = group.ties.extract(last);
    moved.mapped()->key = moved.key() = tie.key;
    group.ties.insert(std::move(moved));
    group.chances.exchange(tie.key, chances);
  }
  member.ties_ = std::vector<Tie>();
}

void Acquaintances::set_chances(Member& member, std::size_t count) noexcept {
  if (by_priority_) return;
  for (const Tie& tie : member.ties_) tie.group->chances.exchange(tie.key, count);
}

void Acquaintances::look(absl::FunctionRef<void(Member&, bool is_vain)> dismiss) noexcept {
  constexpr std::size_t kLooksForEachMember = 32;
  asleep_ = {};
  for (auto place = groups_.begin(); place != groups_.end();) {
    Group& group = place->second;
    const bool is_vain =
        groups_.size() > kFew && ++group.vain_looks > kLooksForEachMember * group.ties.size();
    if (is_vain || group.ties.empty() || group.host->has_ended.load(std::memory_order_relaxed)) {
      while (!group.ties.empty()) dismiss(*group.ties.begin()->second->member, is_vain);
      place = groups_.erase(place);
      continue;
    }
    if (group.chances.size() > 8 * group.ties.size()) {
      attempt([&] { group.chances.resize(group.ties.size()); });
    }
    group.sleeps = group.host->sleeps();
    group.was_asleep = group.host->is_asleep();
    if (group.was_asleep) {
      --group.sleeps;
      asleep_.push(group);
    }
    ++place;
  }
}

bool Acquaintances::has_news() const noexcept {
  return std::ranges::any_of(groups_, [](const auto& entry) {
    const Group& group = entry.second;
    return !group.ties.empty() && (group.host->is_asleep() || group.host->sleeps() != group.sleeps);
  });
}

// Turns of one length could fall into step with the order of the fibers.
bool Acquaintances::ends_turn() noexcept {
  constexpr std::size_t kLongest = 8;
  if (!may_have_ready() || left_in_turn_-- != 0) return false;
  left_in_turn_ = turns_.below(kLongest);
  return true;
}

void Acquaintances::drop_awake() noexcept {
  for (Group* next = asleep_.oldest(); next != nullptr;) {
    Group& group = *std::exchange(next, next->newer());
    group.was_asleep = !group.ties.empty() && group.host->is_asleep();
    if (!group.was_asleep) asleep_.remove(group);
  }
}

Acquaintances::Member* Acquaintances::first(std::size_t limit) noexcept {
  drop_awake();
  const Tie* first = nullptr;
  for (const Group* group = asleep_.oldest(); group != nullptr; group = group->newer()) {
    const Tie* const tie = group->ties.begin()->second;
    if (tie->key < (first != nullptr ? first->key : limit)) first = tie;
  }
  if (first == nullptr) return nullptr;
  first->group->vain_looks = 0;
  return first->member;
}

// A member that is in several of the groups wins only in the first.
Acquaintances::Member* Acquaintances::draw(std::size_t others) noexcept {
  drop_awake();
  std::size_t total = 0;
  for (const Group* group = asleep_.oldest(); group != nullptr; group = group->newer()) {
    total += group->chances.total();
  }
  while (total != 0) {
    std::size_t lot = per_thread<Dice>().below(total + others);
    if (lot >= total) break;
    Group* group = asleep_.oldest();
    for (; lot >= group->chances.total(); group = group->newer()) lot -= group->chances.total();
    Member& member = *group->ties.find(group->chances.place_of(lot))->second->member;
    const auto is_asleep = [](const Tie& tie) { return tie.group->was_asleep; };
    group->vain_looks = 0;
    if (std::ranges::find_if(member.ties_, is_asleep)->group == group) return &member;
  }
  return nullptr;
}

}  // namespace parley::internal
