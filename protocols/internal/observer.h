// Feeds one end's steps to a trace and to the registry. Without memory, they miss a step and the
// session goes on.

#ifndef PARLEY_PROTOCOLS_INTERNAL_OBSERVER_H_
#define PARLEY_PROTOCOLS_INTERNAL_OBSERVER_H_

#include <array>
#include <memory>
#include <optional>
#include <string>

#include "parley/protocols/internal/history.h"
#include "parley/protocols/internal/registration.h"
#include "parley/protocols/internal/trace_log.h"
#include "parley/protocols/session_options.h"

namespace parley::internal {

class Observer {
 public:
  // One for each end, or two nulls if both are off.
  static std::array<std::unique_ptr<Observer>, 2> make(const SessionOptions& options,
                                                       std::size_t capacity, const Caller& creator);

  Observer(const SessionOptions& options, SessionInfo info, std::size_t end, std::size_t capacity,
           bool registered);

  // Null unless it is in the registry.
  Registration* registration() noexcept { return registration_ ? &*registration_ : nullptr; }

  // As in History. A send is committed just before it leaves, so that the peer's answer is later.
  void draft(const Act& act, std::size_t offset) noexcept;
  void commit(bool sent, std::size_t offset, const Caller& caller) noexcept;

  // For an end whose peer is in no trace of this process.
  void trace_receives() noexcept { traces_receives_ = true; }

  // This end has left. `how` is empty if it finished.
  void leave(std::string_view how) noexcept;

 private:
  struct Note {
    bool choice = false;
    std::string what;
  };

  const std::string prefix_;
  const std::string role_;
  const std::string peer_role_;
  bool traces_receives_ = false;
  std::array<Note, 2> drafts_;
  std::shared_ptr<TraceLog> trace_;
  std::optional<Registration> registration_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_OBSERVER_H_
