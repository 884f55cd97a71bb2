// A receiver with a file descriptor, for a loop that is built on poll(2) or epoll(7). Linux only.
//
//   auto events = parley::make_pollable(std::move(rx)).value();
//   epoll_event interest = {.events = EPOLLIN | EPOLLET};
//   epoll_ctl(epoll, EPOLL_CTL_ADD, events.fd(), &interest);
//   // ... and whenever the descriptor is readable:
//   absl::StatusOr<Event> event;
//   while ((event = events.try_recv()).ok()) handle(*event);
//   if (!absl::IsUnavailable(event.status())) { /* the stream has ended */ }
//
// The descriptor is readable at first, and then until try_recv() returns kUnavailable. It becomes
// so again with the next message or the end. So a level-triggered loop may take any number of
// messages at a time, and an edge-triggered one must take all. While messages keep coming, neither
// side makes a system call.
//
// Roles: move-only, and used by one thread at a time. Do not close the descriptor.

#ifndef PARLEY_CHANNELS_POLLABLE_H_
#define PARLEY_CHANNELS_POLLABLE_H_

#ifdef _WIN32
#error "parley::Pollable needs POSIX descriptors, which Windows does not have"
#endif

#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/deferred.h"
#include "parley/channels/internal/direct.h"
#include "parley/channels/internal/doorbell.h"

namespace parley {

// Handle is the receiver of any kind of channel, or an Endpoint. In a rendezvous it counts as a
// waiting receiver from each kUnavailable on, and is served when no other waits.
template <internal::Receives Handle>
class Pollable {
 public:
  Pollable() = default;

  // -1 if this is connected to nothing. A forked child calls it again before it polls.
  int fd() const noexcept { return state_ != nullptr ? state_->bell.fd() : -1; }

  // An absl::StatusOr<T>, as the receiver's own.
  typename internal::Receiving<Handle>::Result try_recv() {
    if (state_ == nullptr) return internal::ended_handle_error("receiver");
    const internal::HoldJobs hold;
    if (!state_->doorbell->attempt()) return internal::unavailable();
    return state_->call->finish();
  }

  // Closes the descriptor and gives the receiver back.
  [[nodiscard]] Handle release() noexcept {
    const std::unique_ptr<State> state = std::move(state_);
    if (state == nullptr) return Handle();
    state->stop();
    return std::move(state->handle);
  }

  // Closes the descriptor and cancels the receiver.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept { release().cancel(reason); }

 private:
  template <internal::Receives H>
    requires std::is_object_v<H>
  friend absl::StatusOr<Pollable<H>> make_pollable(H&& receiver);

  struct State {
    ~State() { stop(); }
    void stop() noexcept {
      doorbell.reset();
      call.reset();
    }

    Handle handle;
    internal::Bell bell;
    std::optional<internal::Receiving<Handle>> call;
    std::optional<internal::Doorbell> doorbell;
  };

  std::unique_ptr<State> state_;
};

// Takes an rvalue. If the system has no descriptor to give, the receiver is left as it is.
template <internal::Receives Handle>
  requires std::is_object_v<Handle>
absl::StatusOr<Pollable<Handle>> make_pollable(Handle&& receiver) {
  static_assert(!internal::HasNoEvent<internal::Receiving<Handle>>,
                "parley: a Ticker has no thread that could make a descriptor readable. Use a timer "
                "of the event loop, such as a timerfd.");
  Pollable<Handle> pollable;
  auto& state = *(pollable.state_ = std::make_unique<typename Pollable<Handle>::State>());
  if (absl::Status status = state.bell.open(); !status.ok()) return status;
  state.handle = std::forward<Handle>(receiver);
  state.doorbell.emplace(state.call.emplace(receiving(internal::Lookup(), state.handle)),
                         state.bell);
  return pollable;
}

}  // namespace parley

#endif  // PARLEY_CHANNELS_POLLABLE_H_
