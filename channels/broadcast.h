// A channel in which every subscriber gets every message.
//
//   auto [tx, audit] = parley::make_broadcast<Event>(64).value();
//   parley::BroadcastReceiver<Event> display = tx.subscribe();
//   if (tx.send(load()).ok()) tx.close();
//   for (Event& event : audit) handle(event);
//   for (Event& event : display) handle(event);
//
// When the slowest subscriber is `capacity` messages behind, a send waits for it. That includes one
// that never receives, so cancel the first receiver if it is not needed. With Overflow::kDropOldest
// the send goes on instead, and that subscriber is told how many messages it has missed.
//
// Each subscriber gets a copy, but for the last, which gets the original if moving cannot throw.
// Several may copy one message at the same time. For a large one, send a std::shared_ptr<const T>.
//
// Roles: senders are copyable. A receiver is move-only, and is used by one thread at a time.
// Progress: blocking. Calls take a short lock, under which no code of T's runs. Their cost does not
// depend on the number of subscribers, except that a send wakes those that sleep.
// Ordering: all subscribers see one order. Senders are woken oldest first, but a running thread may
// overtake them. One that has lost three times, and any fiber, is handed the room at its next turn.
// Memory: about 300 bytes, and 80 more than T for each message, whatever the capacity. A message is
// destroyed as soon as the last subscriber has had it or has gone.
// Exceptions: if a copy, a move or an allocation throws, nothing is sent, and nothing is lost.

#ifndef PARLEY_CHANNELS_BROADCAST_H_
#define PARLEY_CHANNELS_BROADCAST_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <optional>
#include <ranges>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/access.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/status.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/fanout_calls.h"
#include "parley/channels/shared_channel.h"
#include "parley/queues/internal/capacity.h"
#include "parley/queues/internal/unopened.h"

namespace parley {

// How many messages the kDataLoss of a receive stands for. 0 for any other status.
std::uint64_t missed_messages(const absl::Status& status);

// One subscriber.
template <typename T>
class BroadcastReceiver {
 public:
  // A receiver that is connected to nothing.
  BroadcastReceiver() = default;
  BroadcastReceiver(BroadcastReceiver&&) noexcept = default;
  BroadcastReceiver& operator=(BroadcastReceiver&&) noexcept = default;

  // Where messages were dropped before it had them, these return kDataLoss once. The next call then
  // gives the message that follows the gap, however far the senders have got meanwhile.
  absl::StatusOr<T> recv(const Wait& wait = internal::forever()) {
    return internal::receive_post<T>(side_, &wait);
  }
  absl::StatusOr<T> try_recv() { return internal::receive_post<T>(side_, nullptr); }

  // A loop goes on across gaps, and missed() counts them.
  internal::FanoutIterator<T> begin() { return internal::FanoutIterator<T>(side_); }
  std::default_sentinel_t end() const noexcept { return {}; }

  // OK only if every sender closed and nothing is left to receive. kCancelled if one did not close,
  // and kUnavailable while the end has not been reached; in a cancelled fiber, kAborted.
  absl::Status status() const { return side_.status(); }

  // How many messages it has missed in all, before the place that it has got to.
  std::uint64_t missed() const noexcept { return side_.missed(); }

  // Another subscriber, which gets what is sent from now on.
  [[nodiscard]] BroadcastReceiver subscribe() const noexcept {
    return BroadcastReceiver(internal::Subscriber(side_.core()));
  }

  // How many messages wait for this subscriber.
  std::size_t size() const noexcept { return side_.size(); }

  std::optional<std::size_t> capacity() const noexcept {
    return side_.core() ? std::optional(side_.core()->capacity()) : std::nullopt;
  }

  // Waits until the last sender has ended, and then returns kOutOfRange or kCancelled.
  absl::Status wait_sender_gone(const Wait& wait = internal::forever()) {
    return side_.wait_sender_gone(wait);
  }

  // Unsubscribes, and destroys the messages that waited only for this subscriber.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    side_.leave(internal::Ending::Kind::kCancelled, reason);
  }

  // Misuse ends up in these, to be told what is wrong.
  BroadcastReceiver(const BroadcastReceiver&) PARLEY_REFUSED(
      "a BroadcastReceiver cannot be copied. Use std::move, or subscribe() for another.");

 private:
  friend struct internal::Access;

  explicit BroadcastReceiver(internal::Subscriber side) noexcept : side_(std::move(side)) {}

  friend internal::FanoutReceive<T> receiving(internal::Lookup /*tag*/, BroadcastReceiver& self) {
    return internal::FanoutReceive<T>(self.side_);
  }

  internal::Subscriber side_;
};

// A copy is one more sender. Each must be closed: one that is destroyed or assigned over has
// abandoned the stream. The const calls are thread-safe.
template <typename T>
class BroadcastSender {
 public:
  // A sender that is connected to nothing.
  BroadcastSender() = default;

  // While there is no subscriber, a send destroys its message and returns kCancelled, with the
  // first reason that any gave. It works again after subscribe().
  absl::Status send(T&& message, const Wait& wait = internal::forever()) const {
    return put(std::move(message), &wait);
  }
  absl::Status send(const T& message, const Wait& wait = internal::forever()) const {
    return put(message, &wait);
  }
  absl::Status try_send(T&& message) const { return put(std::move(message), nullptr); }
  absl::Status try_send(const T& message) const { return put(message, nullptr); }

  // A new subscriber, which gets what is sent from now on. That of a sender that has ended is
  // connected to nothing.
  [[nodiscard]] BroadcastReceiver<T> subscribe() const noexcept {
    return internal::Access::adopt<BroadcastReceiver<T>>(internal::Subscriber(side_.core()));
  }

  // Snapshots, which other threads may outdate at once. size() is the slowest subscriber's backlog.
  std::size_t subscribers() const noexcept { return side_.subscribers(); }
  std::size_t room() const noexcept { return side_.counts().room; }
  std::size_t size() const noexcept {
    const internal::Fanout::Counts counts = side_.counts();
    return static_cast<std::size_t>(counts.tail - counts.head);
  }

  std::optional<std::size_t> capacity() const noexcept {
    return side_.core() ? std::optional(side_.core()->capacity()) : std::nullopt;
  }

  // How many messages Overflow::kDropOldest has dropped before every subscriber had them.
  std::uint64_t dropped() const noexcept { return side_.counts().dropped; }

  // Waits until there is no subscriber, and then returns kCancelled with the first reason.
  absl::Status wait_receiver_gone(const Wait& wait = internal::forever()) const {
    return side_.wait_receiver_gone(wait);
  }

  // These end this handle. After the last has ended and the messages have been received,
  // subscribers get kOutOfRange if all closed, and otherwise kCancelled with the first reason.
  void close() noexcept { side_.leave(internal::Ending::Kind::kClosed, absl::OkStatus()); }
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    side_.leave(internal::Ending::Kind::kCancelled, reason);
  }

  // Misuse ends up in these, to be told what is wrong.
  PARLEY_EXPLAIN_UNOPENED(BroadcastSender);
  auto send(...) const PARLEY_REFUSED(
      "send() takes a message that converts to the T of its channel, and then perhaps a Wait.");

 private:
  friend struct internal::Access;

  explicit BroadcastSender(internal::Publisher side) noexcept : side_(std::move(side)) {}

  template <typename U>
  absl::Status put(U&& message, const Wait* wait) const {
    return internal::FanoutSend<T, U>(side_, std::forward<U>(message)).complete(wait);
  }

  internal::Publisher side_;
};

// A sender and a first subscriber. Returns kInvalidArgument for a capacity of 0, or of more than
// memory could hold.
template <internal::Copied T>
absl::StatusOr<std::pair<BroadcastSender<T>, BroadcastReceiver<T>>> make_broadcast(
    std::size_t capacity, SharedChannelOptions options = {}) {
  using Mode = internal::Fanout::Mode;
  if (absl::Status status = internal::check_capacity(capacity, sizeof(T)); !status.ok()) {
    return status;
  }
  auto sender = internal::Access::adopt<BroadcastSender<T>>(internal::Publisher(
      options.overflow == Overflow::kWait ? Mode::kWait : Mode::kDropOldest, capacity));
  BroadcastReceiver<T> receiver = sender.subscribe();
  return std::pair(std::move(sender), std::move(receiver));
}

// Misuse ends up here, to be told what is wrong.
template <typename T>
  requires(!internal::Copied<T>)
auto make_broadcast(std::size_t /*capacity*/, SharedChannelOptions /*options*/ = {}) {
  return absl::StatusOr<std::pair<int, int>>(internal::refuse_uncopied<T>());
}
template <typename T>
absl::StatusOr<std::pair<BroadcastSender<T>, BroadcastReceiver<T>>> make_broadcast()
    PARLEY_REFUSED("make_broadcast() takes a capacity. Write make_broadcast<T>(capacity).value().");

namespace internal {

template <typename T, std::convertible_to<T> U>
FanoutSend<T, U> sending(Lookup /*tag*/, const BroadcastSender<T>& sender, U&& message) {
  return {Access::side(sender), std::forward<U>(message)};
}

template <typename T>
inline constexpr bool kIsFirstEnd<BroadcastSender<T>> = true;

}  // namespace internal
}  // namespace parley

// size() is what waits now, and not the length of the stream.
template <typename T>
inline constexpr bool std::ranges::disable_sized_range<parley::BroadcastReceiver<T>> = true;

#endif  // PARLEY_CHANNELS_BROADCAST_H_
