// Sorts a short block with next to no branch that depends on the data.
//
// Each pass copies the block from one buffer to the other. Its source stays intact, so a pass that
// goes wrong is simply not counted.

#ifndef PARLEY_SORT_INTERNAL_BLOCK_SORT_H_
#define PARLEY_SORT_INTERNAL_BLOCK_SORT_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <utility>

#include "parley/base/internal/platform.h"
#include "parley/sort/internal/merge.h"
#include "parley/sort/internal/network.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

inline constexpr std::ptrdiff_t kMaxBlock = 256;

// For a second run that is shorter than the first, so that only it can run out. An end that has
// taken all of it still compares, and ignores the answer: a test of the bounds would be
// mispredicted.
template <CheapToCopy T, typename Order>
PARLEY_ALWAYS_INLINE inline bool merge_with_shorter(T* first, T* middle, T* last, T* out,
                                                    Order& order) {
  Merging<T> m(first, middle, middle, last, out);
  while (middle != last && m.out_end - m.out >= 2) {
    std::ptrdiff_t from_b = 0;
    std::ptrdiff_t from_a = 0;
    T* const b = (std::min)(m.b, last - 1);
    if (!ask_bit(order, *b, *m.a, from_b)) return false;
    if (!ask_bit(order, m.b_end[-1], m.a_end[-1], from_a)) return false;
    from_b &= std::ptrdiff_t{m.b != last};
    from_a |= std::ptrdiff_t{m.b_end == middle};
    relocate_either(from_b, b, m.a, m.out++);
    relocate_either(from_a, m.a_end - 1, m.b_end - 1, --m.out_end);
    m.a += 1 - from_b;
    m.b += from_b;
    m.a_end -= from_a;
    m.b_end -= 1 - from_a;
  }
  // The ends cross only if the comparator contradicts itself. Otherwise at most one run has a rest.
  if (m.a > m.a_end || m.b > m.b_end) {
    relocate_to(first, last, out);
  } else {
    relocate_to(m.a, m.a_end, m.out);
    relocate_to(m.b, m.b_end, m.out);
  }
  return true;
}

// Merges neighbouring runs of `width` items, two pairs at a time where there are two. In `width`
// steps neither end can leave its runs.
template <CheapToCopy T, typename Order>
PARLEY_NOINLINE bool merge_pass(T* in, T* out, std::ptrdiff_t size, std::ptrdiff_t width,
                                Order order) {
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
  return merge_with_shorter(in + i, in + (std::min)(size, i + width), in + size, out + i, order);
}

// Keeps `items` pointing to the buffer that holds them. Returns false if the sort halts.
template <CheapToCopy T, typename Order>
bool sort_by_passes(T*& items, T* spare, std::ptrdiff_t size, Order order) {
  if (!sort_fours(items, spare, size, order)) return false;
  std::swap(items, spare);
  for (std::ptrdiff_t width = 4; width < size; width *= 2) {
    if (order.halted() || !merge_pass(items, spare, size, width, order)) return false;
    std::swap(items, spare);
  }
  return true;
}

// Returns the buffer that holds the items: sorted, unless the sort halts.
template <CheapToCopy T, typename Order>
T* sort_block(T* items, T* spare, std::ptrdiff_t size, Order& order) {
  order.guard([&](auto unguarded) { return sort_by_passes(items, spare, size, unguarded); });
  return items;
}

// Orders positions by the items that they hold, which lie `stride` apart.
template <typename T, typename Order>
struct ByPosition {
  PARLEY_ALWAYS_INLINE bool ask(std::uint16_t a, std::uint16_t b, bool& less) const {
    return order.ask(items[a * stride], items[b * stride], less);
  }
  bool halted() const { return order.halted(); }

  const T* items;
  std::ptrdiff_t stride;
  Order order;
};

// Sorts the positions below `size`, in a buffer for twice as many.
template <typename T, typename Order>
const std::uint16_t* sort_positions(std::uint16_t* buffer, std::ptrdiff_t size, const T* items,
                                    std::ptrdiff_t stride, Order& order) {
  std::iota(buffer, buffer + size, std::uint16_t{0});
  order.guard([&]<typename Unguarded>(Unguarded unguarded) {
    return sort_by_passes(buffer, buffer + size, size,
                          ByPosition<T, Unguarded>{items, stride, unguarded});
  });
  return buffer;
}

// For items that cost more to move: sorts their positions, then moves each item once.
template <Relocatable T, typename Order>
  requires(!CheapToCopy<T>)
T* sort_block(T* items, T* spare, std::ptrdiff_t size, Order& order) {
  std::array<std::uint16_t, 2 * kMaxBlock> positions;
  const std::uint16_t* const sorted = sort_positions(positions.data(), size, items, 1, order);
  for (std::ptrdiff_t i = 0; i < size; ++i) relocate_to(items + sorted[i], spare + i);
  return spare;
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_BLOCK_SORT_H_
