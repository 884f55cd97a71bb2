// Waits for the first of several sends, receives, promises and timers, and does only that one.
//
//   absl::StatusOr<std::size_t> arm = parley::select(
//       stop_token,  // an optional Wait
//       parley::on_recv(requests, [&](absl::StatusOr<Request> request) { /* ... */ }),
//       parley::on_send(out, std::move(reply), [&](absl::Status sent) { /* ... */ }).when(ready),
//       parley::on_timer(100ms, [&] { /* ... */ }));
//
// The winner's handler runs on the calling thread with what the plain call would have returned, and
// the result is that arm's position. An arm whose channel has ended is ready, and stays so: switch
// it off with when(). The losers consume nothing, and a message of theirs is untouched.
//
// An arm refers to its handle and its message, which must outlive it. Sessions have their arms in
// protocols/select.h. For a set that is built at run time, see selector.h.

#ifndef PARLEY_CHANNELS_SELECT_H_
#define PARLEY_CHANNELS_SELECT_H_

#include <array>
#include <chrono>
#include <concepts>
#include <cstddef>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/arms.h"
#include "parley/channels/internal/direct.h"
#include "parley/channels/internal/promise_wait.h"

namespace parley {

// What the on_ functions return.
template <typename A>
concept SelectArm = std::derived_from<std::remove_reference_t<A>, internal::Arm>;

// `handler` takes an absl::StatusOr<T>.
template <internal::Receives Handle, typename Handler>
PARLEY_ALWAYS_INLINE inline auto on_recv(Handle& receiver, Handler handler) {
  return internal::make_arm<internal::ArmKind::kRepeats>(receiving(internal::Lookup(), receiver),
                                                         std::move(handler));
}

// `handler` takes an absl::Status. If the arm wins, an rvalue is moved and an lvalue is copied.
template <typename U, internal::Sends<U> Handle, typename Handler>
PARLEY_ALWAYS_INLINE inline auto on_send(Handle& sender, U&& message, Handler handler) {
  return internal::make_arm<internal::kSendKind<U>>(
      sending(internal::Lookup(), sender, std::forward<U>(message)), std::move(handler));
}

// For a Selector, which outlives temporaries: if the arm wins, it moves from the variable.
template <typename T, internal::Sends<T> Handle, typename Handler>
auto on_send_from(Handle& sender, T& variable, Handler handler) {
  return internal::make_arm<internal::ArmKind::kOnce>(
      sending(internal::Lookup(), sender, std::move(variable)), std::move(handler));
}

// `handler` takes a const absl::StatusOr<T>&, or an absl::Status if T is void.
template <typename T, typename Handler>
auto on_ready(Promise<T> promise, Handler handler) {
  return internal::make_arm<internal::ArmKind::kOnce>(internal::PromiseWait<T>(std::move(promise)),
                                                      std::move(handler));
}

// Ready after a duration, counted from this call, or at a steady time point. `handler` takes
// nothing.
template <TimeLimit Time, typename Handler>
auto on_timer(Time time, Handler handler) {
  return internal::make_arm<internal::ArmKind::kOnce>(internal::Timer(Wait(time).deadline()),
                                                      std::move(handler));
}

namespace internal {

template <typename... Arms>
absl::StatusOr<std::size_t> select_among(bool by_priority, const Wait* wait, Arms&... arms) {
  if (has_ticker(arms...) && wait != nullptr && is_stopped(*wait)) {
    return to_status(WaitResult::kAborted);
  }
  std::optional<HoldJobs> hold(std::in_place);
  std::size_t count = 0;
  std::array<NumberedArm, sizeof...(Arms)> all = {
      NumberedArm{arms.enabled() ? &arms : nullptr, count++}...};
  const FirstRound first = fire_any(all, by_priority, /*may_wait=*/wait != nullptr, hold);
  if (first.result == Round::kWon) return first.id;
  return FixedSelection<Arms&...>(by_priority, arms...).run(wait, first.result, hold);
}

}  // namespace internal

// Of the arms that are ready, each is equally likely to win. If `wait` runs out, no handler runs.
// Returns kFailedPrecondition if every arm is switched off.
template <SelectArm... Arms>
absl::StatusOr<std::size_t> select(const Wait& wait, Arms&&... arms) {
  return internal::select_among(/*by_priority=*/false, &wait, arms...);
}
template <SelectArm... Arms>
absl::StatusOr<std::size_t> select(Arms&&... arms) {
  return parley::select(internal::forever(), arms...);
}

// As select(), but kUnavailable instead of waiting.
template <SelectArm... Arms>
absl::StatusOr<std::size_t> try_select(Arms&&... arms) {
  return internal::select_among(/*by_priority=*/false, nullptr, arms...);
}

// Of the arms that are ready, the first wins.
template <SelectArm... Arms>
absl::StatusOr<std::size_t> select_by_priority(const Wait& wait, Arms&&... arms) {
  return internal::select_among(/*by_priority=*/true, &wait, arms...);
}
template <SelectArm... Arms>
absl::StatusOr<std::size_t> select_by_priority(Arms&&... arms) {
  return parley::select_by_priority(internal::forever(), arms...);
}
template <SelectArm... Arms>
absl::StatusOr<std::size_t> try_select_by_priority(Arms&&... arms) {
  return internal::select_among(/*by_priority=*/true, nullptr, arms...);
}

// Misuse ends up in these, to be told what is wrong.
template <int = 0>
internal::RefusedArm on_recv(internal::Anything, ...) PARLEY_REFUSED(
    "on_recv() takes a receiver or an endpoint, and a handler. A session needs the type of the "
    "message, as in on_recv<int>(session, handler).");
template <int = 0>
internal::RefusedArm on_send(internal::Anything, ...) PARLEY_REFUSED(
    "on_send() takes a sender or an endpoint, a message of its type, and a handler.");

}  // namespace parley

#endif  // PARLEY_CHANNELS_SELECT_H_
