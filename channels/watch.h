// A value that many can read, and wait for changes of: a configuration, a state, a progress figure.
//
//   auto [tx, rx] = parley::make_watch<Config>(load());
//   absl::Status changed = tx.update([](Config& config) { ++config.size; });
//   tx.close();
//
//   handle(rx.get().value());                  // the value now
//   for (Config& config : rx) handle(config);  // and the latest after each change
//
// A receiver that is slow skips values, and holds nobody back. It never misses the last one. A new
// receiver has seen the value that it starts with, and a send counts as a change even if the value
// is equal.
//
// Readers get copies, and several may copy one value at the same time. For a large one, watch a
// std::shared_ptr<const T>.
//
// Roles: senders are copyable. A receiver is move-only, and is used by one thread at a time.
// Progress: blocking. Calls take a short lock, under which no code of T's runs. Their cost does not
// depend on the number of receivers, except that a change wakes those that sleep.
// Memory: about 300 bytes and the value. An old value is destroyed once nobody is copying it, and
// the last with the last handle.
// Exceptions: if a copy, a move, an allocation or an update throws, the call has no effect.

#ifndef PARLEY_CHANNELS_WATCH_H_
#define PARLEY_CHANNELS_WATCH_H_

#include <concepts>
#include <cstddef>
#include <functional>
#include <iterator>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/access.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/status.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/fanout_calls.h"

namespace parley {

template <typename T>
class WatchReceiver {
 public:
  // A receiver that is connected to nothing.
  WatchReceiver() = default;
  WatchReceiver(WatchReceiver&&) noexcept = default;
  WatchReceiver& operator=(WatchReceiver&&) noexcept = default;

  // The latest value, also after the senders have gone. It does not count as seen, so recv() still
  // reports a change. Any thread may call it. It fails only if this handle has ended.
  absl::StatusOr<T> get() const { return internal::copy_latest<T>(side_.core(), "receiver"); }

  // The latest value, once there is one that this receiver has not seen. After the last, these
  // return kOutOfRange or kCancelled.
  absl::StatusOr<T> recv(const Wait& wait = internal::forever()) {
    return internal::receive_post<T>(side_, &wait);
  }
  absl::StatusOr<T> try_recv() { return internal::receive_post<T>(side_, nullptr); }

  // Receives to the end.
  internal::FanoutIterator<T> begin() { return internal::FanoutIterator<T>(side_); }
  std::default_sentinel_t end() const noexcept { return {}; }

  // OK only if every sender closed and the last value has been seen. kCancelled if one did not
  // close, and kUnavailable while the end has not been reached; in a cancelled fiber, kAborted.
  absl::Status status() const { return side_.status(); }

  // Another receiver, which has seen the latest value.
  [[nodiscard]] WatchReceiver subscribe() const noexcept {
    return WatchReceiver(internal::Subscriber(side_.core()));
  }

  // Waits until the last sender has ended, and then returns kOutOfRange or kCancelled.
  absl::Status wait_sender_gone(const Wait& wait = internal::forever()) {
    return side_.wait_sender_gone(wait);
  }

  // Ends this handle.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    side_.leave(internal::Ending::Kind::kCancelled, reason);
  }

  // Misuse ends up in these, to be told what is wrong.
  WatchReceiver(const WatchReceiver&) PARLEY_REFUSED(
      "a WatchReceiver cannot be copied. Use std::move, or subscribe() for another.");

 private:
  friend struct internal::Access;

  explicit WatchReceiver(internal::Subscriber side) noexcept : side_(std::move(side)) {}

  friend internal::FanoutReceive<T> receiving(internal::Lookup /*tag*/, WatchReceiver& self) {
    return internal::FanoutReceive<T>(self.side_);
  }

  internal::Subscriber side_;
};

// A copy is one more sender. Each must be closed: one that is destroyed or assigned over has
// abandoned the watch. The const calls are thread-safe.
//
// While there is no receiver, a send or an update returns kCancelled, with the first reason that
// any gave. The value changes all the same, for get() and for those that subscribe later.
template <typename T>
class WatchSender {
 public:
  // A sender that is connected to nothing.
  WatchSender() = default;

  // Replaces the value. It never waits.
  absl::Status send(T&& value) const { return put(std::move(value)); }
  absl::Status send(const T& value) const { return put(value); }

  // Calls `change` once, with a T& to a copy of the latest value, and makes that the value. If
  // `change` returns a bool, false leaves the watch as it was and wakes nobody.
  //
  // Updates wait for each other, so none is lost. `change` may block, and readers and
  // sends go on meanwhile. Such a send counts as the later, and so its value stays. An update from
  // inside `change` returns kFailedPrecondition.
  template <typename Change>
  absl::Status update(Change&& change, const Wait& wait = internal::forever()) const {
    return apply(change, &wait);
  }
  template <typename Change>
  absl::Status try_update(Change&& change) const {
    return apply(change, nullptr);
  }

  // The latest value. It fails only if this handle has ended.
  absl::StatusOr<T> get() const { return internal::copy_latest<T>(side_.core(), "sender"); }

  // A new receiver, which has seen the latest value. That of a sender that has ended is connected
  // to nothing.
  [[nodiscard]] WatchReceiver<T> subscribe() const noexcept {
    return internal::Access::adopt<WatchReceiver<T>>(internal::Subscriber(side_.core()));
  }

  // A snapshot, which other threads may outdate at once.
  std::size_t subscribers() const noexcept { return side_.subscribers(); }

  // Waits until there is no receiver, and then returns kCancelled with the first reason.
  absl::Status wait_receiver_gone(const Wait& wait = internal::forever()) const {
    return side_.wait_receiver_gone(wait);
  }

  // These end this handle. After the last has ended and the last value has been seen, receivers get
  // kOutOfRange if all closed, and otherwise kCancelled with the first reason that was given.
  void close() noexcept { side_.leave(internal::Ending::Kind::kClosed, absl::OkStatus()); }
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    side_.leave(internal::Ending::Kind::kCancelled, reason);
  }

  // Misuse ends up in these, to be told what is wrong.
  auto send(...) const PARLEY_REFUSED(
      "send() takes a value that converts to the T of its watch. It never waits, so it takes no "
      "Wait.");

 private:
  friend struct internal::Access;

  explicit WatchSender(internal::Publisher side) noexcept : side_(std::move(side)) {}

  template <typename U>
  absl::Status put(U&& value) const {
    return internal::FanoutSend<T, U>(side_, std::forward<U>(value)).complete(nullptr);
  }

  template <typename Change>
  absl::Status apply(Change& change, const Wait* wait) const {
    constexpr bool kFits = internal::Changes<Change, T>;
    static_assert(kFits,
                  "parley::WatchSender: the function must take T& and change it. It returns "
                  "nothing, or a bool that says whether it did.");
    using Post = internal::PostOf<T>;
    const auto make_next = [&](internal::Post& latest, internal::PostRef& next) {
      next = Post::make(std::as_const(Post::message(latest)));
      if constexpr (!kFits) {
        return false;
      } else if constexpr (std::is_void_v<std::invoke_result_t<Change&, T&>>) {
        std::invoke(change, Post::message(*next));
        return true;
      } else {
        return std::invoke(change, Post::message(*next));
      }
    };
    return side_.update(make_next, wait);
  }

  internal::Publisher side_;
};

// A sender and a first receiver, which has seen `first`.
template <internal::Copied T>
// NOLINTNEXTLINE(performance-unnecessary-value-param): it is moved.
[[nodiscard]] std::pair<WatchSender<T>, WatchReceiver<T>> make_watch(T first) {
  auto sender = internal::Access::adopt<WatchSender<T>>(internal::Publisher(
      internal::Fanout::Mode::kWatch, 1, internal::PostOf<T>::make(std::move(first))));
  WatchReceiver<T> receiver = sender.subscribe();
  return {std::move(sender), std::move(receiver)};
}

// Misuse ends up here, to be told what is wrong.
template <typename T>
  requires(!internal::Copied<T>)
auto make_watch(T /*first*/) {
  return internal::refuse_uncopied<T>();
}
template <typename T>
std::pair<WatchSender<T>, WatchReceiver<T>> make_watch()
    PARLEY_REFUSED("a watch always has a value. Write make_watch<T>(first).");

namespace internal {

template <typename T, std::convertible_to<T> U>
FanoutSend<T, U> sending(Lookup /*tag*/, const WatchSender<T>& sender, U&& value) {
  return {Access::side(sender), std::forward<U>(value)};
}

}  // namespace internal
}  // namespace parley

#endif  // PARLEY_CHANNELS_WATCH_H_
