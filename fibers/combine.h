// Running a few functions at once, each in a fiber of a new scope. They start in order.
//
//   absl::Status copied = fibers::both([&] { return upload(); }, [&] { return download(); });
//   absl::StatusOr<std::vector<Reply>> replies =
//       fibers::first([&] { return primary.recv(); }, [&] { return backup.recv(); });

#ifndef PARLEY_FIBERS_COMBINE_H_
#define PARLEY_FIBERS_COMBINE_H_

#include <concepts>
#include <functional>
#include <ranges>
#include <source_location>
#include <type_traits>
#include <utility>
#include <vector>

#include "parley/fibers/scope.h"

namespace parley::fibers {

// Waits for all. The first failure cancels the others, and is the result.
template <std::ranges::forward_range Range>
  requires Action<std::remove_reference_t<std::ranges::range_reference_t<Range>>>
absl::Status all(Range&& functions, std::source_location origin = std::source_location::current()) {
  return scope([&](Scope& inner) {
    for (auto&& function : functions) {
      // A view may make its elements on demand, and those are kept by the fiber.
      using Held =
          std::conditional_t<std::is_lvalue_reference_v<decltype(function)>,
                             std::reference_wrapper<std::remove_reference_t<decltype(function)>>,
                             std::remove_reference_t<decltype(function)>>;
      absl::Status started = inner.fork(Held(std::forward<decltype(function)>(function)), origin);
      if (!started.ok()) return started;
    }
    return absl::OkStatus();
  });
}

template <Action First, Action Second>
absl::Status both(First first, Second second,
                  std::source_location origin = std::source_location::current()) {
  return scope([&](Scope& inner) {
    absl::Status started = inner.fork(std::move(first), origin);
    return started.ok() ? inner.fork(std::move(second), origin) : started;
  });
}

}  // namespace parley::fibers

namespace parley::internal::fibers {

template <typename T>
class Race {
 public:
  using Result = Outcome<std::conditional_t<std::is_void_v<T>, void, std::vector<T>>>;

  // Returns false if the race is over, or there is no stack for this entrant.
  template <typename Function>
  bool enter(parley::fibers::Scope& scope, Function function, const std::source_location& origin) {
    const absl::Status started = scope.fork(
        [this, &scope, own = std::move(function)]() mutable {
          Outcome<T> outcome = outcome_of(own);
          const bool failed = !outcome.ok();
          ended_in_failure_ = std::exchange(ended_, true) ? ended_in_failure_ : failed;
          if constexpr (std::is_void_v<T>) {
            won_ = won_ || (!failed && !ended_in_failure_);
            scope.cancel(outcome);
          } else {
            // What a loser returns because a failure stopped it is no success.
            if (!failed && !(ended_in_failure_ && knows_of_cancel())) {
              values_.push_back(*std::move(outcome));
            }
            won_ = !values_.empty();
            scope.cancel(outcome.status());  // NOLINT(bugprone-use-after-move)
          }
        },
        origin);
    if (!started.ok()) {
      ended_in_failure_ = ended_in_failure_ || !std::exchange(ended_, true);
      scope.cancel(started);
    }
    return started.ok();
  }

  Result result(const absl::Status& failure) {
    if (!won_)
      return failure.ok() ? absl::InvalidArgumentError("a race needs a function") : failure;
    if constexpr (std::is_void_v<T>) {
      return absl::OkStatus();
    } else {
      return std::move(values_);
    }
  }

 private:
  bool ended_ = false;
  bool ended_in_failure_ = false;
  bool won_ = false;
  std::vector<std::conditional_t<std::is_void_v<T>, char, T>> values_;
};

}  // namespace parley::internal::fibers

namespace parley::fibers {

// The first to end cancels the others. One of those may succeed all the same, having perhaps
// received a message, so the result is a vector of every value, the earliest first; or just OK if
// they return none. If the first to end fails, the result is its failure, unless another has a
// value from before it learnt of its cancellation.
template <std::ranges::forward_range Range>
  requires std::is_lvalue_reference_v<std::ranges::range_reference_t<Range>> &&
           std::invocable<std::ranges::range_reference_t<Range>>
auto any(Range&& functions, std::source_location origin = std::source_location::current()) {
  internal::fibers::Race<internal::ValueOf<std::ranges::range_reference_t<Range>>> race;
  return race.result(scope([&](Scope& inner) {
    for (auto& function : functions) {
      if (!race.enter(inner, std::ref(function), origin)) break;
    }
  }));
}

template <std::invocable First, std::invocable Second>
  requires std::same_as<internal::ValueOf<First>, internal::ValueOf<Second>>
auto first(First one, Second other, std::source_location origin = std::source_location::current()) {
  internal::fibers::Race<internal::ValueOf<First>> race;
  return race.result(scope([&](Scope& inner) {
    if (race.enter(inner, std::move(one), origin)) race.enter(inner, std::move(other), origin);
  }));
}

}  // namespace parley::fibers

#endif  // PARLEY_FIBERS_COMBINE_H_
