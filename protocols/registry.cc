#include "parley/protocols/registry.h"

#include <algorithm>
#include <atomic>
#include <map>
#include <mutex>
#include <ostream>
#include <sstream>

#include "parley/base/internal/atomics.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/registration.h"

namespace parley {
namespace internal {

struct RegistryEntry {
  SessionInfo info;
  std::uint64_t sent = 0;
  std::uint64_t received = 0;
  std::optional<Deadline> blocked_since = {};
  bool endless = false;
  std::size_t full_at = 0;
};

struct Registry {
  std::mutex mutex;
  std::map<std::uint64_t, RegistryEntry> entries;
  std::atomic<bool> enabled = false;
};

}  // namespace internal

namespace {

using Clock = std::chrono::steady_clock;
using Entry = internal::RegistryEntry;

internal::Registry& registry() { return internal::lasting<internal::Registry>(); }

template <typename Change>
void update(std::uint64_t key, Change change) {
  const std::lock_guard lock(registry().mutex);
  change(registry().entries.at(key));
}

// A thread waits in one end at a time, so following the waits from any thread is a single path.
std::vector<std::vector<SessionInfo>> find_cycles(const std::map<std::uint64_t, Entry>& entries) {
  struct Waiting {
    const SessionInfo* in;
    std::thread::id on;
  };
  std::map<std::thread::id, Waiting> waits;
  for (const auto& [key, entry] : entries) {
    const auto peer = entries.find(key ^ 1);
    // With a message or room on its way, or the peer gone, it is about to wake.
    if (entry.blocked_since && entry.endless && entry.info.holder && peer != entries.end() &&
        peer->second.info.holder &&
        (entry.full_at == 0 ? peer->second.sent == entry.received
                            : entry.sent - peer->second.received == entry.full_at)) {
      waits[*entry.info.holder] = {&entry.info, *peer->second.info.holder};
    }
  }
  std::vector<std::vector<SessionInfo>> cycles;
  while (!waits.empty()) {
    std::vector<SessionInfo> path;
    std::thread::id thread = waits.begin()->first;
    while (auto wait = waits.extract(thread)) {
      path.push_back(*wait.mapped().in);
      thread = wait.mapped().on;
    }
    const auto start = std::ranges::find(path, std::optional(thread), &SessionInfo::holder);
    if (start != path.end()) cycles.emplace_back(start, path.end());
  }
  return cycles;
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

}  // namespace

void enable_session_registry(bool enabled) { registry().enabled = enabled; }

SessionReport session_report() {
  const std::lock_guard lock(registry().mutex);
  const Clock::time_point now = Clock::now();
  SessionReport report;
  for (auto& [key, entry] : registry().entries) {
    entry.info.blocked_for.reset();
    if (entry.blocked_since.has_value()) entry.info.blocked_for = now - *entry.blocked_since;
    report.sessions.push_back(entry.info);
  }
  report.deadlocks = find_cycles(registry().entries);
  return report;
}

std::ostream& operator<<(std::ostream& out, const SessionReport& report) {
  out << "live session ends: " << report.sessions.size() << '\n';
  for (const SessionInfo& info : report.sessions) write(out, info);
  for (const std::vector<SessionInfo>& cycle : report.deadlocks) {
    out << "deadlock: each of these threads waits for the next, and the last for the first\n";
    for (const SessionInfo& info : cycle) write(out, info);
  }
  return out;
}

std::string to_string(const SessionReport& report) {
  std::ostringstream out;
  out << report;
  return out.str();
}

namespace internal {

bool registry_is_enabled() noexcept { return registry().enabled; }

Registration::Registration(SessionInfo info, std::size_t end) : key_(2 * info.id + end) {
  const std::lock_guard lock(registry().mutex);
  registry().entries.emplace(key_, Entry{std::move(info)});
}

Registration::~Registration() {
  const std::lock_guard lock(registry().mutex);
  registry().entries.erase(key_);
}

void Registration::set_held(bool held) noexcept {
  update(key_, [&](Entry& entry) {
    entry.info.holder = held ? std::optional(std::this_thread::get_id()) : std::nullopt;
  });
}

void Registration::set_step(std::string step) noexcept {
  update(key_, [&](Entry& entry) { entry.info.step.swap(step); });
}

void Registration::count_message(bool sent) noexcept {
  update(key_, [&](Entry& entry) { ++(sent ? entry.sent : entry.received); });
}

void Registration::block(bool endless, std::size_t full_at,
                         const std::source_location& caller) noexcept {
  update(key_, [&](Entry& entry) {
    entry.blocked_since = Clock::now();
    entry.endless = endless;
    entry.full_at = full_at;
    entry.info.blocked_at = caller;
  });
}

void Registration::unblock() noexcept {
  update(key_, [](Entry& entry) { entry.blocked_since.reset(); });
}

}  // namespace internal
}  // namespace parley
