// Feeds one end's steps to the diagnostics that are switched on: history, trace and registry.
// Without memory, a diagnostic misses a step and the session goes on.

#ifndef PARLEY_PROTOCOLS_INTERNAL_OBSERVER_H_
#define PARLEY_PROTOCOLS_INTERNAL_OBSERVER_H_

#include <array>
#include <deque>
#include <memory>
#include <optional>
#include <source_location>
#include <string>

#include "parley/protocols/internal/registration.h"
#include "parley/protocols/internal/trace_log.h"
#include "parley/protocols/session_options.h"

namespace parley::internal {

class Observer {
 public:
  // One for each end, or two nulls if everything is off.
  static std::array<std::unique_ptr<Observer>, 2> make(const SessionOptions& options,
                                                       const std::source_location& creator);

  Observer(const SessionOptions& options, SessionInfo info, std::size_t end, bool registered);

  // Null unless it is in the registry.
  Registration* registration() noexcept { return registration_ ? &*registration_ : nullptr; }

  // A message or a choice. A send is told just before it leaves, so that the peer's answer is
  // later.
  void step(bool sent, bool choice, const std::string& what,
            const std::source_location& caller) noexcept;

  // This end has left. `how` is empty if it finished.
  void leave(const std::string& how) noexcept;

  // The lines to add to a violation.
  std::string history() const;

 private:
  const std::string prefix_;
  const std::string role_;
  const std::string peer_role_;
  const std::size_t history_size_;
  std::deque<std::string> history_;
  std::shared_ptr<TraceLog> trace_;
  std::optional<Registration> registration_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_OBSERVER_H_
