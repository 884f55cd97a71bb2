// Queues, endpoints and one-shots as Selectables.

#ifndef PARLEY_CHANNELS_INTERNAL_DIRECT_H_
#define PARLEY_CHANNELS_INTERNAL_DIRECT_H_

#include <concepts>
#include <memory>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/channels/channel.h"
#include "parley/channels/internal/selectable.h"
#include "parley/channels/oneshot.h"

namespace parley::internal {

template <typename T>
class QueueReceive final : public WhenReady {
 public:
  using Result = absl::StatusOr<T>;

  explicit QueueReceive(Receiver<T>& receiver) noexcept : receiver_(&receiver) {}
  Result finish() { return receiver_->try_recv(); }
  Subject subject() const noexcept override { return {receiver_}; }

  // If so, finish() needs no attempt.
  bool is_plainly_ready() const noexcept {
    const SpscCore* core = Access::side(*receiver_).core();
    return core != nullptr && core->has_message();
  }

  void occupy(const void* waiter) noexcept override {
    WhenReady::occupy(waiter);
    Access::side(*receiver_).core()->occupant().pin();
  }

 private:
  WaitSource* source() override { return Access::side(*receiver_).core(); }

  Receiver<T>* receiver_;
};

template <typename Handle, typename U>
class QueueSend final : public WhenReady {
 public:
  using Result = absl::Status;

  QueueSend(Handle& handle, const QueueSide& side, U&& message) noexcept
      : handle_(&handle), side_(&side), message_(std::addressof(message)) {}
  Result finish() { return handle_->try_send(std::forward<U>(*message_)); }
  Subject subject() const noexcept override { return {side_}; }

  void occupy(const void* waiter) noexcept override {
    WhenReady::occupy(waiter);
    side_->bounded->occupant().pin();
  }

 private:
  WaitSource* source() override { return side_->bounded; }

  Handle* handle_;
  const QueueSide* side_;
  std::remove_reference_t<U>* message_;
};

template <typename T>
QueueReceive<T> receiving(Lookup /*tag*/, Receiver<T>& receiver) {
  return QueueReceive<T>(receiver);
}

template <typename Out, typename In>
QueueReceive<In> receiving(Lookup /*tag*/, Endpoint<Out, In>& endpoint) {
  return QueueReceive<In>(Access::half<Receiver<In>>(endpoint));
}

template <typename T, std::convertible_to<T> U>
QueueSend<Sender<T>, U> sending(Lookup /*tag*/, Sender<T>& sender, U&& message) {
  return {sender, Access::side(sender), std::forward<U>(message)};
}

template <typename Out, typename In, std::convertible_to<Out> U>
QueueSend<Sender<Out>, U> sending(Lookup tag, Endpoint<Out, In>& endpoint, U&& message) {
  return sending(tag, Access::half<Sender<Out>>(endpoint), std::forward<U>(message));
}

template <typename T, std::convertible_to<T> U>
QueueSend<OneShotSender<T>, U> sending(Lookup /*tag*/, OneShotSender<T>& sender, U&& message) {
  return {sender, Access::side(Access::half<Sender<T>>(sender)), std::forward<U>(message)};
}

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_DIRECT_H_
