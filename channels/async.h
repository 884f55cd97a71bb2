// Sends, receives and selects for C++20 coroutines. The other end may be a thread or a fiber.
//
//   absl::StatusOr<Job> job = co_await parley::async_recv(executor, rx, 100ms);
//   absl::Status sent = co_await parley::async_send(executor, tx, std::move(result));
//
// Each gives what the plain call would. If that has to wait, the coroutine resumes through the
// executor; otherwise it does not suspend. Any coroutine type works, unless its await_transform()
// refuses awaitables other than its own.
//
// A suspended coroutine may be destroyed where it cannot be resumed at that moment, such as on its
// executor. No message is lost. An awaitable refers to its handle and its message, and is awaited
// once. The first wait with a time limit starts one thread for the process.
//
// In a Task (pool/task.h), leave the executor out. Either way, the Task's stop request ends the
// wait with kAborted.

#ifndef PARLEY_CHANNELS_ASYNC_H_
#define PARLEY_CHANNELS_ASYNC_H_

#include <concepts>
#include <coroutine>
#include <type_traits>
#include <utility>

#include "parley/base/wait.h"
#include "parley/channels/internal/awaitable.h"
#include "parley/channels/select.h"
#include "parley/channels/selector.h"

namespace parley {

// Runs a copyable function object, soon and once, when it is given one by `executor.execute(f)` or
// `executor(f)`. Any thread may do that, and it must not throw.
template <typename E>
concept Executor = std::move_constructible<E> && (internal::Executes<E> || internal::Posts<E>);

// Resumes on whichever thread ends the wait, inside its send() or the like. Past 8 levels of
// coroutines that wake each other, the next runs when the last suspends.
struct InlineExecutor {
  template <std::invocable Function>
  void execute(Function&& function) const {
    function();
  }
};

template <Executor E, internal::Receives Handle>
auto async_recv(E executor, Handle& receiver, Wait wait = {}) {
  return internal::Awaitable(std::move(executor), receiving(internal::Lookup(), receiver),
                             std::move(wait));
}

template <Executor E, typename U, internal::Sends<U> Handle>
auto async_send(E executor, Handle& sender, U&& message, Wait wait = {}) {
  return internal::Awaitable(std::move(executor),
                             sending(internal::Lookup(), sender, std::forward<U>(message)),
                             std::move(wait));
}

// A copy of the promise's value.
template <Executor E, typename T>
  requires std::copy_constructible<typename Promise<T>::Result>
auto async_get(E executor, Promise<T> promise, Wait wait = {}) {
  return internal::Awaitable(std::move(executor), internal::PromiseWait<T>(std::move(promise)),
                             std::move(wait));
}

// The handler runs in the coroutine. g++ 12 can destroy a lambda twice if it is written inside a
// co_await expression, so name the awaitable first if a handler owns anything.
template <Executor E, SelectArm... Arms>
auto async_select(E executor, Wait wait, Arms... arms) {
  return internal::Awaitable(
      std::move(executor),
      internal::FixedSelection<Arms...>(/*by_priority=*/false, std::move(arms)...),
      std::move(wait));
}
template <Executor E, SelectArm... Arms>
auto async_select(E executor, Arms... arms) {
  return parley::async_select(std::move(executor), Wait(), std::move(arms)...);
}

template <Executor E, SelectArm... Arms>
auto async_select_by_priority(E executor, Wait wait, Arms... arms) {
  return internal::Awaitable(
      std::move(executor),
      internal::FixedSelection<Arms...>(/*by_priority=*/true, std::move(arms)...), std::move(wait));
}
template <Executor E, SelectArm... Arms>
auto async_select_by_priority(E executor, Arms... arms) {
  return parley::async_select_by_priority(std::move(executor), Wait(), std::move(arms)...);
}

template <Executor E>
auto async_select(E executor, Selector& selector, Wait wait = {}) {
  return internal::Awaitable<E, internal::Selection&>(
      std::move(executor), internal::Access::half<internal::Selection>(selector), std::move(wait));
}

// The same, in a Task.

template <internal::Receives Handle>
auto async_recv(Handle& receiver, Wait wait = {}) {
  return parley::async_recv(internal::OwnExecutor(), receiver, std::move(wait));
}

template <typename U, internal::Sends<U> Handle>
auto async_send(Handle& sender, U&& message, Wait wait = {}) {
  return parley::async_send(internal::OwnExecutor(), sender, std::forward<U>(message),
                            std::move(wait));
}

template <typename T>
  requires std::copy_constructible<typename Promise<T>::Result>
auto async_get(Promise<T> promise, Wait wait = {}) {
  return parley::async_get(internal::OwnExecutor(), std::move(promise), std::move(wait));
}

template <SelectArm... Arms>
auto async_select(Wait wait, Arms... arms) {
  return parley::async_select(internal::OwnExecutor(), std::move(wait), std::move(arms)...);
}
template <SelectArm... Arms>
auto async_select(Arms... arms) {
  return parley::async_select(Wait(), std::move(arms)...);
}

template <SelectArm... Arms>
auto async_select_by_priority(Wait wait, Arms... arms) {
  return parley::async_select_by_priority(internal::OwnExecutor(), std::move(wait),
                                          std::move(arms)...);
}
template <SelectArm... Arms>
auto async_select_by_priority(Arms... arms) {
  return parley::async_select_by_priority(Wait(), std::move(arms)...);
}

template <std::same_as<Selector> Set>
auto async_select(Set& selector, Wait wait = {}) {
  return parley::async_select(internal::OwnExecutor(), selector, std::move(wait));
}

}  // namespace parley

#endif  // PARLEY_CHANNELS_ASYNC_H_
