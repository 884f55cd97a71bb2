// A two-way channel between two threads, made of two queues.
//
//   auto [client, server] = parley::make_channel<int, std::string>();
//   std::jthread worker([server = std::move(server)]() mutable {
//     for (int n : server) server.send(std::to_string(n)).IgnoreError();
//     if (server.status().ok()) server.close();
//   });
//   client.send(42).IgnoreError();
//   client.close();  // no more requests; the replies still arrive
//   for (std::string& reply : client) std::cout << reply << '\n';
//
// Roles: an Endpoint is move-only and is used by one thread, fiber or coroutine at a time. To send
// from one thread and receive in another, split() it. Progress, ordering and memory: as in
// spsc_queue.h, for each direction.

#ifndef PARLEY_CHANNELS_CHANNEL_H_
#define PARLEY_CHANNELS_CHANNEL_H_

#include <concepts>
#include <cstddef>
#include <tuple>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/misuse.h"
#include "parley/queues/internal/access.h"
#include "parley/queues/internal/unopened.h"
#include "parley/queues/spsc_queue.h"

namespace parley {

// Sends Out and receives In. It has the calls of a Sender, whose T is Out, and of a Receiver, whose
// T is In.
template <typename Out, typename In = Out>
class Endpoint : private Sender<Out>, private Receiver<In> {
 public:
  // An endpoint that is connected to nothing.
  Endpoint() = default;

  // The reverse of split().
  Endpoint(Sender<Out> sender, Receiver<In> receiver) noexcept
      : Sender<Out>(std::move(sender)), Receiver<In>(std::move(receiver)) {}

  Endpoint(Endpoint&&) noexcept = default;

  Endpoint& operator=(Endpoint&& other) noexcept {
    Endpoint incoming(std::move(other));
    std::swap(out(), incoming.out());
    std::swap(in(), incoming.in());
    return *this;
  }

  // Cancels whatever was not closed.
  ~Endpoint() { leave(internal::Ending::Kind::kDestroyed, absl::OkStatus()); }

  using Sender<Out>::send;
  using Sender<Out>::try_send;
  using Sender<Out>::send_batch;
  using Sender<Out>::capacity;
  using Sender<Out>::room;
  using Sender<Out>::wait_receiver_gone;

  using Receiver<In>::recv;
  using Receiver<In>::try_recv;
  using Receiver<In>::peek;
  using Receiver<In>::try_peek;
  using Receiver<In>::recv_batch;
  using Receiver<In>::try_recv_batch;
  using Receiver<In>::begin;
  using Receiver<In>::end;
  using Receiver<In>::status;
  using Receiver<In>::size;
  using Receiver<In>::wait_sender_gone;

  // Ends the sending side only.
  using Sender<Out>::close;

  // Ends both sides. A sending side that was closed stays closed.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    leave(internal::Ending::Kind::kCancelled, reason);
  }

  // The two directions as handles of their own, which end independently.
  //
  //   auto [tx, rx] = std::move(endpoint).split();
  [[nodiscard]] std::pair<Sender<Out>, Receiver<In>> split() && noexcept {
    return {std::move(out()), std::move(in())};
  }

  // Misuse ends up in these, to be told what is wrong.
  PARLEY_EXPLAIN_UNOPENED(Endpoint);
  Endpoint(const Endpoint&) PARLEY_REFUSED(
      "an Endpoint cannot be copied. Use std::move, as in [x = std::move(x)]() mutable {}.");

 private:
  friend struct internal::Access;

  Sender<Out>& out() noexcept { return *this; }
  Receiver<In>& in() noexcept { return *this; }

  void leave(internal::Ending::Kind kind, const absl::Status& reason) noexcept {
    internal::end_sides(internal::Access::release(out()), internal::Access::release(in()), kind,
                        reason);
  }
};

template <Sendable Out, Sendable In = Out>
[[nodiscard]] std::pair<Endpoint<Out, In>, Endpoint<In, Out>> make_channel(
    QueueOptions options = {}) {
  auto [out_tx, out_rx] = make_queue<Out>(options);
  auto [in_tx, in_rx] = make_queue<In>(options);
  return {std::piecewise_construct, std::forward_as_tuple(std::move(out_tx), std::move(in_rx)),
          std::forward_as_tuple(std::move(in_tx), std::move(out_rx))};
}

// Each direction holds exactly `capacity` messages; see make_bounded_queue(). Two ends that both
// send to a full channel wait for each other.
template <Sendable Out, Sendable In = Out>
absl::StatusOr<std::pair<Endpoint<Out, In>, Endpoint<In, Out>>> make_bounded_channel(
    std::size_t capacity, QueueOptions options = {}) {
  auto out = make_bounded_queue<Out>(capacity, options);
  if (!out.ok()) return out.status();
  auto in = make_bounded_queue<In>(capacity, options);
  if (!in.ok()) return in.status();
  return std::pair(Endpoint<Out, In>(std::move(out->first), std::move(in->second)),
                   Endpoint<In, Out>(std::move(in->first), std::move(out->second)));
}

// Misuse ends up in these, to be told what is wrong.
template <typename Out, typename In = Out>
  requires(!Sendable<Out> || !Sendable<In>)
auto make_channel(QueueOptions /*options*/ = {}) {
  internal::explain_message<Out>();
  internal::explain_message<In>();
  return std::pair<int, int>();
}
template <typename Out, typename In = Out, std::integral Capacity>
std::pair<Endpoint<Out, In>, Endpoint<In, Out>> make_channel(Capacity) PARLEY_REFUSED(
    "make_channel() takes no capacity. Write make_bounded_channel<T>(capacity).value().");

namespace internal {

template <typename Out, typename In>
inline constexpr bool kIsFirstEnd<Endpoint<Out, In>> = true;

}  // namespace internal
}  // namespace parley

// size() is what waits now, and not the length of the stream.
template <typename Out, typename In>
inline constexpr bool std::ranges::disable_sized_range<parley::Endpoint<Out, In>> = true;

#endif  // PARLEY_CHANNELS_CHANNEL_H_
