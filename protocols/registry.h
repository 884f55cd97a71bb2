// An opt-in list of the live sessions, for finding out why a program hangs.
//
//   parley::enable_session_registry();  // at the start of main()
//   // ...
//   std::cerr << parley::session_report();  // from a watchdog thread
//
// Any thread may call these, but not a signal handler. A registered session takes a global lock at
// every step; one that is not registered pays nothing.

#ifndef PARLEY_PROTOCOLS_REGISTRY_H_
#define PARLEY_PROTOCOLS_REGISTRY_H_

#include <chrono>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iosfwd>
#include <optional>
#include <source_location>
#include <string>
#include <thread>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace parley {

// One end of a session.
struct SessionInfo {
  std::uint64_t id = 0;  // The same for both ends.
  std::string name = {};
  std::string role = {};
  std::source_location made_at = {};
  std::string step = {};

  // The thread that last used or claimed it. Unknown at first, again after each move, and while a
  // coroutine has it.
  std::optional<std::thread::id> holder = {};

  // Set while a thread, a fiber, a task, a select or a coroutine waits in it.
  std::optional<std::chrono::nanoseconds> blocked_for = {};
  std::source_location blocked_at = {};

  // In a cycle of SessionReport::deadlocks: whether it rests on a guess at who holds an end. It is
  // certain only among plain threads that have called claim() on the ends that the others wait for.
  bool suspected = false;

  // A structured binding names the fields up to `blocked_at`, however many follow.
  template <std::size_t Index, typename Info>
    requires std::same_as<std::remove_cvref_t<Info>, SessionInfo>
  friend auto&& get(Info&& info) noexcept {
    auto& field = std::get<Index>(std::tie(info.id, info.name, info.role, info.made_at, info.step,
                                           info.holder, info.blocked_for, info.blocked_at));
    using Field = std::remove_reference_t<decltype(field)>;
    return static_cast<std::conditional_t<std::is_reference_v<Info>, Field&, Field&&>>(field);
  }
};

struct SessionReport {
  // In the order of their making.
  std::vector<SessionInfo> sessions;

  // Cycles of ends in which each holder waits, without a time limit, for the next one's holder to
  // send or to make room. A wait in a select or a coroutine is in none. An end is taken to be with
  // whoever used it last; or, if it was moved and not used since, with whoever waits in a Session
  // that lies beside it in memory, as do the arguments of a call and the captures of a lambda.
  std::vector<std::vector<SessionInfo>> deadlocks;
};

// Applies to the sessions that are made from now on.
void enable_session_registry(bool enabled = true);

[[nodiscard]] SessionReport session_report();

std::string to_string(const SessionReport& report);
std::ostream& operator<<(std::ostream& out, const SessionReport& report);

}  // namespace parley

template <>
struct std::tuple_size<parley::SessionInfo> : std::integral_constant<std::size_t, 8> {};

template <std::size_t Index>
struct std::tuple_element<Index, parley::SessionInfo>
    : std::remove_reference<decltype(get<Index>(std::declval<parley::SessionInfo&>()))> {};

#endif  // PARLEY_PROTOCOLS_REGISTRY_H_
