// Sessions in a select (channels/select.h) and in coroutines (channels/async.h).
//
//   parley::select(parley::on_recv<int>(session, [](absl::StatusOr<int> n) { ... }),
//                  parley::on_offer(other, [](absl::StatusOr<std::string> label) { ... }));
//   absl::StatusOr<int> n = co_await parley::async_recv<int>(executor, session);
//
// An arm that breaks the protocol is ready, and is a violation if it wins. One that loses leaves
// its session at the same step.

#ifndef PARLEY_PROTOCOLS_SELECT_H_
#define PARLEY_PROTOCOLS_SELECT_H_

#include <source_location>
#include <string>
#include <string_view>
#include <utility>

#include "parley/channels/async.h"
#include "parley/channels/select.h"
#include "parley/protocols/internal/session_calls.h"
#include "parley/protocols/session.h"

namespace parley {

template <Sendable T, typename Handler>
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

template <Sendable T, Executor E>
auto async_recv(E executor, Session& session, Wait wait = {},
                std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(std::move(executor), internal::SessionReceive<T>(session, caller),
                             std::move(wait));
}

template <Executor E>
auto async_offer(E executor, Session& session, Wait wait = {},
                 std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(std::move(executor), internal::SessionOffer(session, caller),
                             std::move(wait));
}

template <Executor E, typename U>
auto async_send(E executor, Session& session, U&& message, Wait wait = {},
                std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(std::move(executor),
                             internal::SessionSend<U>(session, std::forward<U>(message), caller),
                             std::move(wait));
}

template <Executor E>
auto async_choose(E executor, Session& session, std::string_view label, Wait wait = {},
                  std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(std::move(executor), internal::SessionChoose(session, label, caller),
                             std::move(wait));
}

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_SELECT_H_
