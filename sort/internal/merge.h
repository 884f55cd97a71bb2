// The sequential merge of two sorted runs, and the search that cuts one merge into two.
//
// A merge step without a branch waits for the step before it, so the merge works from both ends at
// once and the processor overlaps the two chains; long merges are cut in two to make four. The idea
// comes from Igor van den Hoven's quadsort.

#ifndef PARLEY_SORT_INTERNAL_MERGE_H_
#define PARLEY_SORT_INTERNAL_MERGE_H_

#include <algorithm>
#include <cstddef>

#include "parley/base/internal/platform.h"
#include "parley/sort/internal/gallop.h"
#include "parley/sort/internal/merging.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

// A step at each end of two merges.
template <Relocatable T, typename Order>
PARLEY_ALWAYS_INLINE inline bool take_four(Merging<T>& m, Merging<T>& n, Order& order) {
  return m.take_least(order) && n.take_least(order) && m.take_greatest(order) &&
         n.take_greatest(order);
}

// The number of steps between two looks at the halt flag, and the length of a skip.
inline constexpr std::ptrdiff_t kMergeStride = 32;

// Without branches to speculate past, each step would wait out its own cache miss.
template <HoldsContents T>
PARLEY_ALWAYS_INLINE inline void prefetch_ahead(const Merging<T>& m) {
  for (std::ptrdiff_t i = kMergeStride / 4; i < kMergeStride; ++i) {
    prefetch(m.a[i].data());
    prefetch(m.b[i].data());
    prefetch(m.a_end[-1 - i].data());
    prefetch(m.b_end[-1 - i].data());
  }
}

// Nearly sorted and few-valued data come in long stretches from one run. Takes such a stretch, and
// returns false if there is none. Returns true as well if the comparator fails.
template <Relocatable T, typename Order>
bool skip_stretch(Merging<T>& m, Order& order) {
  const auto take = [&m](T*& run) {
    m.out = relocate_to(run, run + kMergeStride, m.out);
    run += kMergeStride;
    return true;
  };
  bool b_first = false;
  if (m.a_end - m.a >= kMergeStride) {
    if (!order.ask(*m.b, m.a[kMergeStride - 1], b_first)) return true;
    if (!b_first) return take(m.a);
  }
  if (m.b_end - m.b >= kMergeStride) {
    if (!order.ask(m.b[kMergeStride - 1], *m.a, b_first)) return true;
    if (b_first) return take(m.b);
  }
  return false;
}

// Relocates every item to the output: in order, unless the sort halts. No step depends on the
// comparator for staying in bounds, so one that contradicts itself cannot lose or repeat an item.
template <Relocatable T, typename Order>
void finish_merge(Merging<T> runs, Order& order) {
  while (runs.shorter() > 0 && !order.halted()) {
    if (skip_stretch(runs, order)) continue;
    Merging<T> m = runs;  // Its address is never taken, so it stays in registers.
    // Both ends may draw on the same run, so each gets at most half of the shorter one.
    std::ptrdiff_t steps = (std::min)(kMergeStride, m.shorter() / 2);
    if constexpr (HoldsContents<T>) {
      if (steps == kMergeStride) prefetch_ahead(m);
    }
    if (steps > 0) {
      while (steps > 0 && m.take_least(order) && m.take_greatest(order)) --steps;
    } else {
      while (steps < kMergeStride && m.shorter() > 0 && m.take_least(order)) ++steps;
    }
    runs = m;
  }
  relocate_to(runs.b, runs.b_end, relocate_to(runs.a, runs.a_end, runs.out));
}

// Does most of two merges in lockstep.
template <Relocatable T, typename Order>
void merge_side_by_side(Merging<T>& first, Merging<T>& second, Order& order) {
  while ((std::min)(first.shorter(), second.shorter()) >= 2 * kMergeStride && !order.halted()) {
    if (skip_stretch(first, order) || skip_stretch(second, order)) continue;
    Merging<T> m = first;
    Merging<T> n = second;
    std::ptrdiff_t steps = kMergeStride;
    while (steps > 0 && take_four(m, n, order)) --steps;
    first = m;
    second = n;
  }
}

// How many of the first `count` items of the merge of two runs come from `a`. Whatever the
// comparator does, the answer leaves neither run with a negative share.
template <typename T, typename Order>
std::size_t share_of_first_run(const T* a, std::size_t a_size, const T* b, std::size_t b_size,
                               std::size_t count, Order& order) {
  std::size_t low = count - (std::min)(count, b_size);
  std::size_t high = (std::min)(count, a_size);
  while (low < high && !order.halted()) {
    const std::size_t middle = low + (high - low) / 2;
    bool too_many = false;
    if (!order.ask(b[count - middle - 1], a[middle], too_many)) break;
    if (too_many) {
      high = middle;
    } else {
      low = middle + 1;
    }
  }
  return low;
}

// Relocates every item to the output: in order, unless the sort halts.
template <Relocatable T, typename Order>
void merge_runs(Merging<T> runs, Order& order) {
  if (runs.shorter() < (runs.out_end - runs.out) / kLopsided) {
    return runs.shorter() == runs.b_end - runs.b ? merge_short_b(runs, order)
                                                 : merge_short_a(runs, order);
  }
  if constexpr (CheapToCopy<T>) {
    // Below this, the search for the middle costs more than it gains.
    if (runs.shorter() >= 32 * kMergeStride) {
      const auto a_size = static_cast<std::size_t>(runs.a_end - runs.a);
      const auto b_size = static_cast<std::size_t>(runs.b_end - runs.b);
      const std::size_t half = (a_size + b_size) / 2;
      const std::size_t from_a = share_of_first_run(runs.a, a_size, runs.b, b_size, half, order);
      Merging<T> low(runs.a, runs.a + from_a, runs.b, runs.b + (half - from_a), runs.out);
      runs = Merging<T>(low.a_end, runs.a_end, low.b_end, runs.b_end, low.out_end);
      merge_side_by_side(low, runs, order);
      finish_merge(low, order);
    }
  }
  finish_merge(runs, order);
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_MERGE_H_
