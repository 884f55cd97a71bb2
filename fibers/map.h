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

template <typename Range, typename Iterator>
Element<Range> element_at(Iterator& position) {
  if constexpr (std::is_reference_v<std::iter_reference_t<Iterator>> &&
                !std::convertible_to<std::iter_reference_t<Iterator>, Element<Range>>) {
    return std::move(*position);
  } else {
    return *position;
  }
}

// Calls `visit` with each element and its position, each time in a new fiber.
template <typename Range, typename Visit>
absl::Status visit_limited(Range& range, std::size_t limit, Visit visit,
                           const std::source_location& origin) {
  if (limit == 0) return absl::InvalidArgumentError("the limit of a map must be at least 1");
  Places places(limit);
  return parley::fibers::scope([&](parley::fibers::Scope& inner) {
    // Reading from such a range uses it up, and may wait. If that is cancelled, it seems to end.
    constexpr bool kIsStream = !std::ranges::forward_range<Range>;
    std::size_t index = 0;
    for (auto position = std::ranges::begin(range); position != std::ranges::end(range);
         ++position, ++index) {
      places.await_one();
      Element<Range> next = element_at<Range>(position);
      const auto call = [&next, &places, &visit, index] {
        places.take();
        const absl::Cleanup leave = [&places] { places.leave(); };
        Element<Range> own = std::forward<Element<Range>>(next);  // Before it first suspends.
        return visit(std::forward<Element<Range>>(own), index);
      };
      if (absl::Status started = inner.fork(call, origin); !started.ok()) return started;
      if (kIsStream) places.await_one();
      if (kIsStream && inner.cancelled()) break;
    }
    return kIsStream && inner.cancelled() ? to_status(WaitResult::kAborted) : absl::OkStatus();
  });
}

}  // namespace parley::internal::fibers

namespace parley::fibers {

// Calls `function` on each element, in a fiber of a new scope, and gives a vector of the values; or
// just OK if it returns none. The first failure cancels the other calls, starts no more, and is the
// result. A `limit` of 0 is kInvalidArgument.
//
// An element of a container is passed by reference. One that a view makes, or that can be read only
// once, as from a receiver, is read when there is a place for it, and is kept by its fiber.
template <std::ranges::input_range Range, std::invocable<internal::fibers::Element<Range>> Function>
auto map_limited(Range&& range, std::size_t limit, Function function,
                 std::source_location origin = std::source_location::current()) {
  using Element = internal::fibers::Element<Range>;
  using T = internal::ValueOf<Function&, Element>;
  if constexpr (std::is_void_v<T>) {
    const auto visit = [&](Element&& element, std::size_t /*index*/) {
      return internal::outcome_of(function, std::forward<Element>(element));
    };
    return internal::fibers::visit_limited(range, limit, visit, origin);
  } else {
    using Result = absl::StatusOr<std::vector<T>>;
    std::vector<std::optional<T>> found;
    const auto visit = [&](Element&& element, std::size_t index) {
      if (found.size() <= index) found.resize(index + 1);
      absl::StatusOr<T> outcome = internal::outcome_of(function, std::forward<Element>(element));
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
