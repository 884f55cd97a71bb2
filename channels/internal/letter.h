// A message as a shared channel keeps it. What has left a lock-free queue cannot go back, so a type
// whose move can throw travels behind a pointer. So does a large one.

#ifndef PARLEY_CHANNELS_INTERNAL_LETTER_H_
#define PARLEY_CHANNELS_INTERNAL_LETTER_H_

#include <memory>
#include <type_traits>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/queues/message.h"

namespace parley::internal {

template <typename T>
struct Envelope {
  template <typename U>
  Envelope(std::in_place_t /*tag*/, U&& from) : message(std::forward<U>(from)) {}

  T message;
  Plain<Envelope*> next = nullptr;
};

template <typename T>
struct Letters {
  static constexpr bool kBoxed = !std::is_nothrow_move_constructible_v<T> || sizeof(T) > 256;
  using Boxed = std::unique_ptr<Envelope<T>>;
  using Letter = std::conditional_t<kBoxed, Boxed, T>;

  template <typename U>
  static Letter seal(U&& message) {
    if constexpr (kBoxed) {
      return std::make_unique<Envelope<T>>(std::in_place, std::forward<U>(message));
    } else {
      return std::forward<U>(message);
    }
  }

  static T& message(Letter& letter) noexcept {
    if constexpr (kBoxed) {
      return letter->message;
    } else {
      return letter;
    }
  }

  static Boxed box(Letter& letter) {
    if constexpr (kBoxed) {
      return std::move(letter);
    } else {
      return std::make_unique<Envelope<T>>(std::in_place, std::move(letter));
    }
  }

  static Letter unbox(Boxed boxed) noexcept {
    if constexpr (kBoxed) {
      return boxed;
    } else {
      return std::move(boxed->message);
    }
  }
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_LETTER_H_
