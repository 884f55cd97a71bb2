// The sending side of a queue. See spsc_queue.h.

#ifndef PARLEY_QUEUES_SENDER_H_
#define PARLEY_QUEUES_SENDER_H_

#include <concepts>
#include <cstddef>
#include <iterator>
#include <ranges>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/ending.h"
#include "parley/queues/internal/access.h"
#include "parley/queues/internal/batch.h"
#include "parley/queues/internal/spsc_slots.h"

namespace parley {

// T is a Message. It may still be incomplete here, so that a message can hold its own kind of
// handle.
template <typename T>
class Sender {
 public:
  // A sender that is connected to nothing.
  Sender() = default;

  Sender(Sender&& other) noexcept : core_(internal::Access::release(other)) {}

  Sender& operator=(Sender&& other) noexcept {
    const Sender old(std::exchange(core_, internal::Access::release(other)));
    return *this;
  }

  // Cancels the stream, unless it was closed.
  ~Sender() { leave(internal::Ending::Kind::kDestroyed); }

  // Returns kCancelled, and destroys the message, if the receiver has gone. OK means that it had
  // not gone yet. Returns kFailedPrecondition, and leaves the argument alone, if this sender has
  // ended.
  [[gnu::always_inline]] absl::Status send(T&& message) { return put(std::move(message)); }
  [[gnu::always_inline]] absl::Status send(const T& message)
    requires std::copy_constructible<T>
  {
    return put(message);
  }

  // The same as send(), because this queue is never full.
  absl::Status try_send(T&& message) { return put(std::move(message)); }
  absl::Status try_send(const T& message)
    requires std::copy_constructible<T>
  {
    return put(message);
  }

  // Sends every element in order; from a contiguous range, faster than one by one. An rvalue
  // container is moved from and consumed; an lvalue or a view is copied. If a copy throws, the
  // earlier elements have been sent.
  //
  //   tx.send_batch(std::span(buffer, n));
  //   tx.send_batch(std::move(pointers));
  template <std::ranges::input_range Range>
    requires std::convertible_to<internal::BatchElement<Range>, T>
  absl::Status send_batch(Range&& messages) {
    if (core_ == nullptr) return internal::ended_handle_error("sender");
    using Element = internal::BatchElement<Range>;
    auto next = std::ranges::begin(messages);
    absl::Status status;
    if constexpr (std::ranges::contiguous_range<Range> && std::ranges::sized_range<Range>) {
      auto count = static_cast<std::size_t>(std::ranges::size(messages));
      while (count > 0 && status.ok()) {
        if (!internal::SpscSlots<T>::template push_some<Element>(*core_, next, count)) {
          status = failure(core_);
        }
      }
    } else {
      // Reading the range may block, so each message is announced at once.
      while (status.ok() && next != std::ranges::end(messages)) {
        status = put(static_cast<Element>(*next));
        if (status.ok() || std::ranges::forward_range<Range>) ++next;
      }
    }
    if constexpr (internal::OwnedBatch<Range> && std::ranges::forward_range<Range>) {
      for (; next != std::ranges::end(messages); ++next) {
        internal::drop_argument<T>(static_cast<Element>(*next));
      }
    }
    return status;
  }

  // Completes the stream. The receiver gets what was sent, and then kOutOfRange.
  void close() noexcept { leave(internal::Ending::Kind::kClosed); }

  // Abandons the stream. The receiver gets what was sent, and then kCancelled with the reason.
  // Only the first close() or cancel() has an effect.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    leave(internal::Ending::Kind::kCancelled, reason);
  }

 private:
  friend struct internal::Access;

  explicit Sender(internal::SpscCore* core) noexcept : core_(core) {}

  void leave(internal::Ending::Kind kind, const absl::Status& reason = absl::OkStatus()) noexcept {
    internal::end_sides(std::exchange(core_, nullptr), nullptr, kind, reason);
  }

  template <typename U>
  [[gnu::always_inline]] absl::Status put(U&& message) {
    if (core_ != nullptr && internal::SpscSlots<T>::push(*core_, std::forward<U>(message)))
        [[likely]] {
      return absl::OkStatus();
    }
    return failure(core_);
  }

  // The destructor of a dropped message may have ended this sender.
  [[gnu::noinline]] static absl::Status failure(const internal::SpscCore* core) {
    const internal::Ending* ending = core != nullptr ? core->receiver_ending() : nullptr;
    return ending != nullptr ? ending->status() : internal::ended_handle_error("sender");
  }

  internal::SpscCore* core_ = nullptr;
};

}  // namespace parley

#endif  // PARLEY_QUEUES_SENDER_H_
