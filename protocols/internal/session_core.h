// One end of a session, without the message types: where it is in its protocol, what it may do
// there, and what happens when it does something else.
//
// A call is checked, then carried out on the wire, then committed. If the user's code or an
// allocation throws before the commit, the session is as it was.

#ifndef PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_
#define PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_

#include <cstddef>
#include <set>
#include <source_location>
#include <string>
#include <string_view>
#include <typeinfo>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/protocols/internal/position.h"
#include "parley/protocols/internal/wire.h"

namespace parley::internal {

using Caller = std::source_location;

// Aligned so that the two ends never share a cache line.
class alignas(kCacheLine) SessionCore {
 public:
  SessionCore(const Protocol& protocol, const Caller& creator);
  static void connect(SessionCore& a, SessionCore& b, bool may_stream);

  // While this holds, a step that matches the fast fields of its Face needs no other check.
  bool fast() const noexcept { return fast_; }
  Position& position() noexcept { return position_; }
  Wire& wire() noexcept { return wire_; }

  bool expects(const std::type_info& type) const noexcept {
    return position_.face().kind == Kind::kMessage && *position_.face().node->type == type;
  }

  // Sending: check_send(), put the message on the wire, commit_send().
  absl::Status check_send(const std::type_info& type, const void* value, Move& move,
                          const Caller& caller);
  absl::Status commit_send(Move&& move, bool delivered, const Caller& caller);
  absl::Status reject(const Condition& failed, const Caller& caller);

  // Receiving: await_message(), check_received() on the value in place, take it, commit_receive().
  absl::Status await_message(const std::type_info& type, bool fits_word, const Wait* wait,
                             const Caller& caller);
  absl::Status check_received(const void* value, Move& move);
  void commit_receive(Move&& move) noexcept { take(std::move(move)); }

  absl::Status choose(std::string_view label, const Caller& caller);
  absl::StatusOr<std::string_view> offer(const Wait* wait, const Caller& caller);

  void cancel(const absl::Status& reason, const Caller& caller) noexcept;
  void destroy() noexcept;

  bool finished() const noexcept { return status_.ok() && position_.face().kind == Kind::kEnd; }
  absl::Status status() const { return status_; }

 private:
  void take(Move&& move) noexcept;
  absl::Status admit();
  absl::Status await_lane(bool word, const std::type_info& type, const Wait* wait,
                          const Caller& caller);
  void leave(Ending::Kind kind, const absl::Status& reason, const Caller& caller) noexcept;
  bool may_cancel(const absl::Status& reason) const;

  bool peer_cancelled() const noexcept;
  absl::Status note_peer_gone(const Caller& caller);
  absl::Status refuse(const std::string& done, bool sending, const Caller& caller);
  absl::Status violate(const std::string& done, const Caller& caller);
  absl::Status fail(absl::Status error);

  bool fast_ = true;
  bool ended_ = false;  // This end has left the wire.
  Position position_;
  Wire wire_;
  absl::Status status_;
  Caller creator_;

  // What the labels that offer() returns point into.
  Protocol start_;
  std::set<std::string, std::less<>> computed_labels_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_
