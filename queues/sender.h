// The sending side of a queue. See spsc_queue.h.

#ifndef PARLEY_QUEUES_SENDER_H_
#define PARLEY_QUEUES_SENDER_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <optional>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/wait.h"
#include "parley/queues/internal/access.h"
#include "parley/queues/internal/batch.h"
#include "parley/queues/internal/spsc_slots.h"
#include "parley/queues/internal/unopened.h"

namespace parley {

// T is Sendable. It may still be incomplete here, so that a message can hold its own kind of
// handle.
template <typename T>
class Sender {
 public:
  // A sender that is connected to nothing.
  Sender() = default;

  Sender(Sender&& other) noexcept : side_(other.move_out()) {}

  Sender& operator=(Sender&& other) noexcept {
    const Sender old(std::exchange(side_, other.move_out()));
    return *this;
  }

  // Cancels the stream, unless it was closed.
  ~Sender() {
    internal::Batch::note_end_of(this);
    leave(internal::Ending::Kind::kDestroyed);
  }

  // Waits while a bounded queue is full. Returns kCancelled, and destroys the message, if the
  // receiver has gone. OK means that it had not gone yet. Any other result leaves the argument
  // alone.
  PARLEY_ALWAYS_INLINE absl::Status send(T&& message, const Wait& wait = internal::forever()) {
    return put(std::move(message), &wait);
  }
  PARLEY_ALWAYS_INLINE absl::Status send(const T& message, const Wait& wait = internal::forever())
    requires std::copy_constructible<T>
  {
    return put(message, &wait);
  }

  // As send(), but kUnavailable instead of waiting.
  absl::Status try_send(T&& message) { return put(std::move(message), nullptr); }
  absl::Status try_send(const T& message)
    requires std::copy_constructible<T>
  {
    return put(message, nullptr);
  }

  // Sends every element in order; from a contiguous range to an unbounded queue, faster than one by
  // one. An rvalue container is moved from; an lvalue or a view is copied. If `wait` runs out or a
  // copy throws, `*sent` elements have been sent and the others are untouched.
  //
  //   absl::Status copied = tx.send_batch(std::span(buffer, n));
  //   absl::Status moved = pointer_tx.send_batch(std::move(pointers));
  template <std::ranges::input_range Range>
    requires std::convertible_to<internal::BatchElement<Range>, T>
  absl::Status send_batch(Range&& messages, const Wait& wait = internal::forever(),
                          std::size_t* sent = nullptr) {
    std::size_t uncounted = 0;
    std::size_t& count = (sent != nullptr ? *sent : uncounted) = 0;
    if (side_.core() == nullptr) return ended();
    if constexpr (std::ranges::contiguous_range<Range> && std::ranges::sized_range<Range>) {
      if (side_.unbounded != nullptr) return put_all<Range>(messages, count);
    }
    return internal::send_one_by_one<T, Range>(this, messages, wait, count,
                                               [this]<typename U>(U&& message, const Wait& whole) {
                                                 return this->put(std::forward<U>(message), &whole);
                                               });
  }

  // The most messages that the queue holds; nullopt if it is unbounded.
  std::optional<std::size_t> capacity() const noexcept { return side_.capacity(); }

  // How many sends in a row would not wait. SIZE_MAX if the queue is unbounded.
  std::size_t room() const noexcept {
    if (side_.bounded != nullptr) return side_.bounded->room();
    return side_.unbounded != nullptr ? SIZE_MAX : 0;
  }

  // Waits until the receiver has gone, and then returns kCancelled with its reason.
  absl::Status wait_receiver_gone(const Wait& wait = internal::forever()) {
    return side_.core() != nullptr ? side_.core()->await_receiver_gone(wait) : ended();
  }

  // Completes the stream. The receiver gets what was sent, and then kOutOfRange.
  void close() noexcept { leave(internal::Ending::Kind::kClosed); }

  // Abandons the stream. The receiver gets what was sent, and then kCancelled with the reason.
  // Only the first close() or cancel() has an effect.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    leave(internal::Ending::Kind::kCancelled, reason);
  }

  // Misuse ends up in these, to be told what is wrong.
  PARLEY_EXPLAIN_UNOPENED(Sender);
  Sender(const Sender&) PARLEY_REFUSED(
      "a Sender cannot be copied. Use std::move, as in [x = std::move(x)]() mutable {}. For "
      "several senders, use make_mpsc().");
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

 private:
  friend struct internal::Access;

  explicit Sender(internal::QueueSide side) noexcept : side_(side) {}

  internal::QueueSide move_out() noexcept {
    const internal::QueueSide side = side_.take();
    if (side.bounded != nullptr) {
      side.bounded->occupant().check_movable();
      side.bounded->lodgers().evict();
    }
    return side;
  }

  void leave(internal::Ending::Kind kind, const absl::Status& reason = absl::OkStatus()) noexcept {
    internal::end_sides(side_.take(), {}, kind, reason);
  }

  static absl::Status ended() { return internal::ended_handle_error("sender"); }

  template <typename U>
  PARLEY_ALWAYS_INLINE absl::Status put(U&& message, const Wait* wait) {
    if (side_.unbounded != nullptr) [[likely]] {
      if (internal::SpscSlots<T>::push(*side_.unbounded, std::forward<U>(message))) [[likely]] {
        return absl::OkStatus();
      }
    } else if (side_.bounded != nullptr) {
      if (!side_.bounded->has_room())
        return put_later(*side_.bounded, std::forward<U>(message), wait);
      if (put_bounded(*side_.bounded, std::forward<U>(message))) return absl::OkStatus();
    }
    return failure(side_);
  }

  template <typename U>
  PARLEY_NOINLINE static bool put_bounded(internal::Credit& credit, U&& message) {
    credit.spend();
    absl::Cleanup if_it_throws = [&] { credit.refund(); };
    const bool delivered = internal::SpscSlots<T>::push(*credit.queue, std::forward<U>(message));
    std::move(if_it_throws).Cancel();
    return delivered;
  }

  // Static, since another fiber may move the sender during the wait.
  template <typename U>
  PARLEY_NOINLINE static absl::Status put_later(internal::Credit& credit, U&& message,
                                                const Wait* wait) {
    if (absl::Status status = credit.await_room(wait); !status.ok()) return status;
    internal::SpscCore& core = *credit.queue;
    const internal::SpscCore::Keep keep(core);
    return put_bounded(credit, std::forward<U>(message)) ? absl::OkStatus()
                                                         : core.receiver_ending()->status();
  }

  template <typename Range>
  absl::Status put_all(std::remove_reference_t<Range>& messages, std::size_t& sent) {
    const internal::HoldJobs hold;  // A coroutine that this wakes may end this sender.
    auto next = std::ranges::begin(messages);
    const auto total = static_cast<std::size_t>(std::ranges::size(messages));
    std::size_t left = total;
    const absl::Cleanup count = [&] { sent = total - left; };
    while (left > 0) {
      if (!internal::SpscSlots<T>::template push_some<internal::BatchElement<Range>>(
              *side_.unbounded, next, left)) {
        absl::Status status = failure(side_);
        internal::drop_rest<T, Range>(messages, next);
        return status;
      }
    }
    return absl::OkStatus();
  }

  // The destructor of a dropped message may have ended this sender.
  PARLEY_NOINLINE static absl::Status failure(internal::QueueSide side) {
    const internal::SpscCore* core = side.core();
    const internal::Ending* ending = core != nullptr ? core->receiver_ending() : nullptr;
    return ending != nullptr ? ending->status() : ended();
  }

  internal::QueueSide side_;
};

namespace internal {

template <typename T>
inline constexpr bool kIsFirstEnd<Sender<T>> = true;

}  // namespace internal
}  // namespace parley

#endif  // PARLEY_QUEUES_SENDER_H_
