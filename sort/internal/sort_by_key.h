// Takes each key once, finds the order of the positions, and only then moves the elements.

#ifndef PARLEY_SORT_INTERNAL_SORT_BY_KEY_H_
#define PARLEY_SORT_INTERNAL_SORT_BY_KEY_H_

#include <cmath>
#include <compare>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <numeric>
#include <optional>
#include <ranges>
#include <span>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "parley/sort/internal/key_of.h"
#include "parley/sort/internal/number_keys.h"
#include "parley/sort/internal/permute.h"
#include "parley/sort/internal/slots.h"
#include "parley/sort/internal/sort_range.h"
#include "parley/sort/internal/sort_tree.h"

namespace parley::internal::sorting {

// The order is that of operator<, since a key may also have a <=> that it never asked for: an
// enum's, or its base's. That only tells of keys that have no order, such as a pair with a NaN.
template <typename Key>
struct KeyLess {
  std::optional<bool> operator()(const Key& a, const Key& b) const {
    if constexpr (std::three_way_comparable<Key> &&
                  !std::three_way_comparable<Key, std::weak_ordering>) {
      if ((a <=> b) == std::partial_ordering::unordered) return std::nullopt;
    }
    return static_cast<bool>(std::less<>()(a, b));
  }
};

// Both fill `order` with positions, in the stable order of the keys of `element(position)`.
template <NumberKey Key, typename Element, typename GetKey>
absl::Status find_order(SortTree& tree, const Element& element, const GetKey& get_key,
                        std::span<std::uint64_t> order) {
  const Slots<std::uint64_t> words(order.size());
  if (!words.allocated()) return words.error();
  absl::Status status = tree.pass(order.size(), [&](Slice slice, Halt& halt) {
    for_each_key(slice, element, get_key, halt, [&, out = words.data()](std::size_t i, Key key) {
      if constexpr (std::floating_point<Key>) {
        if (std::isnan(key)) [[unlikely]] {
          halt.raise(absl::InvalidArgumentError("an element's key is a NaN"));
        }
      }
      out[i] = as_ordered_word(key);
    });
  });
  return status.ok() ? order_by_words(tree, {words.data(), order.size()}, order) : status;
}

template <typename Key, typename Element, typename GetKey>
absl::Status find_order(SortTree& tree, const Element& element, const GetKey& get_key,
                        std::span<std::uint64_t> order) {
  constexpr bool kBorrows =
      std::is_lvalue_reference_v<std::invoke_result_t<GetKey&, decltype(element(0))>>;
  using Kept = std::conditional_t<kBorrows, const Key*, std::optional<Key>>;
  const Slots<Kept> slots(order.size());
  if (!slots.allocated()) return slots.error();
  const std::span keys(slots.data(), order.size());
  std::ranges::uninitialized_value_construct(keys);
  const absl::Cleanup destroy = [keys] { std::ranges::destroy(keys); };

  absl::Status status = tree.pass(order.size(), [&](Slice slice, Halt& halt) {
    for_each_key(slice, element, get_key, halt, [keys](std::size_t i, auto&& key) {
      if constexpr (kBorrows) {
        keys[i] = std::addressof(key);
      } else {
        keys[i].emplace(std::forward<decltype(key)>(key));
      }
    });
  });
  if (!status.ok()) return status;
  std::iota(order.begin(), order.end(), std::uint64_t{0});
  return sort_items(tree, order, KeyLess<Key>(), [keys](std::uint64_t i) -> const Key& {
    return *keys[static_cast<std::size_t>(i)];
  });
}

template <typename Range, typename GetKey>
absl::Status sort_by_key(SortTree& tree, Range& range, const GetKey& get_key) {
  using T = std::ranges::range_value_t<Range>;
  using Key = KeyOf<GetKey, T>;
  const auto size = static_cast<std::size_t>(std::ranges::distance(range));
  const Slots<std::uint64_t> slots(size);
  if (!slots.allocated()) return slots.error();
  const std::span order(slots.data(), size);
  if constexpr (kIsList<Range>) {
    return with_links(range, [&](auto links) {
      const auto element = [links](std::size_t i) -> const T& { return *links[i]; };
      absl::Status status = find_order<Key>(tree, element, get_key, order);
      if (!status.ok()) return status;
      for (const std::uint64_t i : order) {
        range.splice(range.cend(), range, links[static_cast<std::size_t>(i)]);
      }
      return status;
    });
  } else {
    T* const first = std::ranges::data(range);
    const auto element = [first](std::size_t i) -> const T& { return first[i]; };
    absl::Status status = find_order<Key>(tree, element, get_key, order);
    return status.ok() ? permute(tree, std::span(first, size), order) : status;
  }
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_SORT_BY_KEY_H_
