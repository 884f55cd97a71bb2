// A scope owns fibers, and does not end before they have (Eio's switch).
//
//   absl::Status status = fibers::scope([&](fibers::Scope& scope) {
//     scope.on_release([&] { log.flush(); });
//     scope.fork_daemon([&] { return heartbeat(); }).IgnoreError();
//     return scope.fork([&] { return serve(socket); });
//   }, 5s);
//
// A function fails by returning a status that is not OK, or by throwing. The first failure cancels
// the scope, and is its result.
//
// Cancellation spreads to every scope inside, and lasts. A wait of Parley's in a cancelled fiber
// returns kAborted and has no effect, unless it can complete at once. Nothing else happens to the
// fiber: it unwinds by returning.
//
// Roles: a Scope is used by the fibers of its own scheduler. Other threads cancel it through the
// stop token in its Wait.

#ifndef PARLEY_FIBERS_SCOPE_H_
#define PARLEY_FIBERS_SCOPE_H_

#ifndef __linux__
#error "Parley's fibers need Linux"
#endif

#include <concepts>
#include <functional>
#include <memory>
#include <source_location>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/base/wait.h"
#include "parley/fibers/internal/scope_core.h"
#include "parley/sync/promise.h"

namespace parley::fibers {

// Takes nothing, and returns void or an absl::Status.
template <typename Function>
concept Action = std::invocable<Function&> && std::is_void_v<internal::ValueOf<Function&>>;

// Takes a Scope& or nothing, and returns anything.
template <typename Function>
concept ScopeBody = std::invocable<Function&, Scope&> || std::invocable<Function&>;

class Scope {
 public:
  Scope(const Scope&) = delete;
  Scope& operator=(const Scope&) = delete;

  // Runs `function` in a new fiber, at once. The caller goes on when that first suspends or ends.
  // Starts nothing, and returns kAborted, in a cancelled scope; kResourceExhausted if there is no
  // stack to be had.
  template <Action Function>
  absl::Status fork(Function function,
                    std::source_location origin = std::source_location::current()) {
    return start([&] { return run_own(function); }, /*daemon=*/false, origin);
  }

  // Misuse ends up here, to be told what is wrong.
  template <typename Function>
    requires(!Action<Function>)
  absl::Status fork(Function /*function*/) {
    static_assert(
        Action<Function>,
        "parley: fork() needs a function that takes nothing, and returns nothing or an "
        "absl::Status. Capture the scope if it needs that; for a value, use fork_promise().");
    return absl::OkStatus();
  }

  // As fork(), for a fiber that is cancelled once the body and all the others have ended.
  template <Action Function>
  absl::Status fork_daemon(Function function,
                           std::source_location origin = std::source_location::current()) {
    return start([&] { return run_own(function); }, /*daemon=*/true, origin);
  }

  // As fork(), with a promise of the result. An error status, or the reason why the fiber did not
  // start, cancels only the promise, as its cancel_reason(). An exception fails the scope too.
  template <std::invocable Function>
  [[nodiscard]] Promise<internal::ValueOf<Function>> fork_promise(
      Function function, std::source_location origin = std::source_location::current()) {
    using T = internal::ValueOf<Function>;
    std::pair<Resolver<T>, Promise<T>> ends = make_promise<T>();
    const auto body = [&] {
      Resolver<T> resolver = std::move(ends.first);
      internal::Outcome<T> outcome = run_own(function);
      if constexpr (std::is_void_v<T>) {
        outcome.ok() ? resolver.resolve().IgnoreError() : resolver.cancel(outcome);
      } else {
        outcome.ok() ? resolver.resolve(*std::move(outcome)).IgnoreError()
                     : resolver.cancel(outcome.status());
      }
      return absl::OkStatus();
    };
    const absl::Status started = start(body, /*daemon=*/false, origin);
    ends.first.cancel(started);
    return std::move(ends.second);
  }

  // Calls `hook` after every fiber has ended, newest first. Hooks are protected from cancellation.
  template <Action Function>
  void on_release(Function hook) {
    add_hook(
        [own = std::make_shared<Function>(std::move(hook))] { return internal::outcome_of(*own); });
  }

  // A reason that is not OK is a failure.
  void cancel(const absl::Status& reason = absl::OkStatus());
  bool cancelled() const noexcept;

  // Stopped when this scope is cancelled or ends, for work on other threads.
  std::stop_token stop_token() const;

 private:
  friend class internal::fibers::ScopeCore;

  explicit Scope(internal::fibers::ScopeCore& core) noexcept : core_(core) {}

  // A new fiber first takes its function, since the frame that forked it may then go.
  template <typename Function>
  static auto run_own(Function& function) {
    Function own = std::move(function);
    return internal::outcome_of(own);
  }

  absl::Status start(absl::FunctionRef<absl::Status()> body, bool daemon,
                     const std::source_location& origin);
  void add_hook(std::function<absl::Status()> hook);

  internal::fibers::ScopeCore& core_;
};

// Runs `body` in a new scope, and waits for its fibers. The result is the body's, as an
// absl::Status or an absl::StatusOr, unless something failed.
//
// When `wait` runs out the scope is cancelled. A kAborted that follows from a time limit becomes
// kDeadlineExceeded; work that completes all the same keeps its result.
template <ScopeBody Function>
auto scope(Function body, const Wait& wait = internal::forever()) {
  return internal::fibers::with_value(body, [&](internal::fibers::Body erased) {
    return internal::fibers::run_scope(erased, wait);
  });
}

// Runs `function` out of reach of any cancellation from outside it, and returns what it returns.
template <std::invocable Function>
  requires(!std::is_reference_v<std::invoke_result_t<Function&>>)
auto protect(Function function) {
  if constexpr (std::is_void_v<std::invoke_result_t<Function&>>) {
    internal::fibers::run_protected([&] { function(); });
  } else {
    std::optional<std::invoke_result_t<Function&>> result;
    internal::fibers::run_protected([&] { result.emplace(function()); });
    return *std::move(result);
  }
}

}  // namespace parley::fibers

#endif  // PARLEY_FIBERS_SCOPE_H_
