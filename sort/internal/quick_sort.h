// A stable quicksort, for input that shows no order.
//
// No step of a partition waits for the answer before it, as those of a merge do, and equal items
// drop out early. Each partition carries a part across to the other array: the low items forwards
// from its start, and the high ones backwards from its end, so that those are later read backwards.
// The idea comes from Orson Peters's glidesort.

#ifndef PARLEY_SORT_INTERNAL_QUICK_SORT_H_
#define PARLEY_SORT_INTERNAL_QUICK_SORT_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

#include "parley/base/internal/platform.h"
#include "parley/sort/internal/block_sort.h"
#include "parley/sort/internal/merging.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

// `size` items, in the order in which they came in.
template <typename T>
struct Sequence {
  T* at(std::ptrdiff_t i) const { return first + i * step; }

  T* first;
  std::ptrdiff_t step;  // 1 or -1.
  std::ptrdiff_t size;
};

// Whether both neighbours and distant items fall about as often as they rise. Otherwise there are
// runs or a trend, which merging makes use of.
template <typename T, typename Order>
bool shows_no_order(const T* items, std::ptrdiff_t size, Order& order) {
  constexpr std::ptrdiff_t kProbes = 64;
  constexpr std::ptrdiff_t kFewest = 6;  // Items of two values fall a quarter of the time.
  const std::ptrdiff_t stride = ((size - 2) / kProbes - 1) | 1;
  for (const std::ptrdiff_t distance : {std::ptrdiff_t{1}, stride}) {
    if (order.halted()) return false;
    std::ptrdiff_t falls = 0;
    for (const T* item = items; item != items + kProbes * stride; item += stride) {
      std::ptrdiff_t bit = 0;
      if (!ask_bit(order, item[distance], item[0], bit)) return false;
      falls += bit;
    }
    if (falls < kFewest || falls > kProbes - kFewest) return false;
  }
  return true;
}

struct Pivot {
  std::ptrdiff_t position = -1;  // None: the samples are all equal, or the sort has halted.
  bool ties_are_low = false;     // No sample is less than it.
};

// The median of some evenly spaced samples.
template <typename T, typename Order>
PARLEY_NOINLINE Pivot choose_pivot(Sequence<T> items, Order& order) {
  constexpr std::ptrdiff_t kMostSamples = 64;
  const std::ptrdiff_t count = items.size < 1024 ? 7 : items.size < 32768 ? 16 : kMostSamples;
  const std::ptrdiff_t stride = (items.size / count - 1) | 1;
  const T* const first = items.at(stride / 2);
  ByPosition<T, Order> by_position{first, stride * items.step, order};
  std::array<std::uint16_t, 2 * kMostSamples> positions;
  const std::uint16_t* const sorted = sort_positions(positions.data(), count, by_position);

  const std::uint16_t median = sorted[count / 2];
  bool any_lower = false;
  bool any_higher = true;
  if (order.halted() || !by_position.ask(sorted[0], median, any_lower)) return {};
  if (!any_lower && !by_position.ask(median, sorted[count - 1], any_higher)) return {};
  if (!any_higher) return {};
  return {stride / 2 + median * stride, !any_lower};
}

// Relocates every item to `out`, and returns how many are low. If the sort halts, the rest are.
template <bool kTiesAreLow, Relocatable T, typename Order>
std::ptrdiff_t partition(Sequence<T> items, std::ptrdiff_t pivot_position, T* out, Order& order) {
  constexpr std::ptrdiff_t kStride = 128;  // Between two looks at the halt flag.
  // The next low item goes to out[lows], and the next high one to back[lows - 1].
  std::ptrdiff_t lows = 0;
  T* back = out + items.size;
  const auto slot = [&](std::ptrdiff_t is_low) PARLEY_INLINE_LAMBDA {
    T* const chosen = pick_slot(is_low, out, --back) + lows;
    lows += is_low;
    return chosen;
  };
  T* const pivot_item = items.at(pivot_position);
  // A copy stays in registers.
  std::conditional_t<CheapToCopy<T>, const T, const T&> pivot(std::move(*pivot_item));

  const auto sort_out = [&](std::ptrdiff_t next, std::ptrdiff_t end) PARLEY_INLINE_LAMBDA {
    while (next != end && !order.halted()) {
      const std::ptrdiff_t stop = (std::min)(end, next + kStride);
      PARLEY_UNROLL(2)
      for (; next != stop; ++next) {
        T& item = *items.at(next);
        if constexpr (HoldsContents<T>) prefetch(items.at((std::min)(next + 12, end - 1))->data());
        std::ptrdiff_t bit = 0;
        if (!(kTiesAreLow ? ask_bit(order, pivot, item, bit) : ask_bit(order, item, pivot, bit))) {
          break;
        }
        const std::ptrdiff_t is_low = kTiesAreLow ? 1 - bit : bit;
        if constexpr (CheapToCopy<T> && sizeof(T) <= 16) {
          T copy(std::move(item));  // Two stores cost less than a choice.
          relocate_to(std::addressof(copy), out + lows);
          relocate_to(std::addressof(copy), --back + lows);
          lows += is_low;
        } else {
          relocate_to(items.at(next), slot(is_low));
        }
      }
    }
    for (; next != end; ++next) relocate_to(items.at(next), slot(1));
  };
  T* pivot_slot = nullptr;
  for (const bool after : {false, true}) {
    if (after) pivot_slot = slot(kTiesAreLow ? 1 : 0);
    sort_out(after ? pivot_position + 1 : 0, after ? items.size : pivot_position);
  }
  relocate_to(pivot_item, pivot_slot);
  return lows;
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_QUICK_SORT_H_
