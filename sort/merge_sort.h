// A stable, parallel merge sort whose comparator or key function may fail.
//
//   std::vector<double> readings = load();
//   absl::Status sorted = parley::merge_sort(readings, std::compare_three_way(), {.threads = 4});
//   if (!sorted.ok()) { /* There is a NaN. Every reading is still in the vector. */ }
//
// The call blocks, and the calling thread does its share of the work. The other threads form a tree
// of services that talk over checked sessions; a failure cancels its way up to the caller. With
// `{.pool = &pool}` the same tree is made of that pool's forks instead.
//
// Whatever the comparator does, even if it contradicts itself, the range ends as a permutation of
// the input and every thread has been joined. Nothing else may touch the range during the call,
// and the comparator may look only at the two elements that it is given.
//
// Takes O(n log n) comparisons, and at most n for input that is sorted or strictly descending.
// Extra memory is one copy of the input. docs/sort.md has the details.

#ifndef PARLEY_SORT_MERGE_SORT_H_
#define PARLEY_SORT_MERGE_SORT_H_

#include <concepts>
#include <functional>
#include <ranges>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/sort/internal/key_of.h"
#include "parley/sort/internal/order.h"
#include "parley/sort/internal/sort_by_key.h"
#include "parley/sort/internal/sort_range.h"
#include "parley/sort/internal/sort_tree.h"
#include "parley/sort/sort_options.h"

namespace parley {

// A std::list, or a contiguous range of movable elements. Neither may be const.
template <typename Range>
concept SortableRange =
    internal::sorting::kIsList<std::remove_reference_t<Range>> ||
    (std::ranges::contiguous_range<Range> &&
     std::movable<std::remove_reference_t<std::ranges::range_reference_t<Range>>>);

// Takes two `const T&` and says whether the first goes before the second. It returns bool or an
// ordering, either bare or inside std::optional or absl::StatusOr.
//
// If it can be called as const, all threads call the one object at once and it is never copied.
// Otherwise each piece of work calls a copy of its own.
template <typename Compare, typename T>
concept SortComparator =
    internal::sorting::TakesTwoConstElements<Compare, T> &&
    internal::sorting::BoolOrOrdering<std::invoke_result_t<Compare&, const T&, const T&>> &&
    internal::sorting::ConstCallableOrCopyable<std::remove_cvref_t<Compare>, T>;

// Sorts `range`, keeping equal elements in their order. Rethrows what the comparator or a move
// throws, and otherwise returns:
//
//   OK                   the range is sorted
//   the comparator's own error, if it returned one
//   kInvalidArgument     it returned nullopt or `unordered`, or `options.threads` is negative
//   kAborted             `options.stop` was requested
//   kResourceExhausted   there was no memory for the copy
//   kFailedPrecondition  `options.pool` has been closed
//   kCancelled           the comparator ended another thread of the sort, as by pthread_exit()
template <SortableRange Range,
          SortComparator<std::ranges::range_value_t<Range>> Compare = std::less<>>
absl::Status merge_sort(Range&& range, Compare&& compare = {}, SortOptions options = {}) {
  internal::sorting::SortTree tree(std::move(options));
  return internal::sorting::sort_range(tree, range, compare);
}

// The default order, with options: `merge_sort(values, {.threads = 4})`.
template <SortableRange Range>
  requires SortComparator<std::less<>, std::ranges::range_value_t<Range>>
absl::Status merge_sort(Range&& range, SortOptions options) {
  return parley::merge_sort(range, std::less<>(), std::move(options));
}

// Sorts `range` by `key(element)`, which it takes once for each element: `&Row::id`, say. It is the
// fastest way if the key is a number.
//
// The key is anything that has operator<, bare or inside std::optional or absl::StatusOr. Threads
// share or copy the function as they do a comparator. The results are those of merge_sort, and a
// key that is nullopt or a NaN gives kInvalidArgument. After any of those failures the range is as
// it was.
template <SortableRange Range,
          internal::sorting::KeyFunction<std::ranges::range_value_t<Range>> GetKey>
absl::Status merge_sort_by_key(Range&& range, GetKey&& key, SortOptions options = {}) {
  internal::sorting::SortTree tree(std::move(options));
  return internal::sorting::sort_by_key<std::remove_reference_t<Range>, std::decay_t<GetKey>>(
      tree, range, key);
}

namespace internal::sorting {

template <typename Range>
void explain_range() {
  static_assert(SortableRange<Range>,
                "parley: merge_sort needs a std::list, or a contiguous range of movable elements, "
                "and it must not be const.");
}

}  // namespace internal::sorting

// Misuse ends up here, to be told what is wrong.
template <typename Range, typename Compare = std::less<>>
  requires(!(SortableRange<Range> && SortComparator<Compare, std::ranges::range_value_t<Range>>) &&
           !std::same_as<std::remove_cvref_t<Compare>, SortOptions>)
absl::Status merge_sort(Range&& /*range*/, Compare&& /*compare*/ = {}, const SortOptions& = {}) {
  internal::sorting::explain_range<Range>();
  if constexpr (SortableRange<Range>) {
    internal::sorting::explain_comparator<Compare, std::ranges::range_value_t<Range>>();
  }
  return absl::OkStatus();
}

// Misuse ends up here, to be told what is wrong.
template <typename Range, typename GetKey>
  requires(!(SortableRange<Range> &&
             internal::sorting::KeyFunction<GetKey, std::ranges::range_value_t<Range>>))
absl::Status merge_sort_by_key(Range&& /*range*/, GetKey&& /*key*/, const SortOptions& = {}) {
  internal::sorting::explain_range<Range>();
  if constexpr (SortableRange<Range>) {
    internal::sorting::explain_key_function<GetKey, std::ranges::range_value_t<Range>>();
  }
  return absl::OkStatus();
}

}  // namespace parley

#endif  // PARLEY_SORT_MERGE_SORT_H_
