// The untyped half of scope.h and fibers.h.

#ifndef PARLEY_FIBERS_INTERNAL_SCOPE_CORE_H_
#define PARLEY_FIBERS_INTERNAL_SCOPE_CORE_H_

#include <functional>
#include <optional>
#include <source_location>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/base/internal/outcome.h"
#include "parley/base/wait.h"
#include "parley/fibers/options.h"

namespace parley::fibers {
class Scope;
}  // namespace parley::fibers

namespace parley::internal::fibers {

class ScopeCore;

using Body = absl::FunctionRef<absl::Status(parley::fibers::Scope&)>;

// Takes the cancellation of the fiber that makes it, and the reason, to another thread.
class Relay {
 public:
  Relay();

  std::stop_token token() const noexcept { return stop_.get_token(); }

  // It is written before the token is stopped, and never afterwards.
  const absl::Status& reason() const noexcept { return reason_; }

 private:
  absl::Status reason_{absl::StatusCode::kAborted, ""};
  std::stop_source stop_;
  std::optional<std::stop_callback<std::function<void()>>> on_cancel_;
};

// These rethrow the first exception of the body or of a fiber.
absl::Status run_scope(Body body, const Wait& wait);
absl::Status run_scheduler(Body body, const parley::fibers::Options& options,
                           const std::source_location& origin, const Relay* caller = nullptr);

void run_protected(absl::FunctionRef<void()> action);

// Whether a call of the running fiber has told it that it is cancelled.
bool knows_of_cancel() noexcept;

template <typename Function>
concept TakesScope = std::is_invocable_v<Function&, parley::fibers::Scope&>;

template <typename Function>
decltype(auto) call_body(Function& function, parley::fibers::Scope& scope) {
  if constexpr (TakesScope<Function>) {
    return function(scope);
  } else {
    return function();
  }
}

template <typename Function>
using BodyValue = typename ValueOfResult<std::decay_t<decltype(call_body(
    std::declval<Function&>(), std::declval<parley::fibers::Scope&>()))>>::Type;

// Calls `run` with `function` as a Body, and gives the function's value if that returns OK.
template <typename Function, typename Run>
Outcome<BodyValue<Function>> with_value(Function& function, Run run) {
  using T = BodyValue<Function>;
  std::optional<Outcome<T>> outcome;
  absl::Status status = run([&](parley::fibers::Scope& scope) -> absl::Status {
    outcome.emplace(outcome_of([&]() -> decltype(auto) { return call_body(function, scope); }));
    if constexpr (std::is_void_v<T>) {
      return *outcome;
    } else {
      return outcome->status();
    }
  });
  if (!status.ok()) return status;
  return *std::move(outcome);
}

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_SCOPE_CORE_H_
