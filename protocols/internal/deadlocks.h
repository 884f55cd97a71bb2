// Finding cycles of waits among the registry's entries.

#ifndef PARLEY_PROTOCOLS_INTERNAL_DEADLOCKS_H_
#define PARLEY_PROTOCOLS_INTERNAL_DEADLOCKS_H_

#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <thread>
#include <vector>

#include "parley/base/internal/atomics.h"
#include "parley/protocols/internal/registration.h"

namespace parley::internal {

// A thread; or with a parker, one of its fibers or whichever task it is running.
struct Actor {
  std::thread::id thread;
  std::uint64_t serial = 0;  // Of the thread, whose id a later one may be given.
  std::uintptr_t parker = 0;

  friend std::strong_ordering operator<=>(const Actor&, const Actor&) = default;
};

struct RegistryEntry {
  SessionInfo info;
  std::size_t capacity = 0;
  Protocol step = {};
  std::uint64_t sent = 0;
  std::uint64_t received = 0;
  std::uint64_t room_made = 0;

  std::uintptr_t address = 0;  // Of the Session, or 0 if it has never been moved.
  Holding holding = Holding::kUnknown;
  Actor holder = {};

  std::optional<Deadline> blocked_since = {};
  Blocking blocking = {};
  Actor waiter = {};
  std::vector<const Lodger*> lodgers = {};  // Valid under the lock only.
};

using RegistryEntries = std::map<std::uint64_t, RegistryEntry>;

std::vector<std::vector<SessionInfo>> find_deadlocks(const RegistryEntries& entries);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_DEADLOCKS_H_
