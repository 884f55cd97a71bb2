// An opt-in list of the live sessions, for finding out why a program hangs.
//
//   parley::enable_session_registry();  // at the start of main()
//   ...
//   std::cerr << parley::session_report();  // from a watchdog thread
//
// Any thread may call these, but not a signal handler. A registered session takes a global lock at
// every step; one that is not registered pays nothing.

#ifndef PARLEY_PROTOCOLS_REGISTRY_H_
#define PARLEY_PROTOCOLS_REGISTRY_H_

#include <chrono>
#include <cstdint>
#include <iosfwd>
#include <optional>
#include <source_location>
#include <string>
#include <thread>
#include <vector>

namespace parley {

// One end of a session.
struct SessionInfo {
  std::uint64_t id = 0;  // The same for both ends.
  std::string name = {};
  std::string role = {};
  std::source_location made_at = {};
  std::string step = {};

  // The thread that last used or claimed it. Unknown at first, and again after each move.
  std::optional<std::thread::id> holder = {};

  // Set while the holder waits in it.
  std::optional<std::chrono::nanoseconds> blocked_for = {};
  std::source_location blocked_at = {};
};

struct SessionReport {
  // In the order of their making.
  std::vector<SessionInfo> sessions;

  // Cycles of ends in which each holder waits, without a time limit, for the next one's holder to
  // send or to make room. An end whose holder is unknown, a fiber or a pool task is in none.
  std::vector<std::vector<SessionInfo>> deadlocks;
};

// Applies to the sessions that are made from now on.
void enable_session_registry(bool enabled = true);

[[nodiscard]] SessionReport session_report();

std::string to_string(const SessionReport& report);
std::ostream& operator<<(std::ostream& out, const SessionReport& report);

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_REGISTRY_H_
