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
#include "parley/base/internal/exceptions.h"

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

inline absl::StatusCode code_of(const absl::Status& outcome) noexcept { return outcome.code(); }
template <typename T>
absl::StatusCode code_of(const absl::StatusOr<T>& outcome) noexcept {
  return outcome.status().code();
}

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

// Room for an Outcome<T> or an exception.
template <typename T>
class Returned {
 public:
  // Forced unwinding passes through, and leaves neither.
  template <typename Function>
  void run(Function&& function) {
    exception_ =
        exception_from([&] { outcome_.emplace(outcome_of(std::forward<Function>(function))); });
  }

  // Null unless the function threw and take() has not been called.
  const std::exception_ptr& exception() const noexcept { return exception_; }

  Outcome<T> take() {
    if (exception_) std::rethrow_exception(std::exchange(exception_, nullptr));
    if (!outcome_) return absl::CancelledError("the thread exited, or was cancelled");
    return *std::move(outcome_);
  }

 private:
  std::optional<Outcome<T>> outcome_;
  std::exception_ptr exception_;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_OUTCOME_H_
