// Merges a short run into a long one, with comparisons for the short one's items only.
//
// Each of those is placed by a search that starts with the stride that an even spread would give
// (Hwang and Lin), and doubles it from there (Bentley and Yao).

#ifndef PARLEY_SORT_INTERNAL_GALLOP_H_
#define PARLEY_SORT_INTERNAL_GALLOP_H_

#include <algorithm>
#include <cstddef>

#include "parley/base/internal/platform.h"
#include "parley/sort/internal/merging.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

// A merge is lopsided if one run is this many times as long as the other.
inline constexpr std::ptrdiff_t kLopsided = 16;

// For how many of 0, 1, ... `size - 1`, counted from the start, `test(i, bit)` sets the bit.
// If a test fails, the answer is too low.
template <typename Test>
PARLEY_ALWAYS_INLINE inline std::ptrdiff_t gallop(std::ptrdiff_t size, std::ptrdiff_t stride,
                                                  const Test& test) {
  std::ptrdiff_t count = 0;
  std::ptrdiff_t bit = 0;
  for (; stride <= size - count; stride *= 2) {
    if (!test(count + stride - 1, bit)) return count;
    if (bit == 0) break;
    count += stride;
  }
  for (std::ptrdiff_t open = (std::min)(stride - 1, size - count); open > 0; open /= 2) {
    const std::ptrdiff_t half = (open + 1) / 2;
    if (!test(count + half - 1, bit)) break;
    count += half & -bit;
  }
  return count;
}

// Each test of a search would wait for memory. So whenever the `left` items of the long run have
// shrunk past a multiple of some bytes, this fetches as many, further on in `direction`.
template <typename T>
PARLEY_ALWAYS_INLINE inline void read_ahead(const T* next, std::ptrdiff_t direction,
                                            std::ptrdiff_t left, std::ptrdiff_t passed) {
  constexpr std::ptrdiff_t kBytes = 2048;
  constexpr std::ptrdiff_t kSize = sizeof(T);
  if (left * kSize / kBytes == (left + passed) * kSize / kBytes || left * kSize < 2 * kBytes)
    return;
  for (std::ptrdiff_t ahead = kBytes; ahead < 2 * kBytes; ahead += 64) {
    prefetch(reinterpret_cast<const std::byte*>(next) + direction * ahead);
  }
}

// Both relocate every item to the output: in order, unless the sort halts. The long run may lie in
// the output already: `b` at its end, or `a` at its start.
template <Relocatable T, typename Order>
void merge_short_a(Merging<T> m, Order& order) {
  const std::ptrdiff_t stride = 1 + (m.b_end - m.b) / (1 + m.a_end - m.a);
  while (m.a != m.a_end && !order.halted()) {
    T* const later =
        m.b + gallop(m.b_end - m.b, stride, [&](std::ptrdiff_t i, std::ptrdiff_t& bit) {
          return ask_bit(order, m.b[i], *m.a, bit);
        });
    read_ahead(later, 1, m.b_end - later, later - m.b);
    m.out = relocate_to(m.b, later, m.out);
    m.b = later;
    relocate_to(m.a++, m.out++);
  }
  m.out = relocate_to(m.a, m.a_end, m.out);
  if (m.out != m.b) relocate_to(m.b, m.b_end, m.out);
}

template <Relocatable T, typename Order>
void merge_short_b(Merging<T> m, Order& order) {
  const std::ptrdiff_t stride = 1 + (m.a_end - m.a) / (1 + m.b_end - m.b);
  while (m.b != m.b_end && !order.halted()) {
    T* const later =
        m.a_end - gallop(m.a_end - m.a, stride, [&](std::ptrdiff_t i, std::ptrdiff_t& bit) {
          return ask_bit(order, m.b_end[-1], m.a_end[-1 - i], bit);
        });
    read_ahead(later, -1, later - m.a, m.a_end - later);
    m.out_end = relocate_before(later, m.a_end, m.out_end);
    m.a_end = later;
    relocate_to(--m.b_end, --m.out_end);
  }
  relocate_before(m.b, m.b_end, m.out_end);
  if (m.out != m.a) relocate_to(m.a, m.a_end, m.out);
}

// Merges [first, middle) and [middle, last) where they are, if at most `limit` items of one of them
// are out of place. `spare` has room for that many. Otherwise it moves nothing, and returns false.
template <Relocatable T, typename Order>
bool merge_in_place(T* first, T* middle, T* last, T* spare, std::ptrdiff_t limit, Order& order) {
  const auto b_is_early = [&](std::ptrdiff_t i, std::ptrdiff_t& bit) {
    return ask_bit(order, middle[i], middle[-1], bit);
  };
  const auto a_is_late = [&](std::ptrdiff_t i, std::ptrdiff_t& bit) {
    return ask_bit(order, middle[0], middle[-1 - i], bit);
  };
  // How many of a run's items are out of place, or -1.
  const auto few = [&](std::ptrdiff_t size, const auto& test) -> std::ptrdiff_t {
    std::ptrdiff_t too_many = 0;
    if (order.halted() || (size > limit && !test(limit, too_many)) || too_many != 0) return -1;
    return gallop((std::min)(size, limit), 1, test);
  };
  if (const std::ptrdiff_t count = few(last - middle, b_is_early); count >= 0) {
    T* const spare_end = relocate_to(middle, middle + count, spare);
    merge_short_b(Merging<T>(first, middle, spare, spare_end, first), order);
    return true;
  }
  if (const std::ptrdiff_t count = few(middle - first, a_is_late); count >= 0) {
    T* const spare_end = relocate_to(middle - count, middle, spare);
    merge_short_a(Merging<T>(spare, spare_end, middle, last, middle - count), order);
    return true;
  }
  return false;
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_GALLOP_H_
