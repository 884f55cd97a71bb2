// Parallel loops on a pool.
//
//   absl::Status done = parley::parallel_for(pool, 0, rows, [&](int row) { blur(row); });
//   absl::StatusOr<std::string> text = parley::parallel_fold(
//       pool, 0, rows, std::string(), [&](int row) { return render(row); }, std::plus<>());
//
// Any thread or task may call them, and they nest. All threads call the same functions at once,
// through a const reference. A call returns when nothing of it is running any more.
//
// After the first error, exception or stop request no further chunk begins, and the call returns
// that error, rethrows, or returns kAborted. kInvalidArgument means that `last` is before `first`,
// that one is negative and their common type unsigned, or that the chunk size is negative.

#ifndef PARLEY_POOL_LOOPS_H_
#define PARLEY_POOL_LOOPS_H_

#include <concepts>
#include <cstdint>
#include <optional>
#include <ranges>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/misuse.h"
#include "parley/pool/internal/loop.h"
#include "parley/pool/internal/loop_bodies.h"
#include "parley/pool/pool.h"

namespace parley {

struct LoopOptions {
  // Each run of this many indices is a job of its own. With zero the loop splits only as workers
  // run out of work, which is faster; but then an iteration must not wait for another.
  std::int64_t chunk = 0;

  std::stop_token stop = {};
};

// The two ends of a loop may differ in type. The index has their common type.
template <typename T>
concept LoopIndex = std::integral<T> && !std::same_as<T, bool> && sizeof(T) <= sizeof(std::int64_t);

// It returns nothing, or an absl::Status.
template <typename Function, typename Argument>
concept LoopBody = std::invocable<const Function&, Argument> &&
                   (std::is_void_v<std::invoke_result_t<const Function&, Argument>> ||
                    std::same_as<std::invoke_result_t<const Function&, Argument>, absl::Status>);

// Calls `body(i)` for each i in [first, last).
template <LoopIndex First, LoopIndex Last, LoopBody<std::common_type_t<First, Last>> Body>
absl::Status parallel_for(Pool& pool, First first, Last last, const Body& body,
                          const LoopOptions& options = {}) {
  namespace pooling = internal::pooling;
  const auto range = pooling::indices(first, last);
  pooling::Loop loop(pooling::PoolAccess::scheduler(pool), options.chunk, options.stop);
  pooling::ForBody<std::common_type_t<First, Last>, Body> typed(range, body);
  return range.run(loop, typed);
}

// Calls `body(element)` for each element.
template <std::ranges::random_access_range Range,
          LoopBody<std::ranges::range_reference_t<Range>> Body>
absl::Status parallel_for_each(Pool& pool, Range&& range, const Body& body,
                               const LoopOptions& options = {}) {
  using Distance = std::ranges::range_difference_t<Range>;
  const auto visit = [&body, first = std::ranges::begin(range)](std::int64_t i) {
    return body(first[static_cast<Distance>(i)]);
  };
  const auto size = static_cast<std::int64_t>(std::ranges::distance(range));
  return parley::parallel_for(pool, 0, size, visit, options);
}

// Combines `initial`, `map(first)`, ..., `map(last - 1)` in that order. `combine` must be
// associative. It need not be commutative, and `initial` is used once, so it need not be neutral.
template <LoopIndex First, LoopIndex Last, std::movable T, typename Map, typename Combine>
  requires std::convertible_to<std::invoke_result_t<const Map&, std::common_type_t<First, Last>>,
                               T> &&
           std::convertible_to<std::invoke_result_t<const Combine&, T, T>, T>
absl::StatusOr<T> parallel_fold(Pool& pool, First first, Last last, T initial, const Map& map,
                                const Combine& combine, const LoopOptions& options = {}) {
  namespace pooling = internal::pooling;
  const auto range = pooling::indices(first, last);
  pooling::Loop loop(pooling::PoolAccess::scheduler(pool), options.chunk, options.stop);
  pooling::FoldBody<std::common_type_t<First, Last>, T, Map, Combine> typed(range, map, combine);
  typed.total.emplace(std::move(initial));
  if (absl::Status status = range.run(loop, typed); !status.ok()) return status;
  return *std::move(typed.total);
}

// The lowest i in [first, last) for which `predicate(i)` holds, if there is one. Once a match is
// known, no higher index is tried.
template <LoopIndex First, LoopIndex Last, typename Predicate>
  requires std::predicate<const Predicate&, std::common_type_t<First, Last>>
absl::StatusOr<std::optional<std::common_type_t<First, Last>>> parallel_find(
    Pool& pool, First first, Last last, const Predicate& predicate,
    const LoopOptions& options = {}) {
  namespace pooling = internal::pooling;
  using Index = std::common_type_t<First, Last>;
  const auto range = pooling::indices(first, last);
  pooling::Loop loop(pooling::PoolAccess::scheduler(pool), options.chunk, options.stop);
  pooling::FindBody<Index, Predicate> typed(range, predicate);
  if (absl::Status status = range.run(loop, typed); !status.ok()) return status;
  const Index found = range.at(loop.limit());
  return found < range.last ? std::optional<Index>(found) : std::nullopt;
}

// Misuse ends up in these, to be told what is wrong.
template <int = 0>
absl::Status parallel_for(internal::Anything, ...) PARLEY_REFUSED(
    "parallel_for() takes a Pool, such as make_pool().value(), two integers, and a function of the "
    "index that is not mutable and returns nothing or an absl::Status.");

}  // namespace parley

#endif  // PARLEY_POOL_LOOPS_H_
