// The typed half of a broadcast or a watch: its messages, and the calls that copy them.

#ifndef PARLEY_CHANNELS_INTERNAL_FANOUT_CALLS_H_
#define PARLEY_CHANNELS_INTERNAL_FANOUT_CALLS_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/in_place.h"
#include "parley/channels/internal/fanout_handles.h"
#include "parley/queues/message.h"

namespace parley::internal {

template <typename T>
concept Copied = Sendable<T> && std::copy_constructible<T>;

// A function that takes a copy would change nothing.
template <typename F, typename T>
concept Changes = !std::invocable<F&, T> && (std::is_void_v<std::invoke_result_t<F&, T&>> ||
                                             std::same_as<std::invoke_result_t<F&, T&>, bool>);

// Stands for the two handles that could not be made.
template <typename T>
constexpr std::pair<int, int> refuse_uncopied() {
  static_assert(!Sendable<T>,
                "parley: every subscriber gets a copy, and this type cannot be copied. Send a "
                "std::shared_ptr<const T> instead.");
  return refuse_message<T>();
}

template <typename T>
class PostOf final : public Post {
 public:
  template <typename U>
  static PostRef make(U&& from) {
    return PostRef(new PostOf(std::in_place, std::forward<U>(from)));
  }
  static T& message(Post& post) noexcept { return static_cast<PostOf&>(post).message_; }

 private:
  template <typename U>
  PostOf(std::in_place_t /*tag*/, U&& from) : message_(std::forward<U>(from)) {}

  T message_;
};

// Calls `use` with the subscriber's next message, and a flag to set once it has its own. If it
// throws before that, the message is still next. The last to have it gets an rvalue.
template <typename T, typename Use>
decltype(auto) open_post(Subscriber& handle, Use use) {
  PostRef post = handle.take();
  bool used = false;
  const absl::Cleanup unless_used = [&] {
    if (!used) handle.put_back(std::move(post));
  };
  T& message = PostOf<T>::message(*post);
  if constexpr (std::is_nothrow_move_constructible_v<T>) {
    if (post->references.is_sole()) return use(std::move(message), used);
  }
  return use(std::as_const(message), used);
}

// For a subscriber that is ready.
template <typename T>
absl::StatusOr<T> receive_post(Subscriber& handle) {
  const HoldJobs hold;
  if (absl::Status status = handle.look(); !status.ok()) return status;
  // Without the return type clang would move the result, which ends the program if that throws.
  return open_post<T>(handle, []<typename U>(U&& message, bool& used) -> absl::StatusOr<T> {
    absl::StatusOr<T> result(kInPlace, std::forward<U>(message));
    used = true;
    return result;
  });
}

template <typename T>
absl::StatusOr<T> receive_post(Subscriber& handle, const Wait* wait) {
  if (absl::Status status = handle.await(wait); !status.ok()) return status;
  return receive_post<T>(handle);
}

template <typename T>
absl::StatusOr<T> copy_latest(const Ref<Fanout>& core, const char* handle) {
  if (!core) return ended_handle_error(handle);
  std::uint64_t position = 0;
  const PostRef post = core->latest(position);
  return absl::StatusOr<T>(kInPlace, std::as_const(PostOf<T>::message(*post)));
}

template <typename T>
class FanoutReceive final : public NewsWait {
 public:
  using Result = absl::StatusOr<T>;

  using NewsWait::NewsWait;
  Result finish() { return receive_post<T>(handle()); }
};

template <typename T, typename U>
class FanoutSend final : public PostWait {
 public:
  FanoutSend(const Publisher& handle, U&& message) noexcept
      : PostWait(handle), message_(std::addressof(message)) {}

 private:
  PostRef seal() override { return PostOf<T>::make(std::forward<U>(*message_)); }
  void refused() override { drop_argument<T>(std::forward<U>(*message_)); }

  std::remove_reference_t<U>* message_;
};

// A comparison only waits, and a message is taken when it is dereferenced or stepped over. So
// adaptors that stop early lose nothing.
template <typename T>
class FanoutIterator {
 public:
  using value_type = T;
  using difference_type = std::ptrdiff_t;
  using OwnsItsMessage = void;

  explicit FanoutIterator(Subscriber& handle) noexcept : handle_(&handle) {}
  FanoutIterator(FanoutIterator&&) = default;  // NOLINT(*-noexcept-move-*)
  FanoutIterator& operator=(FanoutIterator&& from) noexcept(
      std::is_nothrow_move_constructible_v<T>) {
    if (this == &from) return *this;
    handle_ = from.handle_;
    message_.reset();
    if (from.message_.has_value()) message_.emplace(*std::move(from.message_));
    return *this;
  }

  T& operator*() const {
    if (!message_.has_value() && has_next()) {
      const HoldJobs hold;
      open_post<T>(*handle_, [this]<typename U>(U&& message, bool& used) {
        message_.emplace(std::forward<U>(message));
        used = true;
      });
    }
    return message_.value();  // NOLINT(bugprone-unchecked-optional-access)
  }

  FanoutIterator& operator++() {
    if (has_next()) static_cast<void>(**this);
    message_.reset();
    return *this;
  }
  void operator++(int) { ++*this; }

  bool operator==(std::default_sentinel_t /*end*/) const { return !has_next(); }

 private:
  bool has_next() const {
    return message_.has_value() || (handle_->await(&forever()).ok() && handle_->has_message());
  }

  Subscriber* handle_;
  mutable std::optional<T> message_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_FANOUT_CALLS_H_
