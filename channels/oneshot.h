// A channel for exactly one message, such as the reply to a request.
//
//   auto [reply_tx, reply_rx] = parley::make_oneshot<Row>();
//   requests.send({key, std::move(reply_tx)}).IgnoreError();
//   absl::StatusOr<Row> row = reply_rx.recv();  // kCancelled if the request was dropped
//
// It is a queue that its first message closes; see spsc_queue.h. For many readers, see promise.h.

#ifndef PARLEY_CHANNELS_ONESHOT_H_
#define PARLEY_CHANNELS_ONESHOT_H_

#include <concepts>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/misuse.h"
#include "parley/queues/spsc_queue.h"

namespace parley {

// Destroying it unused cancels.
template <typename T>
class OneShotSender : private Sender<T> {
 public:
  OneShotSender() = default;
  OneShotSender(OneShotSender&&) noexcept = default;
  OneShotSender& operator=(OneShotSender&&) noexcept = default;

  // As Sender::send(). It never waits, and a second one is kFailedPrecondition.
  absl::Status send(T&& message, const Wait& /*wait*/ = internal::forever()) {
    return put(std::move(message));
  }
  absl::Status send(const T& message, const Wait& /*wait*/ = internal::forever())
    requires std::copy_constructible<T>
  {
    return put(message);
  }
  absl::Status try_send(T&& message) { return put(std::move(message)); }
  absl::Status try_send(const T& message)
    requires std::copy_constructible<T>
  {
    return put(message);
  }

  using Sender<T>::cancel;
  using Sender<T>::close;
  using Sender<T>::wait_receiver_gone;

  // Misuse ends up in these, to be told what is wrong.
  absl::Status send(T& /*message*/, const Wait& /*wait*/ = internal::forever())
    requires(!std::copy_constructible<T>)
  {
    return internal::refuse_copy<T>();
  }
  auto send(...) PARLEY_REFUSED(
      "send() takes a message that converts to the T of its channel, and then perhaps a Wait.");
  auto send(...) const PARLEY_REFUSED(
      "send() needs a handle that is not const. If a lambda has captured it, write `mutable` after "
      "the parameters.");
  OneShotSender(const OneShotSender&) PARLEY_REFUSED(
      "a OneShotSender cannot be copied. Use std::move, as in [x = std::move(x)]() mutable {}.");

 private:
  friend struct internal::Access;

  explicit OneShotSender(Sender<T> sender) noexcept : Sender<T>(std::move(sender)) {}

  template <typename U>
  absl::Status put(U&& message) {
    const internal::HoldJobs hold;  // A coroutine that this wakes may destroy this sender.
    absl::Status status = Sender<T>::send(std::forward<U>(message));
    close();
    return status;
  }
};

template <Sendable T>
[[nodiscard]] std::pair<OneShotSender<T>, Receiver<T>> make_oneshot() {
  auto [sender, receiver] = make_queue<T>({.streaming = false});
  return {internal::Access::adopt<OneShotSender<T>>(std::move(sender)), std::move(receiver)};
}

// Misuse ends up here, to be told what is wrong.
template <typename T>
  requires(!Sendable<T>)
auto make_oneshot() {
  return internal::refuse_message<T>();
}

}  // namespace parley

#endif  // PARLEY_CHANNELS_ONESHOT_H_
