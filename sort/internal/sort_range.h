// Turns each kind of range into an array of items that the kernels can move.

#ifndef PARLEY_SORT_INTERNAL_SORT_RANGE_H_
#define PARLEY_SORT_INTERNAL_SORT_RANGE_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <list>
#include <memory>
#include <numeric>
#include <ranges>
#include <span>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "parley/sort/internal/array_job.h"
#include "parley/sort/internal/permute.h"
#include "parley/sort/internal/relocate.h"
#include "parley/sort/internal/slots.h"
#include "parley/sort/internal/sort_tree.h"

namespace parley::internal::sorting {

template <typename Range>
inline constexpr bool kIsList = false;
template <typename T, typename Allocator>
inline constexpr bool kIsList<std::list<T, Allocator>> = true;

template <Relocatable Item, typename Compare, typename Key>
absl::Status sort_items(SortTree& tree, std::span<Item> items, const Compare& compare, Key key) {
  const Slots<Item> spare(items.size());
  if (!spare.allocated()) return spare.error();
  ArrayJob<Item, Compare, Key> job(items, spare.data(), compare, key);
  return tree.run(job);
}

// Passes `use` a span with an iterator to each element.
template <typename List, typename Use>
absl::Status with_links(List& list, const Use& use) {
  using Link = typename List::const_iterator;
  const Slots<Link> slots(list.size());
  if (!slots.allocated()) return slots.error();
  const std::span links(slots.data(), list.size());
  Link next = list.cbegin();
  for (Link& link : links) std::construct_at(&link, next++);
  const absl::Cleanup destroy = [links] { std::ranges::destroy(links); };
  return use(links);
}

// Sorts iterators and then relinks the nodes. No element moves.
template <typename T, typename Allocator, typename Compare>
absl::Status sort_list(SortTree& tree, std::list<T, Allocator>& list, const Compare& compare) {
  return with_links(list, [&]<typename Link>(std::span<Link> links) {
    absl::Status status = sort_items(tree, links, compare, [](Link at) -> const T& { return *at; });
    if (status.ok()) {
      for (const Link& link : links) list.splice(list.cend(), list, link);
    }
    return status;
  });
}

// For elements that are large or whose moves can throw: nothing moves until the order is known.
template <typename T, typename Compare>
absl::Status sort_by_index(SortTree& tree, std::span<T> elements, const Compare& compare) {
  // There are two indices for each element, and they should take no more room than it does.
  using Index =
      std::conditional_t<sizeof(T) >= 2 * sizeof(std::size_t), std::size_t, std::uint32_t>;
  if (elements.size() > (std::numeric_limits<Index>::max)()) {
    return absl::InvalidArgumentError(
        "to sort 2^32 or more elements of this type, make its move constructor noexcept");
  }
  const Slots<Index> slots(elements.size());
  if (!slots.allocated()) return slots.error();
  const std::span indices(slots.data(), elements.size());
  std::iota(indices.begin(), indices.end(), Index{0});

  const auto element = [first = elements.data()](Index i) -> const T& { return first[i]; };
  absl::Status status = sort_items(tree, indices, compare, element);
  if (!status.ok()) return status;
  return permute(tree, elements, indices);
}

template <typename Range, typename Compare>
absl::Status sort_range(SortTree& tree, Range& range, const Compare& compare) {
  using T = std::ranges::range_value_t<Range>;
  if constexpr (std::is_function_v<Compare>) {
    return sort_range(tree, range, &compare);
  } else if constexpr (kIsList<Range>) {
    return sort_list(tree, range, compare);
  } else {
    const std::span<T> elements(std::ranges::data(range),
                                static_cast<std::size_t>(std::ranges::distance(range)));
    if constexpr (Relocatable<T>) {
      return sort_items(tree, elements, compare, std::identity());
    } else {
      return sort_by_index(tree, elements, compare);
    }
  }
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_SORT_RANGE_H_
