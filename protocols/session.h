// A Session is one end of a channel that follows a Protocol. Every call is checked, in optimised
// builds too.
//
//   const proto::Var<int> n("n");
//   parley::Protocol increment = proto::send<int>("request").bind(n).then(
//       proto::recv<int>("reply").where("n + 1", [](int m, int k) { return m == k + 1; }, n));
//   auto [client, server] = parley::make_session(increment);
//   absl::Status sent = client.send(41);
//   absl::StatusOr<int> request = server.recv<int>();
//   absl::Status wrong = server.send(43);  // kFailedPrecondition; the client sees kCancelled
//
// A violation is caught at the end that commits it, before the message leaves. The call returns
// kFailedPrecondition, with the caller's file and line and a sentence that says who was expected to
// do what, and did what instead. That is logged (see logging.h) and cancels the session. Once the
// peer has cancelled, nothing is a violation: calls return kCancelled.
//
// Roles: a Session is move-only and is used by one thread at a time.
// Progress and ordering: as in spsc_queue.h.
// Memory: a steady loop allocates only what its queues and the user's own functions do, and the
// result of an offer whose label is too long for std::string to hold inline.
// Exceptions: if a predicate, an update, a continuation, a move or an allocation throws, the call
// has no effect.

#ifndef PARLEY_PROTOCOLS_SESSION_H_
#define PARLEY_PROTOCOLS_SESSION_H_

#include <concepts>
#include <cstddef>
#include <initializer_list>
#include <memory>
#include <source_location>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/status.h"
#include "parley/base/wait.h"
#include "parley/protocols/codec.h"
#include "parley/protocols/internal/session_core.h"
#include "parley/protocols/internal/transfer.h"
#include "parley/protocols/logging.h"
#include "parley/protocols/print.h"
#include "parley/protocols/protocol.h"
#include "parley/protocols/recursion.h"
#include "parley/protocols/session_options.h"
#include "parley/protocols/subprotocol.h"
#include "parley/queues/internal/unopened.h"
#include "parley/queues/spsc_queue.h"

namespace parley {

namespace internal {
struct SessionAccess;
}  // namespace internal

class Session {
 public:
  // One branch of dispatch(). It refers to the function, so write it in the call.
  class Handler {
   public:
    template <typename Function>
      requires std::is_void_v<std::invoke_result_t<Function&>> ||
                   std::same_as<std::invoke_result_t<Function&>, absl::Status>
    Handler(std::string_view label, Function&& function)
        : key_(internal::label_key(label)),
          function_(std::addressof(function)),
          call_([](const void* erased) {
            using Given = std::remove_reference_t<Function>;
            using Called = std::conditional_t<std::invocable<const Given&>, const Given, Given>;
            Called& typed = *const_cast<Given*>(static_cast<const Given*>(erased));
            if constexpr (std::is_void_v<std::invoke_result_t<Called&>>) {
              typed();
              return absl::OkStatus();
            } else {
              return typed();
            }
          }) {}

   private:
    friend class Session;

    internal::Word key_;
    const void* function_;
    absl::Status (*call_)(const void*);
  };

  // A session that is connected to nothing.
  Session() = default;

  // Destroying a session, or assigning over it, is cancel() without a reason.
  Session(Session&& other) noexcept : core_(std::move(other.core_)), main_(other.main_) { moved(); }
  Session& operator=(Session&& other) noexcept {
    Session incoming(std::move(other));
    core_.swap(incoming.core_);
    main_ = incoming.main_;
    moved();
    return *this;
  }
  ~Session() = default;

  // The type must be exactly the step's; send<long>(1) converts first. A string literal is
  // converted if the step is a std::string. An lvalue is copied. The message is consumed if the
  // result is OK or kCancelled. Only a bounded or remote session waits; giving up leaves it at the
  // same step.
  template <typename U>
  PARLEY_ALWAYS_INLINE absl::Status send(
      U&& message, const Wait& wait = internal::forever(),
      std::source_location caller = std::source_location::current()) {
    return internal::send(core_.get(), main_, std::forward<U>(message), /*ahead=*/false, &wait,
                          caller);
  }

  template <Sendable T>
    requires std::copy_constructible<T>
  absl::Status send(const std::type_identity_t<T>& message, const Wait& wait = internal::forever(),
                    std::source_location caller = std::source_location::current()) {
    return send(message, wait, caller);
  }

  template <typename U>
  absl::Status try_send(U&& message,
                        std::source_location caller = std::source_location::current()) {
    return internal::send(core_.get(), main_, std::forward<U>(message), /*ahead=*/false, nullptr,
                          caller);
  }

  // As send() and choose(), but for the first step after the receives and offers that are due;
  // those are then still to be made (SUBPROT-SWAP). It is a violation if one of them has a
  // continuation or changes a variable, or if the step is not allowed after every branch that the
  // peer may take.
  template <typename U>
  absl::Status send_ahead(U&& message, const Wait& wait = internal::forever(),
                          std::source_location caller = std::source_location::current()) {
    return internal::send(core_.get(), main_, std::forward<U>(message), /*ahead=*/true, &wait,
                          caller);
  }
  absl::Status choose_ahead(std::string_view label, const Wait& wait = internal::forever(),
                            std::source_location caller = std::source_location::current()) {
    return internal::choose(core_.get(), main_, label, /*ahead=*/true, &wait, caller);
  }

  // The next message, which the protocol must say is a T. A call that runs out of `wait` leaves the
  // session at the same step.
  template <Sendable T>
  PARLEY_ALWAYS_INLINE absl::StatusOr<T> recv(
      const Wait& wait = internal::forever(),
      std::source_location caller = std::source_location::current()) {
    return internal::receive<T>(core_.get(), main_, &wait, caller);
  }
  template <Sendable T>
  absl::StatusOr<T> try_recv(std::source_location caller = std::source_location::current()) {
    return internal::receive<T>(core_.get(), main_, nullptr, caller);
  }

  // For a step without a payload: send<void>() and recv<void>().
  template <std::same_as<void> T>
  absl::Status send(const Wait& wait = internal::forever(),
                    std::source_location caller = std::source_location::current()) {
    return send(internal::Nothing(), wait, caller);
  }
  template <std::same_as<void> T>
  absl::Status try_send(std::source_location caller = std::source_location::current()) {
    return try_send(internal::Nothing(), caller);
  }
  template <std::same_as<void> T>
  absl::Status send_ahead(const Wait& wait = internal::forever(),
                          std::source_location caller = std::source_location::current()) {
    return send_ahead(internal::Nothing(), wait, caller);
  }
  template <std::same_as<void> T>
  absl::Status recv(const Wait& wait = internal::forever(),
                    std::source_location caller = std::source_location::current()) {
    return recv<internal::Nothing>(wait, caller).status();
  }
  template <std::same_as<void> T>
  absl::Status try_recv(std::source_location caller = std::source_location::current()) {
    return try_recv<internal::Nothing>(caller).status();
  }

  // Takes a branch of a proto::choose().
  PARLEY_ALWAYS_INLINE absl::Status choose(
      std::string_view label, const Wait& wait = internal::forever(),
      std::source_location caller = std::source_location::current()) {
    return internal::choose(core_.get(), main_, label, /*ahead=*/false, &wait, caller);
  }
  absl::Status try_choose(std::string_view label,
                          std::source_location caller = std::source_location::current()) {
    return internal::choose(core_.get(), main_, label, /*ahead=*/false, nullptr, caller);
  }

  // Takes a branch and sends its first message: both, or neither. In a bounded session the two need
  // room for one.
  template <typename U>
  absl::Status choose_with(std::string_view label, U&& payload,
                           const Wait& wait = internal::forever(),
                           std::source_location caller = std::source_location::current()) {
    return internal::choose_with(core_.get(), label, std::forward<U>(payload), &wait, caller);
  }
  template <typename U>
  absl::Status try_choose_with(std::string_view label, U&& payload,
                               std::source_location caller = std::source_location::current()) {
    return internal::choose_with(core_.get(), label, std::forward<U>(payload), nullptr, caller);
  }

  // The branch of a proto::offer() that the peer took.
  PARLEY_ALWAYS_INLINE absl::StatusOr<std::string> offer(
      const Wait& wait = internal::forever(),
      std::source_location caller = std::source_location::current()) {
    return internal::offer(core_.get(), main_, &wait, caller);
  }
  absl::StatusOr<std::string> try_offer(
      std::source_location caller = std::source_location::current()) {
    return internal::offer(core_.get(), main_, nullptr, caller);
  }

  // Offers, and calls the handler of the branch that the peer took. Returns its status, or that of
  // the offer. It is a violation if a label has no handler, whichever the peer takes.
  //
  //   absl::Status status = session.dispatch(
  //       {{"add", [&] { return add(session); }}, {"quit", [&] { done = true; }}});
  absl::Status dispatch(std::initializer_list<Handler> handlers,
                        const Wait& wait = internal::forever(),
                        std::source_location caller = std::source_location::current());

  // From now on this end follows `weaker` (SUBPROT-POINTSTO). Returns kInvalidArgument with a
  // counter-example, and changes nothing, if check_subprotocol(protocol(), weaker) says no. Steps
  // are checked against both protocols, so an unknown answer is safe. Variables keep their values.
  absl::Status view_as(const Protocol& weaker) {
    return core_ != nullptr ? core_->view_as(weaker) : internal::ended_handle_error("session");
  }

  // What is left of this end's protocol.
  Protocol protocol() const { return core_ != nullptr ? core_->remainder() : Protocol(); }

  // Tells the registry that the calling thread holds this end, until it is moved or another uses
  // it.
  void claim() noexcept {
    if (internal::Registration* entry = registration()) entry->held(internal::Holding::kClaimed);
  }

  // Ends the session and destroys the messages that wait for this end. The peer gets `reason`. An
  // end that waits may cancel if it could at its next own step or, with none left, at its last one.
  // Where the protocol does not allow it, it is a violation as well, which quotes `reason` and
  // which the peer gets instead. At the protocol's end it is silent.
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

  // Misuse ends up in these, to be told what is wrong.
  PARLEY_EXPLAIN_UNOPENED(Session);
  template <std::same_as<Session> Self>
  Session(Self&) PARLEY_REFUSED(
      "a Session cannot be copied. Use std::move, as in [x = std::move(x)]() mutable {}.");
  template <int = 0>
  auto recv(...) PARLEY_REFUSED(
      "a session's recv() needs the type of the message, as in session.recv<int>().");
  template <int = 0>
  auto try_recv(...) PARLEY_REFUSED(
      "a session's try_recv() needs the type of the message, as in session.try_recv<int>().");
  template <int = 0>
  auto send(...) const PARLEY_REFUSED(
      "send() takes a message, or is send<void>(), on a session that is not const. If a lambda has "
      "captured it, write `mutable` after the parameters.");

 private:
  friend struct internal::SessionAccess;

  struct Destroy {
    void operator()(internal::SessionCore* core) const noexcept { core->destroy(); }
  };

  internal::Registration* registration() const noexcept {
    return core_ != nullptr ? core_->registration() : nullptr;
  }
  void moved() const noexcept {
    if (core_ == nullptr) return;
    if (core_->pinned()) internal::die_of_ending_while_waiting();
    core_->lodgers().evict();
    if (internal::Registration* entry = registration()) entry->moved(this);
  }

  std::unique_ptr<internal::SessionCore, Destroy> core_;
  internal::MainLanes main_;  // Valid while core_->plain().
};

namespace internal {

struct SessionAccess {
  static SessionCore* core(const Session& session) noexcept { return session.core_.get(); }
  static std::pair<Session, Session> connect(const Protocol& protocol,
                                             const SessionOptions& options, std::size_t capacity,
                                             const Caller& caller);
  static Session connect(const Protocol& protocol, bool dual, std::unique_ptr<Relay> relay,
                         const SessionOptions& options, const Caller& caller);
};

template <>
inline constexpr bool kIsFirstEnd<Session> = true;

template <>
struct Fate<Session> {
  static void received(Session& /*message*/) noexcept {}
  static void returned(Session& /*message*/) noexcept {}
  static void dropped(Session& message) noexcept {
    if (SessionCore* core = SessionAccess::core(message)) core->drop();
  }
};

}  // namespace internal

// The first end follows `protocol` and the second its dual. If the protocol is malformed, every
// call on either returns kInvalidArgument.
[[nodiscard]] std::pair<Session, Session> make_session(
    const Protocol& protocol, const SessionOptions& options = {},
    std::source_location caller = std::source_location::current());

// Each direction holds exactly `capacity` messages and choices; see make_bounded_queue(). An end
// that has sent ahead and waits for room makes room for the receives that it has passed, so that
// its peer can get on.
absl::StatusOr<std::pair<Session, Session>> make_bounded_session(
    const Protocol& protocol, std::size_t capacity, const SessionOptions& options = {},
    std::source_location caller = std::source_location::current());

// Whether a failure comes from a broken protocol, and not from a cancellation, a timeout, a
// malformed protocol or an ended handle. Its code is kFailedPrecondition at the end that broke it,
// and kCancelled wherever it arrives as the reason for a cancellation.
[[nodiscard]] bool is_violation(const absl::Status& status);

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_SESSION_H_
