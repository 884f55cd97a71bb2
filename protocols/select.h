// Sessions in a select (channels/select.h) and in coroutines (channels/async.h).
//
//   absl::StatusOr<std::size_t> arm = parley::select(
//       parley::on_recv<int>(session, [](absl::StatusOr<int> n) { /* ... */ }),
//       parley::on_offer(other, [](absl::StatusOr<std::string> label) { /* ... */ }));
//   absl::StatusOr<int> n = co_await parley::async_recv<int>(executor, session);
//
// An arm that breaks the protocol is ready, and is a violation if it wins. One that loses leaves
// its session at the same step. For a step without a payload, the type is void and there is no
// message: on_send<void>(session, handler).

#ifndef PARLEY_PROTOCOLS_SELECT_H_
#define PARLEY_PROTOCOLS_SELECT_H_

#include <concepts>
#include <source_location>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "parley/channels/async.h"
#include "parley/channels/select.h"
#include "parley/protocols/internal/session_calls.h"
#include "parley/protocols/session.h"

namespace parley {

template <typename T, typename Handler>
  requires Sendable<T> || std::is_void_v<T>
auto on_recv(Session& session, Handler handler,
             std::source_location caller = std::source_location::current()) {
  return internal::make_arm<internal::ArmKind::kRepeats>(
      internal::SessionReceive<T>(session, caller), std::move(handler));
}

template <typename Handler>
auto on_offer(Session& session, Handler handler,
              std::source_location caller = std::source_location::current()) {
  return internal::make_arm<internal::ArmKind::kRepeats>(internal::SessionOffer(session, caller),
                                                         std::move(handler));
}

template <typename U, typename Handler>
auto on_send(Session& session, U&& message, Handler handler,
             std::source_location caller = std::source_location::current()) {
  return internal::make_arm<internal::kSendKind<U>>(
      internal::SessionSend<U>(session, std::forward<U>(message), caller), std::move(handler));
}

template <std::same_as<void> T, typename Handler>
auto on_send(Session& session, Handler handler,
             std::source_location caller = std::source_location::current()) {
  return on_send(session, internal::kNothing, std::move(handler), caller);
}

template <typename T, typename Handler>
auto on_send_from(Session& session, T& variable, Handler handler,
                  std::source_location caller = std::source_location::current()) {
  return internal::make_arm<internal::ArmKind::kOnce>(
      internal::SessionSend<T>(session, std::move(variable), caller), std::move(handler));
}

template <typename Handler>
auto on_choose(Session& session, std::string_view label, Handler handler,
               std::source_location caller = std::source_location::current()) {
  return internal::make_arm<internal::ArmKind::kOnce>(
      internal::SessionChoose(session, label, caller), std::move(handler));
}

template <typename T, Executor E>
  requires Sendable<T> || std::is_void_v<T>
auto async_recv(E executor, Session& session, Wait wait = {},
                std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(std::move(executor),
                             internal::in_coroutine(internal::SessionReceive<T>(session, caller)),
                             std::move(wait));
}

template <Executor E>
auto async_offer(E executor, Session& session, Wait wait = {},
                 std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(std::move(executor),
                             internal::in_coroutine(internal::SessionOffer(session, caller)),
                             std::move(wait));
}

template <Executor E, typename U>
auto async_send(E executor, Session& session, U&& message, Wait wait = {},
                std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(
      std::move(executor),
      internal::in_coroutine(internal::SessionSend<U>(session, std::forward<U>(message), caller)),
      std::move(wait));
}

template <std::same_as<void> T, Executor E>
auto async_send(E executor, Session& session, Wait wait = {},
                std::source_location caller = std::source_location::current()) {
  return async_send(std::move(executor), session, internal::kNothing, std::move(wait), caller);
}

template <Executor E>
auto async_choose(E executor, Session& session, std::string_view label, Wait wait = {},
                  std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(
      std::move(executor), internal::in_coroutine(internal::SessionChoose(session, label, caller)),
      std::move(wait));
}

// The same, in a Task.

template <typename T>
  requires Sendable<T> || std::is_void_v<T>
auto async_recv(Session& session, Wait wait = {},
                std::source_location caller = std::source_location::current()) {
  return parley::async_recv<T>(internal::OwnExecutor(), session, std::move(wait), caller);
}

template <std::same_as<Session> End>
auto async_offer(End& session, Wait wait = {},
                 std::source_location caller = std::source_location::current()) {
  return parley::async_offer(internal::OwnExecutor(), session, std::move(wait), caller);
}

template <typename U>
auto async_send(Session& session, U&& message, Wait wait = {},
                std::source_location caller = std::source_location::current()) {
  return parley::async_send(internal::OwnExecutor(), session, std::forward<U>(message),
                            std::move(wait), caller);
}

template <std::same_as<void> T>
auto async_send(Session& session, Wait wait = {},
                std::source_location caller = std::source_location::current()) {
  return parley::async_send<T>(internal::OwnExecutor(), session, std::move(wait), caller);
}

template <std::same_as<Session> End>
auto async_choose(End& session, std::string_view label, Wait wait = {},
                  std::source_location caller = std::source_location::current()) {
  return parley::async_choose(internal::OwnExecutor(), session, label, std::move(wait), caller);
}

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_SELECT_H_
