// A stable quicksort, for input that shows no order.
//
// No step of a partition waits for the answer before it, as those of a merge do, and equal items
// drop out early. Each partition carries a part across to the other array: the low items forwards
// from its start, and the high ones backwards from its end. Equal items stay together, so they lie
// either all in their first order or all in its reverse, which is undone at the end. The idea comes
// from Orson Peters's glidesort.

#ifndef PARLEY_SORT_INTERNAL_QUICK_SORT_H_
#define PARLEY_SORT_INTERNAL_QUICK_SORT_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/platform.h"
#include "parley/sort/internal/block_sort.h"
#include "parley/sort/internal/merging.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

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
PARLEY_NOINLINE Pivot choose_pivot(const T* items, std::ptrdiff_t size, Order& order) {
  constexpr std::ptrdiff_t kMostSamples = 64;
  const std::ptrdiff_t count = size < 1024 ? 7 : size < 32768 ? 16 : kMostSamples;
  const std::ptrdiff_t stride = (size / count - 1) | 1;
  const T* const first = items + stride / 2;
  std::array<std::uint16_t, 2 * kMostSamples> positions;
  const std::uint16_t* const sorted = sort_positions(positions.data(), count, first, stride, order);
  const auto sample = [&](std::ptrdiff_t rank) -> const T& { return first[sorted[rank] * stride]; };

  const T& median = sample(count / 2);
  bool any_lower = false;
  bool any_higher = true;
  if (order.halted() || !order.ask(sample(0), median, any_lower)) return {};
  if (!any_lower && !order.ask(median, sample(count - 1), any_higher)) return {};
  if (!any_higher) return {};
  return {std::addressof(median) - items, !any_lower};
}

// How far a partition has come. The next item goes to out[lows] if it is low, and else to
// back[lows - 1]. Only `lows` waits for an answer, so many comparisons can wait for memory at once.
template <Relocatable T>
struct Partitioning {
  // Passes over the next item, and returns its place.
  PARLEY_ALWAYS_INLINE T* skip(std::ptrdiff_t is_low) {
    T* const slot = pick_slot(is_low, out, --back) + lows;
    ++next;
    lows += is_low;
    return slot;
  }

  PARLEY_ALWAYS_INLINE void take(std::ptrdiff_t is_low) {
    T* const item = next;
    if constexpr (CheapToCopy<T> && sizeof(T) <= 16) {
      T copy(std::move(*item));  // Two stores cost less than a choice.
      relocate_to(std::addressof(copy), out + lows);
      relocate_to(std::addressof(copy), back - 1 + lows);
      skip(is_low);
    } else {
      relocate_to(item, skip(is_low));
    }
  }

  T* next;
  T* out;
  T* back;
  std::ptrdiff_t lows = 0;
};

// Takes the items before `last`, or returns false if the sort halts. Cheap items stay intact, so
// then, as after an exception, none of them counts as taken.
template <bool kTiesAreLow, Relocatable T, typename Order>
PARLEY_NOINLINE bool sort_out(Partitioning<T>& progress, T* last, T* pivot_item, Order order) {
  constexpr std::ptrdiff_t kStride = 256;  // Between two looks at the halt flag.
  // Copies stay in registers.
  std::conditional_t<CheapToCopy<T>, const T, const T&> pivot(std::move(*pivot_item));
  Partitioning<T> p = progress;
  const absl::Cleanup keep = [&]() PARLEY_INLINE_LAMBDA {
    if constexpr (!CheapToCopy<T>) progress = p;
  };
  const auto step = [&]() PARLEY_INLINE_LAMBDA {
    if constexpr (HoldsContents<T>) {
      prefetch(p.next[std::min<std::ptrdiff_t>(12, last - p.next - 1)].data());
    }
    std::ptrdiff_t bit = 0;
    if (!ask_bit(order, kTiesAreLow ? pivot : *p.next, kTiesAreLow ? *p.next : pivot, bit)) {
      return false;
    }
    p.take(kTiesAreLow ? 1 - bit : bit);
    return true;
  };
  while (p.next != last) {
    if (order.halted()) return false;
    T* const stop = p.next + (std::min)(kStride, last - p.next);
    // By hand, because the compiler does not unroll a loop that has other exits.
    if constexpr (CheapToCopy<T>) {
      for (T* const groups_end = p.next + ((stop - p.next) & -4); p.next != groups_end;) {
        // NOLINTNEXTLINE(misc-redundant-expression): each call takes another item.
        if (!step() || !step() || !step() || !step()) return false;
      }
    }
    while (p.next != stop) {
      if (!step()) return false;
    }
  }
  progress = p;
  return true;
}

// Relocates every item to `out`, and returns how many are low. If the sort halts, the rest are.
template <bool kTiesAreLow, Relocatable T, typename Order>
std::ptrdiff_t partition(T* items, std::ptrdiff_t size, T* pivot, T* out, Order& order) {
  Partitioning<T> p = {items, out, out + size};
  const auto take_until = [&](T* last) {
    const auto work = [&](auto unguarded) {
      return sort_out<kTiesAreLow>(p, last, pivot, unguarded);
    };
    if (order.guard(work)) return;
    while (p.next != last) p.take(1);
  };
  take_until(pivot);
  T* const pivot_slot = p.skip(kTiesAreLow ? 1 : 0);
  take_until(items + size);
  relocate_to(pivot, pivot_slot);
  return p.lows;
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_QUICK_SORT_H_
