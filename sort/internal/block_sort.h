// Sorts a short block with loops of fixed length and no branch that depends on the data.
//
// Each pass copies the block from one buffer to the other. Its source stays intact, so a pass that
// goes wrong is simply not counted. The four-item network is the one in Lukas Bergdoll's and Orson
// Peters's driftsort.

#ifndef PARLEY_SORT_INTERNAL_BLOCK_SORT_H_
#define PARLEY_SORT_INTERNAL_BLOCK_SORT_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <utility>

#include "parley/base/internal/platform.h"
#include "parley/sort/internal/merge.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

// A block's size is a power of two between these.
inline constexpr std::size_t kMinBlock = 4;
inline constexpr std::size_t kMaxBlock = 256;

// Writes a permutation of the four items for any five answers.
template <CheapToCopy T, typename Order>
PARLEY_ALWAYS_INLINE inline bool sort_four(T* in, T* out, Order& order) {
  std::ptrdiff_t swap_left = 0;
  std::ptrdiff_t swap_right = 0;
  if (!ask_bit(order, in[1], in[0], swap_left) || !ask_bit(order, in[3], in[2], swap_right))
    return false;
  T* const left_low = in + swap_left;
  T* const left_high = in + 1 - swap_left;
  T* const right_low = in + 2 + swap_right;
  T* const right_high = in + 3 - swap_right;

  std::ptrdiff_t least_is_right = 0;
  std::ptrdiff_t greatest_is_left = 0;
  if (!ask_bit(order, *right_low, *left_low, least_is_right) ||
      !ask_bit(order, *right_high, *left_high, greatest_is_left)) {
    return false;
  }
  // The other two, in their original order.
  T* const earlier =
      pick_slot(least_is_right, left_low, pick_slot(greatest_is_left, right_low, left_high));
  T* const later =
      pick_slot(greatest_is_left, right_high, pick_slot(least_is_right, left_high, right_low));

  std::ptrdiff_t swap_middle = 0;
  if (!ask_bit(order, *later, *earlier, swap_middle)) return false;
  relocate_either(least_is_right, right_low, left_low, out);
  relocate_either(swap_middle, later, earlier, out + 1);
  relocate_either(swap_middle, earlier, later, out + 2);
  relocate_either(greatest_is_left, left_high, right_high, out + 3);
  return true;
}

// Merges neighbouring runs of `width` items, two pairs at a time where there are two. In `width`
// steps neither end can leave its runs, so there are no bounds to check.
template <CheapToCopy T, typename Order>
bool merge_pass(T* in, T* out, std::size_t size, std::size_t width, Order& order) {
  const auto pair_at = [=](std::size_t i) {
    return Merging<T>(in + i, in + i + width, in + i + width, in + i + 2 * width, out + i);
  };
  // The ends miss each other only if the comparator contradicts itself. Any order will do then.
  const auto check = [=](const Merging<T>& m, std::size_t i) {
    if (m.a != m.a_end) relocate_to(in + i, in + i + 2 * width, out + i);
  };
  if (size == 2 * width) {
    Merging<T> m = pair_at(0);
    while (m.out != m.out_end) {
      if (!m.take_least(order) || !m.take_greatest(order)) return false;
    }
    check(m, 0);
    return true;
  }
  for (std::size_t i = 0; i < size; i += 4 * width) {
    Merging<T> m = pair_at(i);
    Merging<T> n = pair_at(i + 2 * width);
    while (m.out != m.out_end) {
      if (!take_four(m, n, order)) return false;
    }
    check(m, i);
    check(n, i + 2 * width);
  }
  return true;
}

// Returns the buffer that holds the items: sorted, unless the sort halts.
template <CheapToCopy T, typename Order>
T* sort_block(T* items, T* spare, std::size_t size, Order& order) {
  for (std::size_t i = 0; i < size; i += kMinBlock) {
    if (!sort_four(items + i, spare + i, order)) return items;
  }
  for (std::size_t width = kMinBlock; width < size; width *= 2) {
    if (order.halted() || !merge_pass(spare, items, size, width, order)) break;
    std::swap(items, spare);
  }
  return spare;
}

// Orders the positions in a block by the items that they hold.
template <typename T, typename Order>
struct ByPosition {
  PARLEY_ALWAYS_INLINE bool ask(std::uint16_t a, std::uint16_t b, bool& less) {
    return order.ask(items[a], items[b], less);
  }
  bool halted() const { return order.halted(); }

  const T* items;
  Order& order;
};

// For items that cost more to move: sorts their positions, then moves each item once.
template <Relocatable T, typename Order>
  requires(!CheapToCopy<T>)
T* sort_block(T* items, T* spare, std::size_t size, Order& order) {
  std::array<std::uint16_t, 2 * kMaxBlock> positions;
  std::iota(positions.data(), positions.data() + size, std::uint16_t{0});
  ByPosition<T, Order> by_position{items, order};
  const std::uint16_t* const sorted =
      sort_block(positions.data(), positions.data() + kMaxBlock, size, by_position);
  for (std::size_t i = 0; i < size; ++i) relocate_to(items + sorted[i], spare + i);
  return spare;
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_BLOCK_SORT_H_
