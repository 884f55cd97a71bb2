#include "parley/protocols/internal/deadlocks.h"

#include <algorithm>

namespace parley::internal {
namespace {

// Two Sessions this close are probably arguments of one call, or members of one object.
constexpr std::uintptr_t kBeside = 256;

std::uintptr_t distance(std::uintptr_t a, std::uintptr_t b) { return a < b ? b - a : a - b; }

// With a message or room on its way, it is about to wake.
bool is_stuck(const RegistryEntry& entry, const RegistryEntry& peer) {
  return entry.blocked_since.has_value() && entry.blocking.endless &&
         (entry.blocking.for_room ? entry.sent >= peer.room_made + entry.capacity
                                  : peer.sent == entry.received);
}

// An end that was moved and never used is taken to be with whoever waits in the end beside it.
const RegistryEntry* neighbour(const std::map<std::uintptr_t, const RegistryEntry*>& waiting,
                               const RegistryEntry& unused, const RegistryEntry& its_peer) {
  if (unused.address == 0 || distance(unused.address, its_peer.address) <= kBeside) return nullptr;
  const RegistryEntry* nearest = nullptr;
  for (auto near = waiting.lower_bound(unused.address - kBeside);
       near != waiting.end() && near->first <= unused.address + kBeside; ++near) {
    if (nearest == nullptr ||
        distance(near->first, unused.address) < distance(nearest->address, unused.address)) {
      nearest = near->second;
    }
  }
  return nearest;
}

}  // namespace

// An actor waits in one end at a time, so following the waits from any actor is a single path.
std::vector<std::vector<SessionInfo>> find_deadlocks(const RegistryEntries& entries) {
  std::vector<std::pair<const RegistryEntry*, const RegistryEntry*>> stuck;
  std::map<std::uintptr_t, const RegistryEntry*> by_address;
  for (const auto& [key, entry] : entries) {
    const auto peer = entries.find(key ^ 1);
    if (peer == entries.end() || !is_stuck(entry, peer->second)) continue;
    stuck.emplace_back(&entry, &peer->second);
    by_address.emplace(entry.address, &entry);
  }

  struct Waiting {
    const RegistryEntry* in;
    Actor on;
    bool certain;
  };
  std::map<Actor, Waiting> waits;
  for (const auto& [entry, peer] : stuck) {
    // A worker's next task has the same parker, and a fiber that has ended may pass its own on.
    const bool threads = entry->waiter.parker == 0 && peer->holder.parker == 0;
    if (peer->holding == Holding::kUnknown) {
      const RegistryEntry* beside = neighbour(by_address, *peer, *entry);
      if (beside != nullptr) waits.insert({entry->waiter, {entry, beside->waiter, false}});
    } else if (peer->holding != Holding::kAwaited && (threads || peer->holder != entry->waiter)) {
      const bool certain = threads && peer->holding == Holding::kClaimed;
      waits.insert({entry->waiter, {entry, peer->holder, certain}});
    }
  }

  std::vector<std::vector<SessionInfo>> cycles;
  while (!waits.empty()) {
    std::vector<Waiting> path;
    Actor actor = waits.begin()->first;
    while (auto wait = waits.extract(actor)) actor = path.emplace_back(wait.mapped()).on;
    const auto is_start = [&](const Waiting& wait) { return wait.in->waiter == actor; };
    path.erase(path.begin(), std::ranges::find_if(path, is_start));
    if (path.empty()) continue;
    const bool certain = std::ranges::all_of(path, &Waiting::certain);
    std::vector<SessionInfo>& cycle = cycles.emplace_back();
    for (const Waiting& wait : path) cycle.emplace_back(wait.in->info).suspected = !certain;
  }
  return cycles;
}

}  // namespace parley::internal
