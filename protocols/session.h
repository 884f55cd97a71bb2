// A Session is one end of a channel that follows a Protocol. Every call is checked, in optimised
// builds too.
//
//   parley::Protocol increment = proto::send<int>("n").then([](const int& n) {
//     return proto::recv<int>("reply")
//         .where("n + 1", [n](const int& m) { return m == n + 1; })
//         .then(proto::end());
//   });
//   auto [client, server] = parley::make_session(increment);
//   absl::Status sent = client.send(41);
//   absl::StatusOr<int> n = server.recv<int>();
//   absl::Status wrong = server.send(43);  // kFailedPrecondition; the client sees kCancelled
//
// A violation is caught at the end that commits it, before the message leaves. The call returns
// kFailedPrecondition with the step, what was expected, what was done, and the caller's file and
// line. That is logged (see logging.h) and cancels the session. Once the peer has cancelled,
// nothing is a violation: calls return kCancelled.
//
// Roles: a Session is move-only and is used by one thread at a time.
// Progress and ordering: as in spsc_queue.h.
// Memory: a step allocates only for a continuation, or for a message of more than 48 bytes.
// Exceptions: if a predicate, a continuation, a move or an allocation throws, the call has no
// effect.

#ifndef PARLEY_PROTOCOLS_SESSION_H_
#define PARLEY_PROTOCOLS_SESSION_H_

#include <concepts>
#include <memory>
#include <source_location>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/status.h"
#include "parley/base/wait.h"
#include "parley/protocols/internal/session_core.h"
#include "parley/protocols/internal/transfer.h"
#include "parley/protocols/logging.h"
#include "parley/protocols/protocol.h"
#include "parley/queues/spsc_queue.h"

namespace parley {

class Session {
 public:
  // A session that is connected to nothing.
  Session() = default;

  // Destroying a session, or assigning over it, is cancel() without a reason.
  Session(Session&&) noexcept = default;
  Session& operator=(Session&&) noexcept = default;
  ~Session() = default;

  // The type must be exactly the step's; send<long>(1) converts first. A string literal is
  // converted if the step is a std::string. An lvalue is copied. The message is consumed if the
  // result is OK or kCancelled.
  template <typename U>
  [[gnu::always_inline]] absl::Status send(
      U&& message, std::source_location caller = std::source_location::current()) {
    using T = std::decay_t<U>;
    internal::explain_message<T>();
    static_assert(
        std::constructible_from<T, U>,
        "parley: send() copies an lvalue, and this type cannot be copied. Use std::move.");
    if (core_ == nullptr) return internal::ended_handle_error("session");
    if constexpr (std::is_array_v<std::remove_reference_t<U>>) {
      if constexpr (std::convertible_to<T, std::string>) {
        if (core_->expects(typeid(std::string))) return send(std::string(message), caller);
      }
      return send(static_cast<T>(message), caller);
    } else {
      return internal::send<T>(*core_, std::forward<U>(message), caller);
    }
  }

  template <Message T>
    requires std::copy_constructible<T>
  absl::Status send(const std::type_identity_t<T>& message,
                    std::source_location caller = std::source_location::current()) {
    return send(message, caller);
  }

  // The next message, which the protocol must say is a T. A call that runs out of `wait` leaves the
  // session at the same step.
  template <Message T>
  [[gnu::always_inline]] absl::StatusOr<T> recv(
      const Wait& wait = internal::forever(),
      std::source_location caller = std::source_location::current()) {
    return internal::receive<T>(core_.get(), &wait, caller);
  }
  template <Message T>
  absl::StatusOr<T> try_recv(std::source_location caller = std::source_location::current()) {
    return internal::receive<T>(core_.get(), nullptr, caller);
  }

  // Takes a branch of a proto::choose().
  [[gnu::always_inline]] absl::Status choose(
      std::string_view label, std::source_location caller = std::source_location::current()) {
    return internal::choose(core_.get(), label, caller);
  }

  // The branch of a proto::offer() that the peer took. The label lives as long as the session.
  [[gnu::always_inline]] absl::StatusOr<std::string_view> offer(
      const Wait& wait = internal::forever(),
      std::source_location caller = std::source_location::current()) {
    return internal::offer(core_.get(), &wait, caller);
  }
  absl::StatusOr<std::string_view> try_offer(
      std::source_location caller = std::source_location::current()) {
    return internal::offer(core_.get(), nullptr, caller);
  }

  // Ends the session and destroys the messages that wait for this end. Where the protocol does not
  // allow that, it is a violation as well, which the peer gets as the reason. At the protocol's end
  // it is silent.
  void cancel(const absl::Status& reason = absl::OkStatus(),
              std::source_location caller = std::source_location::current()) noexcept {
    if (core_ != nullptr) core_->cancel(reason, caller);
  }

  // Whether this end has followed its protocol to the end.
  bool finished() const noexcept { return core_ != nullptr && core_->finished(); }

  // OK while the session runs and when it has finished. Otherwise what stopped it: this end's
  // violation or cancel(), the peer's cancellation once a call has met it, or a malformed protocol.
  absl::Status status() const {
    return core_ != nullptr ? core_->status() : internal::ended_handle_error("session");
  }

 private:
  friend std::pair<Session, Session> make_session(const Protocol&, QueueOptions,
                                                  std::source_location);

  struct Destroy {
    void operator()(internal::SessionCore* core) const noexcept { core->destroy(); }
  };

  std::unique_ptr<internal::SessionCore, Destroy> core_;
};

// The first end follows `protocol` and the second its dual. If the protocol is malformed, every
// call on either returns kInvalidArgument.
[[nodiscard]] std::pair<Session, Session> make_session(
    const Protocol& protocol, QueueOptions options = {},
    std::source_location caller = std::source_location::current());

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_SESSION_H_
