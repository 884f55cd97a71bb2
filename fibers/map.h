// A function applied to each element of a range, by a limited number of fibers at a time.
//
//   absl::StatusOr<std::vector<Reply>> replies =
//       fibers::map_limited(requests, 8, [&](const Request& request) { return fetch(request); });
//
// Order: the calls start in the order of the range, and the results are in that order too. A slow
// one holds up only its own fiber.
// Memory: the results, and at most `limit` stacks.

#ifndef PARLEY_FIBERS_MAP_H_
#define PARLEY_FIBERS_MAP_H_

#include <concepts>
#include <cstddef>
#include <optional>
#include <ranges>
#include <source_location>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "parley/fibers/internal/places.h"
#include "parley/fibers/scope.h"

namespace parley::internal::fibers {

// An element as its fiber holds it: by reference if it outlasts the iterator's next step.
template <typename Range, typename Reference = std::ranges::range_reference_t<Range>>
using Element =
    std::conditional_t<std::ranges::forward_range<Range> && std::is_lvalue_reference_v<Reference>,
                       Reference, std::remove_cvref_t<Reference>>;

// Its iterator takes a message when it is dereferenced, which does not wait, and then owns that.
template <typename Range>
concept IsReceiver = requires { typename std::ranges::iterator_t<Range>::OwnsItsMessage; };

template <typename Function, typename E>
concept TakesElement = std::invocable<Function&, E> || std::invocable<Function&, E&>;

// An rvalue, if the function takes one.
template <typename Function, typename E>
using Argument = std::conditional_t<std::invocable<Function&, E>, E&&, E&>;

// Calls `visit` with each element and its position, each time in a new fiber.
template <typename Range, typename Visit>
absl::Status visit_limited(Range& range, std::size_t limit, Visit visit,
                           const std::source_location& origin) {
  if (limit == 0) return absl::InvalidArgumentError("the limit of a map must be at least 1");
  Places places(limit);
  static_assert(IsReceiver<Range> ||
                    std::convertible_to<std::ranges::range_reference_t<Range>, Element<Range>>,
                "parley: map_limited() copies the elements of a range that can be read only once, "
                "and these cannot be copied. Let the range give rvalues.");
  absl::Status status = parley::fibers::scope([&](parley::fibers::Scope& inner) {
    // Reading from such a range uses it up, and may wait. If that is cancelled, it seems to end.
    constexpr bool kIsStream = !std::ranges::forward_range<Range>;
    std::size_t index = 0;
    for (auto position = std::ranges::begin(range); position != std::ranges::end(range);
         ++position, ++index) {
      places.await_one();
      const auto fork = [&](auto element) {
        const auto call = [element, &places, &visit, index] {
          places.take();
          const absl::Cleanup leave = [&places] { places.leave(); };
          Element<Range> own = element();  // Before it first suspends.
          return visit(own, index);
        };
        return inner.fork(call, origin);
      };
      if (kIsStream && inner.cancelled()) break;
      absl::Status started;
      if constexpr (IsReceiver<Range>) {
        started = fork([&]() -> Element<Range>&& { return std::move(*position); });
      } else {
        Element<Range> next = *position;
        started = fork([&]() -> Element<Range>&& { return std::forward<Element<Range>>(next); });
      }
      if (!started.ok()) return started;
      if (kIsStream) places.await_one();
      if (kIsStream && inner.cancelled()) break;
    }
    return kIsStream && inner.cancelled() ? to_status(WaitResult::kAborted) : absl::OkStatus();
  });
  if constexpr (IsReceiver<Range>) {
    if (status.ok()) return range.status();
  }
  return status;
}

}  // namespace parley::internal::fibers

namespace parley::fibers {

// Calls `function` on each element, in a fiber of a new scope, and gives a vector of the values; or
// just OK if it returns none. The first failure cancels the other calls, starts no more, and is the
// result. A `limit` of 0 is kInvalidArgument.
//
// An element of a container is passed by reference. One that a view makes, or that can be read only
// once, as from a receiver, is read when there is a place for it, and is kept by its fiber. If
// a receiver's stream does not close, its status() is the result.
template <std::ranges::input_range Range,
          internal::fibers::TakesElement<internal::fibers::Element<Range>> Function>
auto map_limited(Range&& range, std::size_t limit, Function function,
                 std::source_location origin = std::source_location::current()) {
  using Element = internal::fibers::Element<Range>;
  using Argument = internal::fibers::Argument<Function, Element>;
  using T = internal::ValueOf<Function&, Argument>;
  if constexpr (std::is_void_v<T>) {
    const auto visit = [&](Element& element, std::size_t /*index*/) {
      return internal::outcome_of(function, static_cast<Argument>(element));
    };
    return internal::fibers::visit_limited(range, limit, visit, origin);
  } else {
    using Result = absl::StatusOr<std::vector<T>>;
    std::vector<std::optional<T>> found;
    const auto visit = [&](Element& element, std::size_t index) {
      if (found.size() <= index) found.resize(index + 1);
      absl::StatusOr<T> outcome = internal::outcome_of(function, static_cast<Argument>(element));
      if (!outcome.ok()) return outcome.status();
      found[index].emplace(*std::move(outcome));
      return absl::OkStatus();
    };
    absl::Status status = internal::fibers::visit_limited(range, limit, visit, origin);
    if (!status.ok()) return Result(std::move(status));
    std::vector<T> values;
    values.reserve(found.size());
    for (std::optional<T>& value : found) values.push_back(*std::move(value));
    return Result(std::move(values));
  }
}

}  // namespace parley::fibers

#endif  // PARLEY_FIBERS_MAP_H_
