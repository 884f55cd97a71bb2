// What a function that ran elsewhere came to.

#ifndef PARLEY_BASE_INTERNAL_OUTCOME_H_
#define PARLEY_BASE_INTERNAL_OUTCOME_H_

#include <exception>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace parley::internal {

template <typename R>
struct ValueOfResult {
  using Type = R;
};
template <>
struct ValueOfResult<absl::Status> {
  using Type = void;
};
template <typename T>
struct ValueOfResult<absl::StatusOr<T>> {
  using Type = T;
};

// What a function gives when all goes well: T for T or StatusOr<T>, void for void or Status.
template <typename Function, typename... Args>
using ValueOf = typename ValueOfResult<std::decay_t<std::invoke_result_t<Function, Args...>>>::Type;

template <typename T>
using Outcome = std::conditional_t<std::is_void_v<T>, absl::Status, absl::StatusOr<T>>;

// Calls `function`, and gives its result as an Outcome.
template <typename Function, typename... Args>
Outcome<ValueOf<Function, Args...>> outcome_of(Function&& function, Args&&... args) {
  if constexpr (std::is_void_v<std::invoke_result_t<Function, Args...>>) {
    std::invoke(std::forward<Function>(function), std::forward<Args>(args)...);
    return absl::OkStatus();
  } else {
    return std::invoke(std::forward<Function>(function), std::forward<Args>(args)...);
  }
}

// Runs `action`, and returns what it threw.
template <typename Action>
std::exception_ptr exception_from(Action&& action) noexcept {
#ifdef __cpp_exceptions
  try {
    action();
  } catch (...) {
    return std::current_exception();
  }
#else
  action();
#endif
  return nullptr;
}

// Ends the program as an uncaught exception does, so that the terminate handler can name it.
[[noreturn]] inline void terminate_with([[maybe_unused]] const std::exception_ptr& exception) noexcept {
#ifdef __cpp_exceptions
  try {
    std::rethrow_exception(exception);
  } catch (...) {
    std::terminate();
  }
#else
  std::terminate();
#endif
}

// Room for an Outcome<T> or an exception.
template <typename T>
class Returned {
 public:
  template <typename Function>
  void run(Function&& function) noexcept {
    exception_ =
        exception_from([&] { outcome_.emplace(outcome_of(std::forward<Function>(function))); });
  }

  // Null unless the function threw and take() has not been called.
  const std::exception_ptr& exception() const noexcept { return exception_; }

  Outcome<T> take() {
    if (exception_) std::rethrow_exception(std::exchange(exception_, nullptr));
    return *std::move(outcome_);
  }

 private:
  std::optional<Outcome<T>> outcome_;
  std::exception_ptr exception_;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_OUTCOME_H_
