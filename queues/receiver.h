// The receiving side of a queue. See spsc_queue.h.

#ifndef PARLEY_QUEUES_RECEIVER_H_
#define PARLEY_QUEUES_RECEIVER_H_

#include <cstddef>
#include <iterator>
#include <optional>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/wait.h"
#include "parley/queues/internal/access.h"
#include "parley/queues/internal/spsc_slots.h"

namespace parley {

// T is Sendable. It may still be incomplete here, so that a message can hold its own kind of
// handle.
template <typename T>
class Receiver {
 public:
  class Iterator;

  // A receiver that is connected to nothing.
  Receiver() = default;

  Receiver(Receiver&& other) noexcept : side_(other.move_out()) {}

  Receiver& operator=(Receiver&& other) noexcept {
    const Receiver old(std::exchange(side_, other.move_out()));
    return *this;
  }

  // Cancels.
  ~Receiver() { leave(internal::Ending::Kind::kDestroyed); }

  // The next message. After the last one, kOutOfRange if the sender closed and kCancelled if it did
  // not, for ever. A call that runs out of `wait` loses nothing.
  PARLEY_ALWAYS_INLINE absl::StatusOr<T> recv(const Wait& wait = internal::forever()) {
    return take(&wait);
  }

  // As recv(), but kUnavailable instead of waiting.
  PARLEY_ALWAYS_INLINE absl::StatusOr<T> try_recv() { return take(nullptr); }

  // The next message, left in the queue. The pointer is valid until it is received or dropped.
  absl::StatusOr<T*> peek(const Wait& wait = internal::forever()) { return look(&wait); }
  absl::StatusOr<T*> try_peek() { return look(nullptr); }

  // Waits for one message, moves it and up to `most - 1` others that are waiting to `out`, and
  // returns how many. If `most` is 0 it returns 0 at once.
  //
  //   absl::StatusOr<std::size_t> n = rx.recv_batch(std::back_inserter(jobs), 64);
  template <std::output_iterator<T> Output>
  absl::StatusOr<std::size_t> recv_batch(Output out, std::size_t most,
                                         const Wait& wait = internal::forever()) {
    return take_some(std::move(out), most, &wait);
  }
  template <std::output_iterator<T> Output>
  absl::StatusOr<std::size_t> try_recv_batch(Output out, std::size_t most) {
    return take_some(std::move(out), most, nullptr);
  }

  // Receives until the stream ends; status() then says how. Leaving the loop early loses nothing.
  Iterator begin() { return Iterator(this); }
  std::default_sentinel_t end() const noexcept { return {}; }

  // OK only if the sender closed and everything has been received. kCancelled if it cancelled
  // instead, and kUnavailable while the end has not been reached; in a cancelled fiber, kAborted.
  absl::Status status() const {
    internal::SpscCore* core = side_.core();
    if (core == nullptr) return ended();
    if (core->poll() != internal::Tag::kCancel) return internal::not_ended_yet();
    core->lodgers().remind();
    return core->sender_ending().closed() ? absl::OkStatus() : core->sender_ending().status();
  }

  // How many messages wait. They are counted now, so that sending and receiving need not.
  std::size_t size() const noexcept { return side_.core() != nullptr ? side_.core()->size() : 0; }

  // The most messages that the queue holds; nullopt if it is unbounded.
  std::optional<std::size_t> capacity() const noexcept { return side_.capacity(); }

  // Waits until the sender has ended, and then returns kOutOfRange or kCancelled. Its messages
  // stay.
  absl::Status wait_sender_gone(const Wait& wait = internal::forever()) {
    return side_.core() != nullptr ? side_.core()->await_sender_gone(wait) : ended();
  }

  // Destroys the buffered messages now. Later sends return kCancelled with the reason. Only the
  // first call has an effect.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    leave(internal::Ending::Kind::kCancelled, reason);
  }

  // Misuse ends up in these, to be told what is wrong.
  Receiver(const Receiver&) PARLEY_REFUSED(
      "a Receiver cannot be copied. Use std::move, as in [x = std::move(x)]() mutable {}. For "
      "several receivers, use make_mpmc().");

 private:
  friend struct internal::Access;

  explicit Receiver(internal::QueueSide side) noexcept : side_(side) {}

  void leave(internal::Ending::Kind kind, const absl::Status& reason = absl::OkStatus()) noexcept {
    internal::end_sides({}, side_.take(), kind, reason);
  }

  internal::QueueSide move_out() noexcept {
    const internal::QueueSide side = side_.take();
    if (internal::SpscCore* core = side.core()) {
      core->occupant().check_movable();
      core->lodgers().evict();
    }
    return side;
  }

  static absl::Status ended() { return internal::ended_handle_error("receiver"); }

  PARLEY_ALWAYS_INLINE absl::StatusOr<T> take(const Wait* wait) {
    internal::SpscCore* core = side_.unbounded;
    if (core == nullptr) [[unlikely]] {
      return take_bounded(side_.bounded, wait);
    }
    if (!core->has_message()) [[unlikely]] {
      if (absl::Status status = core->await_message(wait); !status.ok()) return status;
    }
    return internal::SpscSlots<T>::pop(*core);
  }

  PARLEY_NOINLINE static absl::StatusOr<T> take_bounded(internal::Credit* credit,
                                                        const Wait* wait) {
    if (credit == nullptr) return ended();
    if (!credit->queue->has_message()) {
      if (absl::Status status = credit->queue->await_message(wait); !status.ok()) return status;
    }
    return pop_bounded(*credit);
  }

  // A function of its own, so that the result is built in place however large it is.
  static absl::StatusOr<T> pop_bounded(internal::Credit& credit) {
    absl::StatusOr<T> result = internal::SpscSlots<T>::pop(*credit.queue);
    credit.received(1);
    return result;
  }

  absl::StatusOr<T*> look(const Wait* wait) {
    internal::SpscCore* core = side_.core();
    if (core == nullptr) return ended();
    if (absl::Status status = core->await_message(wait); !status.ok()) return status;
    return std::addressof(internal::SpscSlots<T>::peek(*core));
  }

  template <typename Output>
  absl::StatusOr<std::size_t> take_some(Output out, std::size_t most, const Wait* wait) {
    internal::SpscCore* core = side_.core();
    if (core == nullptr) return ended();
    if (most == 0) return 0;
    internal::Credit* credit = side_.bounded;  // Another fiber may move the receiver meanwhile.
    if (absl::Status status = core->await_message(wait); !status.ok()) return status;
    std::size_t count = 0;
    const absl::Cleanup make_room = [&] {
      if (credit != nullptr) credit->received(count);
    };
    internal::SpscSlots<T>::pop_some(*core, std::move(out), most, count);
    return count;
  }

  internal::QueueSide side_;
};

// A message leaves the queue only when it is dereferenced or stepped over, so adaptors that stop
// early, such as std::views::take, neither lose one nor wait for one too many.
template <typename T>
class Receiver<T>::Iterator {
 public:
  using value_type = T;
  using difference_type = std::ptrdiff_t;
  using OwnsItsMessage = void;

  Iterator(Iterator&&) noexcept(std::is_nothrow_move_constructible_v<T>) = default;

  // Written out because T need not be assignable.
  Iterator& operator=(Iterator&& other) noexcept(std::is_nothrow_move_constructible_v<T>) {
    if (this == &other) return *this;
    receiver_ = other.receiver_;
    current_.reset();
    if (other.current_.has_value()) current_.emplace(std::move(*other.current_));
    return *this;
  }

  T& operator*() const {
    if (!current_.has_value() && *this != std::default_sentinel) {
      const internal::QueueSide side = receiver_->side_;
      internal::SpscSlots<T>::pop_into(*side.core(), current_);
      if (side.bounded != nullptr) side.bounded->received(1);
    }
    return current_.value();
  }

  Iterator& operator++() {
    if (*this != std::default_sentinel) static_cast<void>(**this);
    current_.reset();
    return *this;
  }
  void operator++(int) { ++*this; }

  bool operator==(std::default_sentinel_t /*end*/) const {
    if (current_.has_value()) return false;
    internal::SpscCore* core = receiver_->side_.core();
    if (core == nullptr) return true;
    if (core->has_message()) return false;
    return !core->await_message(&internal::forever()).ok();
  }

 private:
  friend class Receiver;

  explicit Iterator(Receiver* receiver) : receiver_(receiver) {}

  Receiver* receiver_;
  mutable std::optional<T> current_;
};

}  // namespace parley

// size() is what waits now, and not the length of the stream.
template <typename T>
inline constexpr bool std::ranges::disable_sized_range<parley::Receiver<T>> = true;

#endif  // PARLEY_QUEUES_RECEIVER_H_
