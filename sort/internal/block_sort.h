// Sorts a short block with next to no branch that depends on the data.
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

inline constexpr std::ptrdiff_t kMaxBlock = 256;

// Sorts the items that are left over from groups of four.
template <CheapToCopy T, typename Order>
bool sort_up_to_three(T* in, T* out, std::ptrdiff_t size, Order& order) {
  const auto order_pair = [&](T*& low, T*& high) {
    std::ptrdiff_t swapped = 0;
    if (!ask_bit(order, *high, *low, swapped)) return false;
    high = pick_slot(swapped, std::exchange(low, pick_slot(swapped, high, low)), high);
    return true;
  };
  std::array<T*, 3> items = {in, in + size / 2, in + size - 1};
  if (size >= 2 && !order_pair(items[0], items[1])) return false;
  if (size == 3 && !(order_pair(items[1], items[2]) && order_pair(items[0], items[1])))
    return false;
  relocate_to(items[2], out + size - 1);
  relocate_to(items[1], out + size / 2);
  relocate_to(items[0], out);
  return true;
}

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
// steps neither end can leave its runs, so only a short last run needs its bounds checked.
template <CheapToCopy T, typename Order>
bool merge_pass(T* in, T* out, std::ptrdiff_t size, std::ptrdiff_t width, Order& order) {
  const auto pair_at = [=](std::ptrdiff_t i) {
    return Merging<T>(in + i, in + i + width, in + i + width, in + i + 2 * width, out + i);
  };
  // The ends miss each other only if the comparator contradicts itself. Any order will do then.
  const auto check = [=](const Merging<T>& m, std::ptrdiff_t i) {
    if (m.a != m.a_end) relocate_to(in + i, in + i + 2 * width, out + i);
  };
  std::ptrdiff_t i = 0;
  for (; size - i >= 4 * width; i += 4 * width) {
    Merging<T> m = pair_at(i);
    Merging<T> n = pair_at(i + 2 * width);
    while (m.out != m.out_end) {
      if (!take_four(m, n, order)) return false;
    }
    check(m, i);
    check(n, i + 2 * width);
  }
  if (size - i >= 2 * width) {
    Merging<T> m = pair_at(i);
    while (m.out != m.out_end) {
      if (!m.take_least(order) || !m.take_greatest(order)) return false;
    }
    check(m, i);
    i += 2 * width;
  }
  T* const middle = in + (std::min)(size, i + width);
  Merging<T> m(in + i, middle, middle, in + size, out + i);
  for (std::ptrdiff_t steps = 0; (steps = m.shorter() / 2) > 0;) {
    do {
      if (!m.take_least(order) || !m.take_greatest(order)) return false;
    } while (--steps > 0);
  }
  while (m.a != m.a_end && m.b != m.b_end) {
    if (!m.take_least(order)) return false;
  }
  const bool a_is_left = m.a != m.a_end;
  if (m.out != m.out_end) relocate_to(a_is_left ? m.a : m.b, a_is_left ? m.a_end : m.b_end, m.out);
  return true;
}

// Returns the buffer that holds the items: sorted, unless the sort halts.
template <CheapToCopy T, typename Order>
T* sort_block(T* items, T* spare, std::ptrdiff_t size, Order& order) {
  std::ptrdiff_t i = 0;
  for (; size - i >= 4; i += 4) {
    if (!sort_four(items + i, spare + i, order)) return items;
  }
  if (i != size && !sort_up_to_three(items + i, spare + i, size - i, order)) return items;
  for (std::ptrdiff_t width = 4; width < size; width *= 2) {
    if (order.halted() || !merge_pass(spare, items, size, width, order)) break;
    std::swap(items, spare);
  }
  return spare;
}

// Orders positions by the items that they hold, which lie `stride` apart.
template <typename T, typename Order>
struct ByPosition {
  PARLEY_ALWAYS_INLINE bool ask(std::uint16_t a, std::uint16_t b, bool& less) {
    return order.ask(items[a * stride], items[b * stride], less);
  }
  bool halted() const { return order.halted(); }

  const T* items;
  std::ptrdiff_t stride;
  Order& order;
};

// Sorts the positions below `size`, in a buffer for twice as many.
template <typename T, typename Order>
const std::uint16_t* sort_positions(std::uint16_t* buffer, std::ptrdiff_t size,
                                    ByPosition<T, Order> by_position) {
  std::iota(buffer, buffer + size, std::uint16_t{0});
  return sort_block(buffer, buffer + size, size, by_position);
}

// For items that cost more to move: sorts their positions, then moves each item once.
template <Relocatable T, typename Order>
  requires(!CheapToCopy<T>)
T* sort_block(T* items, T* spare, std::ptrdiff_t size, Order& order) {
  std::array<std::uint16_t, 2 * kMaxBlock> positions;
  const std::uint16_t* const sorted =
      sort_positions(positions.data(), size, ByPosition<T, Order>{items, 1, order});
  for (std::ptrdiff_t i = 0; i < size; ++i) relocate_to(items + sorted[i], spare + i);
  return spare;
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_BLOCK_SORT_H_
