// One of the sending handles of a shared channel. See shared_channel.h.

#ifndef PARLEY_CHANNELS_SHARED_SENDER_H_
#define PARLEY_CHANNELS_SHARED_SENDER_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/mailbox_calls.h"
#include "parley/queues/internal/access.h"
#include "parley/queues/internal/batch.h"
#include "parley/queues/internal/unopened.h"

namespace parley {

// A copy is one more sender. Each must be closed: one that is destroyed or assigned over has
// abandoned the stream. The calls are those of Sender, and the const ones are thread-safe.
template <typename T>
class SharedSender {
 public:
  // A sender that is connected to nothing.
  SharedSender() = default;

  absl::Status send(T&& message, const Wait& wait = internal::forever()) const {
    return put(std::move(message), &wait);
  }
  absl::Status send(const T& message, const Wait& wait = internal::forever()) const
    requires std::copy_constructible<T>
  {
    return put(message, &wait);
  }

  // In a rendezvous it succeeds only if a receiver is waiting.
  absl::Status try_send(T&& message) const { return put(std::move(message), nullptr); }
  absl::Status try_send(const T& message) const
    requires std::copy_constructible<T>
  {
    return put(message, nullptr);
  }

  // Other senders' messages may come between those of a batch.
  template <std::ranges::input_range Range>
    requires std::convertible_to<internal::BatchElement<Range>, T>
  absl::Status send_batch(Range&& messages, const Wait& wait = internal::forever(),
                          std::size_t* sent = nullptr) const {
    std::size_t uncounted = 0;
    std::size_t& count = (sent != nullptr ? *sent : uncounted) = 0;
    if (hub() == nullptr) return Side::ended();
    return internal::send_one_by_one<T, Range>(&side_, messages, wait, count,
                                               [this]<typename U>(U&& message, const Wait& whole) {
                                                 return this->put(std::forward<U>(message), &whole);
                                               });
  }

  // Snapshots, which other threads may outdate at once.
  std::size_t size() const noexcept { return hub() != nullptr ? hub()->size() : 0; }
  std::size_t room() const noexcept { return hub() != nullptr ? hub()->tell_room() : 0; }

  std::optional<std::size_t> capacity() const noexcept {
    return hub() != nullptr ? hub()->capacity() : std::nullopt;
  }

  // How many messages Overflow::kDropOldest has destroyed.
  std::uint64_t dropped() const noexcept { return hub() != nullptr ? hub()->dropped() : 0; }

  // Waits until the last receiver has gone, and then returns kCancelled with the first reason.
  absl::Status wait_receiver_gone(const Wait& wait = internal::forever()) const {
    return side_.wait_peer_gone(wait);
  }

  // These end this handle. After the last has ended, receivers get kOutOfRange if all closed, and
  // otherwise kCancelled with the first reason that was given.
  void close() noexcept { side_.leave(internal::Ending::Kind::kClosed, absl::OkStatus()); }
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    side_.leave(internal::Ending::Kind::kCancelled, reason);
  }

  // Misuse ends up in these, to be told what is wrong.
  PARLEY_EXPLAIN_UNOPENED(SharedSender);
  absl::Status send(T& /*message*/, const Wait& /*wait*/ = internal::forever()) const
    requires(!std::copy_constructible<T>)
  {
    return internal::refuse_copy<T>();
  }
  auto send(...) const PARLEY_REFUSED(
      "send() takes a message that converts to the T of its channel, and then perhaps a Wait.");

 private:
  friend struct internal::Access;
  using Side = internal::HubHandle<internal::Role::kSending>;

  explicit SharedSender(internal::Hub* adopted) noexcept : side_(adopted) {}

  internal::Hub* hub() const noexcept { return side_.hub(); }

  template <typename U>
  absl::Status put(U&& message, const Wait* wait) const {
    const typename internal::MailboxSend<T, U>::Plan plan = {&side_, std::addressof(message)};
    const bool is_plain = plan.is_plain(/*may_wait=*/wait != nullptr);
    if (is_plain && internal::Mailbox<T>::of(*hub()).put(std::forward<U>(message))) [[likely]] {
      return absl::OkStatus();
    }
    // NOLINTNEXTLINE(bugprone-use-after-move): a refusal leaves it alone.
    return put_slowly(std::forward<U>(message), wait, /*has_attempted=*/is_plain);
  }

  template <typename U>
  PARLEY_NOINLINE absl::Status put_slowly(U&& message, const Wait* wait, bool has_attempted) const {
    if (has_attempted && wait == nullptr) return internal::unavailable();
    internal::MailboxSend<T, U> call(side_, std::forward<U>(message));
    absl::Status status = call.complete(wait, has_attempted);
    return status.ok() ? call.finish() : status;
  }

  Side side_;
};

namespace internal {

template <typename T, std::convertible_to<T> U>
MailboxSend<T, U> sending(Lookup /*tag*/, const SharedSender<T>& sender, U&& message) {
  return {Access::side(sender), std::forward<U>(message)};
}

template <typename T>
inline constexpr bool kIsFirstEnd<SharedSender<T>> = true;

}  // namespace internal
}  // namespace parley

#endif  // PARLEY_CHANNELS_SHARED_SENDER_H_
