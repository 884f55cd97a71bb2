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
#include "parley/sort/internal/merging.h"
#include "parley/sort/internal/network.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

inline constexpr std::ptrdiff_t kMaxBlock = 256;

// A merge of in[0, width) with in[width, 2 * width), from both ends. In `width` steps neither end
// can leave its runs. The step's number and one position give the other, which saves registers.
template <CheapToCopy T>
struct EvenMerging {
  template <typename Order>
  PARLEY_ALWAYS_INLINE bool take_least(std::ptrdiff_t step, std::ptrdiff_t width, Order& order) {
    T* const a = in + (step + width - b_first);
    std::ptrdiff_t from_b = 0;
    if (!ask_bit(order, in[b_first], *a, from_b)) return false;
    relocate_either(from_b, in + b_first, a, out + step);
    b_first += from_b;
    return true;
  }

  template <typename Order>
  PARLEY_ALWAYS_INLINE bool take_greatest(std::ptrdiff_t step, std::ptrdiff_t width, Order& order) {
    T* const b = in + (3 * width - 2 - step - a_last);
    std::ptrdiff_t from_a = 0;
    if (!ask_bit(order, *b, in[a_last], from_a)) return false;
    relocate_either(from_a, in + a_last, b, out + (2 * width - 1 - step));
    a_last -= from_a;
    return true;
  }

  // The ends miss each other only if the comparator contradicts itself. Any order will do then.
  PARLEY_ALWAYS_INLINE void check(std::ptrdiff_t width) const {
    if (b_first + a_last != 2 * width - 1) [[unlikely]]
      relocate_to(in, in + 2 * width, out);
  }

  T* in;
  T* out;
  std::ptrdiff_t b_first;
  std::ptrdiff_t a_last;
};

// Merges neighbouring runs of `width` items, two pairs at a time where there are two. Only a short
// last run needs its bounds checked.
template <CheapToCopy T, typename Order>
PARLEY_NOINLINE bool merge_pass(T* in, T* out, std::ptrdiff_t size, std::ptrdiff_t width,
                                Order order) {
  const auto pair_at = [=](std::ptrdiff_t i) {
    return EvenMerging<T>{in + i, out + i, width, width - 1};
  };
  std::ptrdiff_t i = 0;
  for (; size - i >= 4 * width; i += 4 * width) {
    EvenMerging<T> m = pair_at(i);
    EvenMerging<T> n = pair_at(i + 2 * width);
    for (std::ptrdiff_t step = 0; step != width; ++step) {
      if (!m.take_least(step, width, order) || !n.take_least(step, width, order) ||
          !m.take_greatest(step, width, order) || !n.take_greatest(step, width, order)) {
        return false;
      }
    }
    m.check(width);
    n.check(width);
  }
  if (size - i >= 2 * width) {
    EvenMerging<T> m = pair_at(i);
    for (std::ptrdiff_t step = 0; step != width; ++step) {
      if (!m.take_least(step, width, order) || !m.take_greatest(step, width, order)) return false;
    }
    m.check(width);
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
requires(!CheapToCopy<T>) T* sort_block(T* items, T* spare, std::ptrdiff_t size, Order& order) {
  std::array<std::uint16_t, 2 * kMaxBlock> positions;
  const std::uint16_t* const sorted = sort_positions(positions.data(), size, items, 1, order);
  for (std::ptrdiff_t i = 0; i < size; ++i) relocate_to(items + sorted[i], spare + i);
  return spare;
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_BLOCK_SORT_H_
