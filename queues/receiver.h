// The receiving side of a queue. See spsc_queue.h.

#ifndef PARLEY_QUEUES_RECEIVER_H_
#define PARLEY_QUEUES_RECEIVER_H_

#include <cstddef>
#include <iterator>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/ending.h"
#include "parley/base/wait.h"
#include "parley/queues/internal/access.h"
#include "parley/queues/internal/spsc_slots.h"

namespace parley {

// T is a Message. It may still be incomplete here, so that a message can hold its own kind of
// handle.
template <typename T>
class Receiver {
 public:
  class Iterator;

  // A receiver that is connected to nothing.
  Receiver() = default;

  Receiver(Receiver&& other) noexcept : core_(internal::Access::release(other)) {}

  Receiver& operator=(Receiver&& other) noexcept {
    const Receiver old(std::exchange(core_, internal::Access::release(other)));
    return *this;
  }

  // Cancels.
  ~Receiver() { leave(internal::Ending::Kind::kDestroyed); }

  // The next message. After the last one, kOutOfRange if the sender closed and kCancelled if it did
  // not, for ever. A call that runs out of `wait` loses nothing.
  [[gnu::always_inline]] absl::StatusOr<T> recv(const Wait& wait = internal::forever()) {
    return take(&wait);
  }

  // As recv(), but kUnavailable instead of waiting.
  [[gnu::always_inline]] absl::StatusOr<T> try_recv() { return take(nullptr); }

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
  // instead, and kUnavailable while the end has not been reached.
  absl::Status status() const {
    if (core_ == nullptr) return ended();
    if (core_->poll() != internal::Tag::kCancel) return internal::unavailable();
    return core_->sender_ending().closed() ? absl::OkStatus() : core_->sender_ending().status();
  }

  // Destroys the buffered messages now. Later sends return kCancelled with the reason. Only the
  // first call has an effect.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    leave(internal::Ending::Kind::kCancelled, reason);
  }

 private:
  friend struct internal::Access;

  explicit Receiver(internal::SpscCore* core) noexcept : core_(core) {}

  void leave(internal::Ending::Kind kind, const absl::Status& reason = absl::OkStatus()) noexcept {
    internal::end_sides(nullptr, std::exchange(core_, nullptr), kind, reason);
  }

  static absl::Status ended() { return internal::ended_handle_error("receiver"); }

  [[gnu::always_inline]] absl::StatusOr<T> take(const Wait* wait) {
    internal::SpscCore* core = core_;
    if (core == nullptr) [[unlikely]] {
      return ended();
    }
    if (!core->has_message()) [[unlikely]] {
      if (absl::Status status = core->await_message(wait); !status.ok()) return status;
    }
    return internal::SpscSlots<T>::pop(*core);
  }

  absl::StatusOr<T*> look(const Wait* wait) {
    if (core_ == nullptr) return ended();
    if (absl::Status status = core_->await_message(wait); !status.ok()) return status;
    return std::addressof(internal::SpscSlots<T>::peek(*core_));
  }

  template <typename Output>
  absl::StatusOr<std::size_t> take_some(Output out, std::size_t most, const Wait* wait) {
    if (core_ == nullptr) return ended();
    if (most == 0) return 0;
    if (absl::Status status = core_->await_message(wait); !status.ok()) return status;
    return internal::SpscSlots<T>::pop_some(*core_, std::move(out), most);
  }

  internal::SpscCore* core_ = nullptr;
};

// A message leaves the queue only when it is dereferenced or stepped over, so adaptors that stop
// early, such as std::views::take, neither lose one nor wait for one too many.
template <typename T>
class Receiver<T>::Iterator {
 public:
  using value_type = T;
  using difference_type = std::ptrdiff_t;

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
      internal::SpscSlots<T>::pop_into(*receiver_->core_, current_);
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
    internal::SpscCore* core = receiver_->core_;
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

#endif  // PARLEY_QUEUES_RECEIVER_H_
