// The steps of a session as Asio's asynchronous operations. What channels/asio.h says holds here.
//
//   parley::async_recv<int>(session, asio::bind_executor(io, [](absl::StatusOr<int> n) {
//     if (n.ok()) total += *n;
//   }));
//
// A step that is cancelled or times out leaves the session at the same step, and is no violation.
// For a step without a payload, the type is void: async_send<void>(session, token).

#ifndef PARLEY_PROTOCOLS_ASIO_H_
#define PARLEY_PROTOCOLS_ASIO_H_

#include <concepts>
#include <source_location>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "parley/channels/asio.h"
#include "parley/protocols/internal/session_calls.h"
#include "parley/protocols/session.h"

namespace parley {
inline namespace PARLEY_ASIO_NAMESPACE {

// Completes with an absl::StatusOr<T>, or an absl::Status if T is void.
template <typename T, internal::AsioToken Token>
  requires Sendable<T> || std::is_void_v<T>
auto async_recv(Session& session, const Wait& wait, Token&& token,
                std::source_location caller = std::source_location::current()) {
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kGivesBack,
      [&session, caller] {
        return internal::in_coroutine(internal::SessionReceive<T>(session, caller));
      },
      wait, std::forward<Token>(token));
}
template <typename T, internal::AsioToken Token>
  requires Sendable<T> || std::is_void_v<T>
auto async_recv(Session& session, Token&& token,
                std::source_location caller = std::source_location::current()) {
  return parley::async_recv<T>(session, Wait(), std::forward<Token>(token), caller);
}

// Completes with an absl::StatusOr<std::string>: the branch that the peer took.
template <internal::AsioToken Token>
auto async_offer(Session& session, const Wait& wait, Token&& token,
                 std::source_location caller = std::source_location::current()) {
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kGivesBack,
      [&session, caller] {
        return internal::in_coroutine(internal::SessionOffer(session, caller));
      },
      wait, std::forward<Token>(token));
}
template <internal::AsioToken Token>
auto async_offer(Session& session, Token&& token,
                 std::source_location caller = std::source_location::current()) {
  return parley::async_offer(session, Wait(), std::forward<Token>(token), caller);
}

// Leaves the message in `variable`, which must outlive the operation, unless the result is OK or
// kCancelled. This and the rest complete with an absl::Status.
template <typename T, internal::AsioToken Token>
auto async_send_from(Session& session, T& variable, const Wait& wait, Token&& token,
                     std::source_location caller = std::source_location::current()) {
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kStands,
      [&session, &variable, caller] {
        return internal::in_coroutine(
            internal::SessionSend<T>(session, std::move(variable), caller));
      },
      wait, std::forward<Token>(token));
}
template <typename T, internal::AsioToken Token>
auto async_send_from(Session& session, T& variable, Token&& token,
                     std::source_location caller = std::source_location::current()) {
  return parley::async_send_from(session, variable, Wait(), std::forward<Token>(token), caller);
}

// The operation owns the message, and destroys it if it is not sent.
template <typename U, internal::AsioToken Token>
auto async_send(Session& session, U&& message, const Wait& wait, Token&& token,
                std::source_location caller = std::source_location::current()) {
  if constexpr (std::is_array_v<std::remove_reference_t<U>>) {
    using Array = const std::remove_reference_t<U>&;
    return internal::PARLEY_ASIO_NAMESPACE::initiate(
        internal::IfCompleted::kStands,
        [&session, message, caller] {
          return internal::in_coroutine(internal::SessionSend<Array>(session, message, caller));
        },
        wait, std::forward<Token>(token));
  } else {
    using T = std::decay_t<U>;
    return internal::PARLEY_ASIO_NAMESPACE::initiate(
        internal::IfCompleted::kStands,
        [&session, own = std::forward<U>(message), caller]() mutable {
          return internal::in_coroutine(internal::SessionSend<T>(session, std::move(own), caller));
        },
        wait, std::forward<Token>(token));
  }
}
template <typename U, internal::AsioToken Token>
auto async_send(Session& session, U&& message, Token&& token,
                std::source_location caller = std::source_location::current()) {
  return parley::async_send(session, std::forward<U>(message), Wait(), std::forward<Token>(token),
                            caller);
}

template <std::same_as<void> T, internal::AsioToken Token>
auto async_send(Session& session, const Wait& wait, Token&& token,
                std::source_location caller = std::source_location::current()) {
  return parley::async_send(session, internal::Nothing(), wait, std::forward<Token>(token), caller);
}
template <std::same_as<void> T, internal::AsioToken Token>
auto async_send(Session& session, Token&& token,
                std::source_location caller = std::source_location::current()) {
  return parley::async_send<void>(session, Wait(), std::forward<Token>(token), caller);
}

template <internal::AsioToken Token>
auto async_choose(Session& session, std::string_view label, const Wait& wait, Token&& token,
                  std::source_location caller = std::source_location::current()) {
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kStands,
      [&session, own = std::string(label), caller] {
        return internal::in_coroutine(internal::SessionChoose(session, own, caller));
      },
      wait, std::forward<Token>(token));
}
template <internal::AsioToken Token>
auto async_choose(Session& session, std::string_view label, Token&& token,
                  std::source_location caller = std::source_location::current()) {
  return parley::async_choose(session, label, Wait(), std::forward<Token>(token), caller);
}

}  // namespace PARLEY_ASIO_NAMESPACE
}  // namespace parley

#endif  // PARLEY_PROTOCOLS_ASIO_H_
