// A function of a future's value, as a function of nothing.

#ifndef PARLEY_POOL_INTERNAL_CONTINUATION_H_
#define PARLEY_POOL_INTERNAL_CONTINUATION_H_

#include <concepts>
#include <functional>
#include <type_traits>
#include <utility>

#include "parley/pool/internal/task.h"

namespace parley::internal::pooling {

template <typename Function, typename T>
concept Continues = std::move_constructible<Function> &&
                    ((std::is_void_v<T> && std::invocable<Function>) ||
                     (!std::is_void_v<T> && std::invocable<Function, const T&>));

template <typename T, typename Function>
struct Continuation {
  auto operator()() && {
    if constexpr (std::is_void_v<T>) {
      return std::invoke(std::move(function));
    } else {
      return std::invoke(std::move(function), std::as_const(*value_of<T>(input)));
    }
  }

  Task* input;  // Its own task keeps this alive, and calls it only after a success.
  Function function;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_CONTINUATION_H_
