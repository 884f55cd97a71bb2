// Channels with many senders, and one receiver (MPSC) or many (MPMC).
//
//   auto [tx, rx] = parley::make_mpsc<Event>();
//   for (Source& source : sources) {
//     threads.emplace_back([&source, tx]() mutable {
//       if (tx.send(source.read()).ok()) tx.close();
//     });
//   }
//   tx.close();  // the original counts too
//   for (Event& event : rx) handle(event);
//   if (!rx.status().ok()) { /* a sender cancelled, or died */ }
//
// With one sender and one receiver, make_queue() is several times faster.
//
// Roles: handles are copyable, but for MpscReceiver. A side ends when its last handle does.
// Progress: no call takes a lock, so a stalled thread keeps at most its one place in a bounded
// channel, the message that it was handed, or its partner in a rendezvous. See selector.h for the
// one exception.
// Ordering: first in, first out. Sleepers are woken oldest first, but a running thread may overtake
// them, except in a rendezvous. One that has lost three times, or a fiber once, is served at its
// next turn.
// A message that was taken and goes back (its move threw, or its coroutine was destroyed) is next,
// even for a receiver that has seen the end meanwhile.
// Memory: about 2 KiB when idle, or room for 8 messages of up to 256 bytes if that is more. All
// channels share up to 1.2 MiB of spare blocks, which reclaim_retired() frees.
// Exceptions: if a move, a copy or an allocation throws, no message is lost, with one exception: a
// type that is large or whose move can throw is first moved to the heap, and is destroyed if the
// queue then cannot grow. In a rendezvous the call that arrives second makes the move. Elsewhere a
// receiver may move or copy the message of a sender that waits, but only if that cannot throw.

#ifndef PARLEY_CHANNELS_SHARED_CHANNEL_H_
#define PARLEY_CHANNELS_SHARED_CHANNEL_H_

#include <concepts>
#include <cstddef>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/status.h"
#include "parley/channels/shared_receiver.h"
#include "parley/channels/shared_sender.h"
#include "parley/queues/internal/capacity.h"
#include "parley/queues/message.h"

namespace parley {

// What a send does when a bounded channel is full.
enum class Overflow {
  kWait,
  kDropOldest,  // Destroys the oldest message, and counts it in dropped().
};

struct SharedChannelOptions {
  Overflow overflow = Overflow::kWait;
};

namespace internal {

template <typename T, typename Receiver>
std::pair<SharedSender<T>, Receiver> make_shared_channel(Flavour flavour, std::size_t capacity) {
  Hub* hub = new Mailbox<T>(flavour, capacity);
  return {Access::adopt<SharedSender<T>>(hub), Access::adopt<Receiver>(hub)};
}

template <typename T, typename Receiver>
absl::StatusOr<std::pair<SharedSender<T>, Receiver>> make_shared_channel(std::size_t capacity,
                                                                         Overflow overflow) {
  if (capacity == 0 && overflow == Overflow::kWait) {
    return make_shared_channel<T, Receiver>(Flavour::kRendezvous, 0);
  }
  if (absl::Status status = check_capacity(capacity, sizeof(T)); !status.ok()) return status;
  return make_shared_channel<T, Receiver>(
      overflow == Overflow::kWait ? Flavour::kBounded : Flavour::kDropOldest, capacity);
}

}  // namespace internal

template <Sendable T>
[[nodiscard]] std::pair<SharedSender<T>, MpscReceiver<T>> make_mpsc() {
  return internal::make_shared_channel<T, MpscReceiver<T>>(internal::Flavour::kUnbounded, 0);
}

template <Sendable T>
[[nodiscard]] std::pair<SharedSender<T>, SharedReceiver<T>> make_mpmc() {
  return internal::make_shared_channel<T, SharedReceiver<T>>(internal::Flavour::kUnbounded, 0);
}

// No buffer: a send completes when a receiver takes its message.
template <Sendable T>
[[nodiscard]] std::pair<SharedSender<T>, SharedReceiver<T>> make_rendezvous() {
  return internal::make_shared_channel<T, SharedReceiver<T>>(internal::Flavour::kRendezvous, 0);
}

// These hold exactly `capacity` messages, and 0 makes a rendezvous. They return kInvalidArgument
// for more than memory could hold, and for 0 with kDropOldest.
template <Sendable T>
absl::StatusOr<std::pair<SharedSender<T>, MpscReceiver<T>>> make_bounded_mpsc(
    std::size_t capacity, SharedChannelOptions options = {}) {
  return internal::make_shared_channel<T, MpscReceiver<T>>(capacity, options.overflow);
}

template <Sendable T>
absl::StatusOr<std::pair<SharedSender<T>, SharedReceiver<T>>> make_bounded_mpmc(
    std::size_t capacity, SharedChannelOptions options = {}) {
  return internal::make_shared_channel<T, SharedReceiver<T>>(capacity, options.overflow);
}

// Misuse ends up here, to be told what is wrong.
template <typename T>
  requires(!Sendable<T>)
auto make_mpsc() {
  return internal::refuse_message<T>();
}
template <typename T>
  requires(!Sendable<T>)
auto make_mpmc() {
  return internal::refuse_message<T>();
}
template <typename T>
  requires(!Sendable<T>)
auto make_rendezvous() {
  return internal::refuse_message<T>();
}
template <typename T, std::integral Capacity>
std::pair<SharedSender<T>, MpscReceiver<T>> make_mpsc(Capacity)
    PARLEY_REFUSED("make_mpsc() takes no capacity. Write make_bounded_mpsc<T>(capacity).value().");
template <typename T, std::integral Capacity>
std::pair<SharedSender<T>, SharedReceiver<T>> make_mpmc(Capacity)
    PARLEY_REFUSED("make_mpmc() takes no capacity. Write make_bounded_mpmc<T>(capacity).value().");

}  // namespace parley

#endif  // PARLEY_CHANNELS_SHARED_CHANNEL_H_
