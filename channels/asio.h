// Sends and receives as Asio's asynchronous operations, for any completion token. The other end may
// be a thread, a task or a fiber.
//
//   parley::async_recv(rx, 100ms, asio::bind_executor(io, [](absl::StatusOr<Job> next) {
//     if (next.ok()) handle(*next);
//   }));
//
// With asio::use_awaitable they can be awaited inside co_spawn(). Each completes with what the
// plain call would give, and no error_code.
//
// Which Asio: Boost's or the standalone one, whichever has been included before this header. If
// neither has, Boost's if it is installed. Defining PARLEY_USE_BOOST_ASIO as 1 or 0 overrides that.
// The files of a program may differ. Only this header and the one for sessions need Asio.
//
// Roles: the call is made on the handler's executor, never inside the initiating function, and
// counts as work there. A handler without one runs on Asio's system_executor. Until then the
// operation is the handle's user, and the handle must stay where it is; the handler may own it.
// Cancellation: a signal of any type gives kAborted, and the call has had no effect, even if it was
// ready. Only a send that a shared channel has already accepted gives OK. Destroying the context
// destroys the handler, and takes no message.
// Exceptions: what the call throws leaves the context's run(), and the handler is destroyed.

#ifndef PARLEY_CHANNELS_ASIO_H_
#define PARLEY_CHANNELS_ASIO_H_

#include <concepts>
#include <type_traits>
#include <utility>

#include "parley/base/wait.h"
#include "parley/channels/internal/asio_operation.h"
#include "parley/channels/select.h"

namespace parley {
inline namespace PARLEY_ASIO_NAMESPACE {

// Completes with an absl::StatusOr<T>.
template <internal::Receives Handle, internal::AsioToken Token>
auto async_recv(Handle& receiver, const Wait& wait, Token&& token) {
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kGivesBack,
      [&receiver] { return receiving(internal::Lookup(), receiver); }, wait,
      std::forward<Token>(token));
}
template <internal::Receives Handle, internal::AsioToken Token>
auto async_recv(Handle& receiver, Token&& token) {
  return parley::async_recv(receiver, Wait(), std::forward<Token>(token));
}

// Completes with an absl::Status. The operation owns the message from this call on, and destroys it
// if it is not sent.
template <typename U, internal::Sends<U> Handle, internal::AsioToken Token>
auto async_send(Handle& sender, U&& message, const Wait& wait, Token&& token) {
  using T = typename internal::Owned<std::remove_const_t<Handle>, U>::Type;
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kStands,
      [&sender, own = static_cast<T>(std::forward<U>(message))]() mutable {
        return sending(internal::Lookup(), sender, std::move(own));
      },
      wait, std::forward<Token>(token));
}
template <typename U, internal::Sends<U> Handle, internal::AsioToken Token>
auto async_send(Handle& sender, U&& message, Token&& token) {
  return parley::async_send(sender, std::forward<U>(message), Wait(), std::forward<Token>(token));
}

// The same for a message that must survive a cancellation or a timeout. It stays in `variable`,
// which must outlive the operation, and is moved from only if the result is OK or kCancelled.
template <typename T, internal::Sends<T> Handle, internal::AsioToken Token>
auto async_send_from(Handle& sender, T& variable, const Wait& wait, Token&& token) {
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kStands,
      [&sender, &variable] { return sending(internal::Lookup(), sender, std::move(variable)); },
      wait, std::forward<Token>(token));
}
template <typename T, internal::Sends<T> Handle, internal::AsioToken Token>
auto async_send_from(Handle& sender, T& variable, Token&& token) {
  return parley::async_send_from(sender, variable, Wait(), std::forward<Token>(token));
}

// Completes with a copy of the promise's value.
template <typename T, internal::AsioToken Token>
  requires std::copy_constructible<typename Promise<T>::Result>
auto async_get(Promise<T> promise, const Wait& wait, Token&& token) {
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kGivesBack,
      [own = std::move(promise)] { return internal::PromiseWait<T>(own); }, wait,
      std::forward<Token>(token));
}
template <typename T, internal::AsioToken Token>
  requires std::copy_constructible<typename Promise<T>::Result>
auto async_get(Promise<T> promise, Token&& token) {
  return parley::async_get(std::move(promise), Wait(), std::forward<Token>(token));
}

}  // namespace PARLEY_ASIO_NAMESPACE
}  // namespace parley

#endif  // PARLEY_CHANNELS_ASIO_H_
