// Orders positions by keys that are numbers, with the vector sort.
//
// That sort is not stable, and moves only words. So each word holds the leading bits of a key above
// the key's position. Words whose leading bits agree are sorted again, by the bits that follow.

#ifndef PARLEY_SORT_INTERNAL_NUMBER_KEYS_H_
#define PARLEY_SORT_INTERNAL_NUMBER_KEYS_H_

#include <bit>
#include <concepts>
#include <cstdint>
#include <limits>
#include <span>
#include <type_traits>

#include "absl/status/status.h"
#include "parley/sort/internal/sort_tree.h"

namespace parley::internal::sorting {

template <typename Key>
concept NumberKey =
    sizeof(Key) <= sizeof(std::uint64_t) &&
    (std::integral<Key> || (std::floating_point<Key> && std::numeric_limits<Key>::is_iec559));

// A word that is ordered as `key` is, which is not a NaN.
template <NumberKey Key>
std::uint64_t as_ordered_word(Key key) {
  constexpr std::uint64_t kSign = std::uint64_t{1} << 63;
  if constexpr (std::floating_point<Key>) {
    const auto bits = std::bit_cast<std::uint64_t>(static_cast<double>(key));
    return (bits & kSign) != 0 ? -bits : bits | kSign;  // Both zeros give kSign.
  } else if constexpr (std::is_signed_v<Key>) {
    return static_cast<std::uint64_t>(static_cast<std::int64_t>(key)) ^ kSign;
  } else {
    return key;
  }
}

// Fills `order` with the positions of `keys`, in the stable order of those.
absl::Status order_by_words(SortTree& tree, std::span<const std::uint64_t> keys,
                            std::span<std::uint64_t> order);

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_NUMBER_KEYS_H_
