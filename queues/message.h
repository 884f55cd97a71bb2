// What a type needs in order to be sent.

#ifndef PARLEY_QUEUES_MESSAGE_H_
#define PARLEY_QUEUES_MESSAGE_H_

#include <concepts>
#include <memory>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/platform.h"

namespace parley {

template <typename T>
concept Sendable = std::is_object_v<T> && std::same_as<T, std::decay_t<T>> &&
                   std::move_constructible<T> && !std::same_as<T, absl::Status>;

namespace internal {

// Says in words why T is not Sendable.
template <typename T>
constexpr void explain_message() {
  static_assert(!std::same_as<T, absl::Status>,
                "parley: absl::Status cannot be a message, because recv() returns an "
                "absl::StatusOr<T>. Wrap it in a struct, or pass it to cancel().");
  static_assert(std::is_object_v<T> && std::same_as<T, std::decay_t<T>>,
                "parley: a message is a plain value type, not a reference, an array, void or a "
                "const type.");
  static_assert(!std::is_object_v<T> || std::move_constructible<T>,
                "parley: a message must be movable, with a destructor that does not throw. Send "
                "a std::unique_ptr to it instead.");
}

// Stands for the two handles that could not be made.
template <typename T>
constexpr std::pair<int, int> refuse_message() {
  explain_message<T>();
  return {};
}

template <typename T>
absl::Status refuse_copy() {
  static_assert(std::copy_constructible<T>,
                "parley: send() copies an lvalue, and this type cannot be copied. Use std::move.");
  return absl::OkStatus();
}

// Tells a message what became of it. Only Droppable and Session care.
template <typename T>
struct Fate {
  // It is about to be handed to a receiver.
  static void received(T& /*message*/) noexcept {}
  // It was not handed over after all, and waits for another receiver.
  static void returned(T& /*message*/) noexcept {}
  // It will never be received, and is about to be destroyed.
  static void dropped(T& /*message*/) noexcept {}
};

// Destroys a message that will never be received.
template <typename T>
void drop_at(T* message) noexcept {
  Fate<T>::dropped(*message);
  std::destroy_at(message);
}

struct NoCommit {
  void operator()() const noexcept {}
};

// Consumes the argument of a send that has nowhere to go. An lvalue stays as it is. `commit` runs
// once nothing can throw, and before the message is destroyed.
template <typename T, typename U, typename Commit = NoCommit>
PARLEY_NOINLINE void drop_argument(U&& argument, Commit commit = {}) {
  if constexpr (std::is_lvalue_reference_v<U>) {
    commit();
  } else if constexpr (sizeof(T) > 1024) {
    const auto message = std::make_unique<T>(std::forward<U>(argument));
    commit();
    Fate<T>::dropped(*message);
  } else {
    T message(std::forward<U>(argument));
    commit();
    Fate<T>::dropped(message);
  }
}

}  // namespace internal
}  // namespace parley

#endif  // PARLEY_QUEUES_MESSAGE_H_
