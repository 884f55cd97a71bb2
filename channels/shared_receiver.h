// The receiving handles of a shared channel. See shared_channel.h.

#ifndef PARLEY_CHANNELS_SHARED_RECEIVER_H_
#define PARLEY_CHANNELS_SHARED_RECEIVER_H_

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/in_place.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/mailbox_calls.h"
#include "parley/queues/internal/access.h"

namespace parley {

// A copy is one more receiver, and each message goes to one of them. The calls are those of
// Receiver, without peek(); the const ones are thread-safe.
template <typename T>
class SharedReceiver {
 public:
  class Iterator;

  // A receiver that is connected to nothing.
  SharedReceiver() = default;

  absl::StatusOr<T> recv(const Wait& wait = internal::forever()) const { return take(&wait); }

  // In a rendezvous it succeeds only if a sender is waiting.
  absl::StatusOr<T> try_recv() const { return take(nullptr); }

  template <std::output_iterator<T> Output>
  absl::StatusOr<std::size_t> recv_batch(Output out, std::size_t most,
                                         const Wait& wait = internal::forever()) const {
    return take_some(std::move(out), most, &wait);
  }
  template <std::output_iterator<T> Output>
  absl::StatusOr<std::size_t> try_recv_batch(Output out, std::size_t most) const {
    return take_some(std::move(out), most, nullptr);
  }

  Iterator begin() const { return Iterator(this); }
  std::default_sentinel_t end() const noexcept { return {}; }

  // OK only if every sender closed and everything has been received. kCancelled if one did not
  // close, and kUnavailable while the end has not been reached; in a cancelled fiber, kAborted.
  absl::Status status() const {
    if (hub() == nullptr) return Side::ended();
    if (!hub()->gone(internal::Role::kSending) || !hub()->empty()) return internal::not_ended_yet();
    const internal::Ending& ending = hub()->ending(internal::Role::kSending);
    return ending.closed() ? absl::OkStatus() : ending.status();
  }

  // A snapshot, which other threads may outdate at once.
  std::size_t size() const noexcept { return hub() != nullptr ? hub()->size() : 0; }

  std::optional<std::size_t> capacity() const noexcept {
    return hub() != nullptr ? hub()->capacity() : std::nullopt;
  }

  // How many messages Overflow::kDropOldest has destroyed.
  std::uint64_t dropped() const noexcept { return hub() != nullptr ? hub()->dropped() : 0; }

  // Waits until the last sender has ended, and then returns kOutOfRange or kCancelled.
  absl::Status wait_sender_gone(const Wait& wait = internal::forever()) const {
    return side_.wait_peer_gone(wait);
  }

  // Ends this handle. The last to end destroys the buffered messages, and senders then get
  // kCancelled with the first reason that was given.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    side_.leave(internal::Ending::Kind::kCancelled, reason);
  }

 protected:
  explicit SharedReceiver(internal::Hub* adopted) noexcept : side_(adopted) {}

 private:
  friend struct internal::Access;
  using Side = internal::HubHandle<internal::Role::kReceiving>;

  internal::Hub* hub() const noexcept { return side_.hub(); }

  absl::StatusOr<T> take(const Wait* wait) const {
    const typename internal::MailboxReceive<T>::Plan plan = {&side_};
    if (!plan.is_plain(/*may_wait=*/wait != nullptr))
      return take_slowly(wait, /*has_attempted=*/false);
    return internal::Mailbox<T>::of(*hub()).take_plainly_or(
        [&]() PARLEY_INLINE_LAMBDA { return take_slowly(wait, plan.can_only_wait()); });
  }

  PARLEY_NOINLINE absl::StatusOr<T> take_slowly(const Wait* wait, bool has_attempted) const {
    if (has_attempted && wait == nullptr) return internal::unavailable();
    internal::MailboxReceive<T> call(side_);
    if (absl::Status status = call.complete(wait, has_attempted); !status.ok()) return status;
    return call.finish();
  }

  template <typename Output>
  absl::StatusOr<std::size_t> take_some(Output out, std::size_t most, const Wait* wait) const {
    if (hub() == nullptr) return Side::ended();
    const internal::HoldJobs hold;
    internal::MailboxReceive<T> call(side_);
    std::size_t count = 0;
    for (; count < most; ++count, ++out) {
      absl::Status status = call.complete(count == 0 ? wait : nullptr);
      if (status.ok()) status = call.outcome();
      if (!status.ok()) {
        if (count > 0) break;
        return status;
      }
      internal::open_letter<T>(side_, call.letter, [&](T& message, bool& used) {
        *out = std::move(message);
        used = true;
      });
    }
    return count;
  }

  Side side_;
};

// It takes a message when it is compared or dereferenced. One that is never dereferenced goes back,
// so adaptors that stop early lose nothing.
template <typename T>
class SharedReceiver<T>::Iterator {
 public:
  using value_type = T;
  using difference_type = std::ptrdiff_t;
  using OwnsItsMessage = void;

  Iterator(Iterator&& from) noexcept : receiver_(from.receiver_) { take_over(from); }
  Iterator& operator=(Iterator&& from) noexcept {
    if (this == &from) return *this;
    const Iterator old(std::move(*this));
    receiver_ = from.receiver_;
    take_over(from);
    return *this;
  }
  ~Iterator() {
    if (letter_.has_value() && !seen_) internal::return_letter<T>(receiver_->side_, letter_);
  }

  T& operator*() const {
    fetch();
    T& message = internal::Letters<T>::message(letter_.value());
    if (!std::exchange(seen_, true)) internal::Fate<T>::received(message);
    return message;
  }

  Iterator& operator++() {
    if (fetch()) static_cast<void>(**this);
    letter_.reset();
    seen_ = false;
    return *this;
  }
  void operator++(int) { ++*this; }

  bool operator==(std::default_sentinel_t /*end*/) const { return !fetch(); }

 private:
  friend class SharedReceiver;

  explicit Iterator(const SharedReceiver* receiver) : receiver_(receiver) {}

  void take_over(Iterator& from) noexcept {
    if (from.letter_.has_value()) letter_.emplace(*std::move(from.letter_));
    from.letter_.reset();
    seen_ = from.seen_;
  }

  bool fetch() const {
    if (letter_.has_value()) return true;
    const typename internal::MailboxReceive<T>::Plan plan = {&receiver_->side_};
    if (plan.is_plain(/*may_wait=*/true)) {
      if (auto taken = internal::Mailbox<T>::of(*receiver_->hub()).take()) [[likely]] {
        letter_.emplace(*std::move(taken));
        return true;
      }
    }
    internal::MailboxReceive<T> call(receiver_->side_);
    if (!call.complete(&internal::forever()).ok() || !call.letter.has_value()) return false;
    letter_.emplace(*std::move(call.letter));
    call.letter.reset();
    return true;
  }

  const SharedReceiver* receiver_;
  mutable std::optional<typename internal::Letters<T>::Letter> letter_;
  mutable bool seen_ = false;
};

// The one receiver of a channel with many senders: a SharedReceiver that cannot be copied.
template <typename T>
class MpscReceiver : private SharedReceiver<T> {
  using Base = SharedReceiver<T>;

 public:
  MpscReceiver() = default;
  MpscReceiver(MpscReceiver&&) noexcept = default;
  MpscReceiver& operator=(MpscReceiver&&) noexcept = default;

  using Base::begin;
  using Base::cancel;
  using Base::capacity;
  using Base::dropped;
  using Base::end;
  using Base::recv;
  using Base::recv_batch;
  using Base::size;
  using Base::status;
  using Base::try_recv;
  using Base::try_recv_batch;
  using Base::wait_sender_gone;

  // Misuse ends up in these, to be told what is wrong.
  MpscReceiver(const MpscReceiver&) PARLEY_REFUSED(
      "an MpscReceiver cannot be copied. Use std::move, as in [x = std::move(x)]() mutable {}. For "
      "several receivers, use make_mpmc().");

 private:
  friend struct internal::Access;

  explicit MpscReceiver(internal::Hub* adopted) noexcept : Base(adopted) {}
};

namespace internal {

template <typename T>
MailboxReceive<T> receiving(Lookup /*tag*/, const SharedReceiver<T>& receiver) {
  return MailboxReceive<T>(Access::side(receiver));
}

template <typename T>
MailboxReceive<T> receiving(Lookup tag, const MpscReceiver<T>& receiver) {
  return receiving(tag, Access::half<const SharedReceiver<T>>(receiver));
}

}  // namespace internal
}  // namespace parley

// size() is what waits now, and not the length of the stream.
template <typename T>
inline constexpr bool std::ranges::disable_sized_range<parley::SharedReceiver<T>> = true;
template <typename T>
inline constexpr bool std::ranges::disable_sized_range<parley::MpscReceiver<T>> = true;

#endif  // PARLEY_CHANNELS_SHARED_RECEIVER_H_
