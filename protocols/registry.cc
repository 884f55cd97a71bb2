#include "parley/protocols/registry.h"

#include <atomic>
#include <locale>
#include <map>
#include <ostream>
#include <set>
#include <sstream>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/parking.h"
#include "parley/base/internal/process.h"
#include "parley/memory/internal/dormitory.h"
#include "parley/protocols/internal/deadlocks.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/outline.h"
#include "parley/protocols/internal/registration.h"

namespace parley {
namespace internal {

struct Registry {
  RegistryEntries entries;  // Under the process's lock.
  std::atomic<std::uint64_t> threads = 0;
};

struct ThreadSerial {
  std::uint64_t value = 0;
};

struct RegistrySwitch {
  void free_for_the_model() {}

  std::atomic<bool> on = false;
};

}  // namespace internal

namespace {

using Entry = internal::RegistryEntry;

internal::Registry& registry() { return internal::lasting<internal::Registry>(); }

template <typename Change>
void change_entry(std::uint64_t key, Change change) {
  const auto lock = internal::lock_process();
  change(registry().entries.at(key));
}

internal::Actor calling_actor() {
  const internal::Parker* parker = internal::per_thread<internal::StackState>().parker;
  std::uint64_t& serial = internal::per_thread<internal::ThreadSerial>().value;
  if (serial == 0) serial = ++registry().threads;
  return {std::this_thread::get_id(), serial, reinterpret_cast<std::uintptr_t>(parker)};
}

void write(std::ostream& out, const SessionInfo& info) {
  out << "  " << internal::escape(info.name) << " #" << info.id << ", "
      << internal::escape(info.role) << " (made at " << info.made_at.file_name() << ':'
      << info.made_at.line() << "): at " << info.step;
  if (info.holder.has_value()) {
    out << ", held by thread " << *info.holder;
  } else {
    out << ", holder unknown";
  }
  if (info.blocked_for.has_value()) {
    out << ", blocked for "
        << std::chrono::round<std::chrono::milliseconds>(*info.blocked_for).count() << " ms at "
        << info.blocked_at.file_name() << ':' << info.blocked_at.line();
  }
  out << '\n';
}

// The ends, in no cycle, that wait for an end that nobody is known to hold.
std::vector<const SessionInfo*> waiting_for_strangers(const SessionReport& report) {
  std::set<std::uint64_t> in_cycles;
  for (const std::vector<SessionInfo>& cycle : report.deadlocks) {
    for (const SessionInfo& info : cycle) in_cycles.insert(info.id);
  }
  std::vector<const SessionInfo*> waiting;
  for (std::size_t i = 1; i < report.sessions.size(); ++i) {
    const SessionInfo* one = &report.sessions[i - 1];
    const SessionInfo* other = &report.sessions[i];
    if (one->id != other->id || in_cycles.contains(one->id)) continue;
    if (other->blocked_for.has_value()) std::swap(one, other);
    if (one->blocked_for && one->holder && !other->blocked_for && !other->holder) {
      waiting.push_back(one);
    }
  }
  return waiting;
}

}  // namespace

void enable_session_registry(bool enabled) {
  internal::per_process<internal::RegistrySwitch>().on = enabled;
}

SessionReport session_report() {
  // Printing a step may run the user's code, so it is done on a copy.
  internal::RegistryEntries entries = [] {
    const auto lock = internal::lock_process();
    internal::RegistryEntries copy = registry().entries;
    for (auto& [key, entry] : copy) {
      for (const internal::Lodger* lodger : entry.lodgers) {
        const internal::Deadline since = lodger->host().waits_since.load(std::memory_order_relaxed);
        if (since != internal::kNever && !entry.blocked_since.has_value())
          entry.blocked_since = since;
      }
    }
    return copy;
  }();
  const internal::Deadline now = std::chrono::steady_clock::now();
  SessionReport report;
  for (auto& [key, entry] : entries) {
    entry.info.step = internal::step_text(*internal::ProtocolAccess::face(entry.step));
    if (entry.blocked_since.has_value()) entry.info.blocked_for = now - *entry.blocked_since;
    if (entry.holding == internal::Holding::kUsed || entry.holding == internal::Holding::kClaimed) {
      entry.info.holder = entry.holder.thread;
    }
    report.sessions.push_back(entry.info);
  }
  report.deadlocks = internal::find_deadlocks(entries);
  return report;
}

std::ostream& operator<<(std::ostream& out, const SessionReport& report) {
  out << "live session ends: " << report.sessions.size() << '\n';
  for (const SessionInfo& info : report.sessions) write(out, info);
  for (const std::vector<SessionInfo>& cycle : report.deadlocks) {
    out << (!cycle.empty() && cycle.front().suspected ? "suspected " : "")
        << "deadlock: each of these waits for the next, and the last for the first\n";
    for (const SessionInfo& info : cycle) write(out, info);
  }
  if (const auto waiting = waiting_for_strangers(report); waiting.size() > 1) {
    out << "suspected deadlock, if these hold the ends that the others wait for; claim() would "
           "tell\n";
    for (const SessionInfo* info : waiting) write(out, *info);
  }
  return out;
}

std::string to_string(const SessionReport& report) {
  std::ostringstream out;
  out.imbue(std::locale::classic());
  out << report;
  return out.str();
}

namespace internal {

bool registry_is_enabled() noexcept { return per_process<RegistrySwitch>().on; }

Registration::Registration(SessionInfo info, std::size_t end, std::size_t capacity)
    : key_(2 * info.id + end) {
  const auto lock = lock_process();
  registry().entries.emplace(key_, Entry{std::move(info), capacity});
}

// A step may own the user's functions, so it is never destroyed under the lock.
Registration::~Registration() {
  RegistryEntries::node_type entry;
  const auto lock = lock_process();
  entry = registry().entries.extract(key_);
}

void Registration::set_step(Protocol step) noexcept {
  change_entry(key_, [&](Entry& entry) { std::swap(entry.step, step); });
}

void Registration::moved(const void* address) noexcept {
  change_entry(key_, [&](Entry& entry) {
    entry.address = reinterpret_cast<std::uintptr_t>(address);
    entry.holding = Holding::kUnknown;
  });
}

void Registration::held(Holding how) noexcept {
  const Actor actor = calling_actor();
  change_entry(key_, [&](Entry& entry) {
    const bool says_less = entry.holding == Holding::kAwaited ||
                           (entry.holding == Holding::kClaimed && entry.holder == actor);
    if (how == Holding::kUsed && says_less) return;
    entry.holding = how;
    entry.holder = actor;
  });
}

void Registration::count_message(bool sent) noexcept {
  change_entry(key_, [&](Entry& entry) { ++(sent ? entry.sent : entry.received); });
}

void Registration::count_room_made(std::size_t count) noexcept {
  change_entry(key_, [&](Entry& entry) { entry.room_made += count; });
}

void Registration::block(Blocking how, const std::source_location& caller) noexcept {
  change_entry(key_, [&](Entry& entry) {
    entry.blocked_since = std::chrono::steady_clock::now();
    entry.blocking = how;
    entry.waiter = calling_actor();
    entry.info.blocked_at = caller;
  });
}

void Registration::unblock() noexcept {
  change_entry(key_, [](Entry& entry) {
    entry.blocked_since.reset();
    entry.blocking = {};
  });
}

Registration::Lodging Registration::lodge(const Lodger& lodger,
                                          const std::source_location& caller) noexcept {
  change_entry(key_, [&](Entry& entry) {
    attempt([&] { entry.lodgers.push_back(&lodger); });
    if (!entry.blocked_since.has_value()) entry.info.blocked_at = caller;
  });
  return {key_, &lodger};
}

void Registration::check_out(Lodging lodging) noexcept {
  const auto lock = lock_process();
  const auto place = registry().entries.find(lodging.key);
  if (place != registry().entries.end()) std::erase(place->second.lodgers, lodging.lodger);
}

}  // namespace internal
}  // namespace parley
