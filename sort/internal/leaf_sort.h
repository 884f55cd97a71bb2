// What one thread does: a top-down merge sort that leaves existing runs alone, and hands the parts
// that show no order to a quicksort.

#ifndef PARLEY_SORT_INTERNAL_LEAF_SORT_H_
#define PARLEY_SORT_INTERNAL_LEAF_SORT_H_

#include <algorithm>
#include <bit>
#include <concepts>
#include <cstddef>
#include <functional>

#include "parley/sort/internal/block_sort.h"
#include "parley/sort/internal/gallop.h"
#include "parley/sort/internal/halt.h"
#include "parley/sort/internal/merge.h"
#include "parley/sort/internal/order.h"
#include "parley/sort/internal/quick_sort.h"
#include "parley/sort/internal/relocate.h"
#include "parley/sort/internal/runs.h"
#include "parley/sort/internal/vector_sort.h"

namespace parley::internal::sorting {

// The calls mean what those of Job mean. An object serves one thread, for one of those calls.
template <Relocatable Item, typename Compare, typename Key>
class LeafSort {
 public:
  static constexpr bool kVectorised =
      VectorSortable<Item, Compare> && std::same_as<Key, std::identity>;
  static constexpr bool kOftenVectorised =
      OftenVectorSortable<Item, Compare> && std::same_as<Key, std::identity>;
  static constexpr bool kMayBeVectorised = kVectorised || kOftenVectorised;

  LeafSort(Item* home, Item* spare, const Compare& compare, Key key, Halt& halt)
      : home_(home), spare_(spare), order_(compare, key, halt) {}

  // The input is known to start with `first`, which may go on.
  Layout sort(Slice slice, Side target, const Run& first) {
    Survey survey = {.limit = slice.end, .probe = (std::max)(kShortestProbe, slice.size() / 64)};
    if (first.slice.end > slice.begin + 1) {
      survey.run = run_on(slice.begin, (std::min)(first.slice.end, slice.end), slice.end,
                          first.layout.descending);
    }
    return sort_part(slice, target, survey);
  }

  // For items that are known to show no order.
  void sort_to(std::size_t size, Side target) {
    const Slice all = {0, size};
    Survey survey = {.limit = size, .probe = kShortestProbe, .disorder = all};
    settle(*this, {all, sort_part(all, target, survey)}, target);
  }

  std::size_t share_of_a(const Merge& merge, std::size_t count) {
    const Item* const from = array(merge.from);
    return share_of_first_run(from + merge.a.begin, merge.a.size(), from + merge.b.begin,
                              merge.b.size(), count, order_);
  }

  void merge(const Merge& merge) {
    Item* const from = array(merge.from);
    merge_runs(Merging<Item>(from + merge.a.begin, from + merge.a.end, from + merge.b.begin,
                             from + merge.b.end, array(opposite(merge.from)) + merge.out),
               order_);
  }

  bool merge_at_home(Slice left, Slice right, int threads = 1) {
    const std::ptrdiff_t limit = (length(left) + length(right)) / kLopsided / threads;
    return merge_in_place(home_ + left.begin, home_ + left.end, home_ + right.end,
                          spare_ + left.begin, limit, order_);
  }

  void reverse(const Reversal& reversal) {
    swap_mirrored(home_ + reversal.front.begin, home_ + reversal.front.end,
                  home_ + (reversal.mirror + 1 - reversal.front.begin));
  }

  // Checks and swaps in one pass, from the ends inwards, and swaps back if the check fails.
  bool reverse_if_descending(std::size_t size) {
    const auto falls = [this](const Item* item) {
      bool less = false;
      return order_.ask(item[1], item[0], less) && less;
    };
    Item* const home = home_;
    Item* front = home;
    Item* back = home + size - 1;
    while (front < back && !halted() && falls(front) && (back - front == 1 || falls(back - 1))) {
      swap_slots(front++, back--);
    }
    if (front >= back) return true;
    swap_mirrored(home, front, home + size);
    return false;
  }

  // Among the first `size` items, of which there are at least two.
  Run first_run(std::size_t size) {
    Survey survey = {.limit = size};
    if (!halted()) find_run(0, survey);
    return survey.run;
  }

  bool continues(std::size_t position, Layout layout) {
    const Item* const next = array(layout.side) + position;
    bool falls = false;
    return !halted() && order_.ask(next[0], next[-1], falls) && falls == layout.descending;
  }

  bool halted() const { return order_.halted(); }

 private:
  // A pass over a long run waits on memory. The processor's own prefetcher stops at each page
  // boundary, so such a pass fetches this far ahead, once for each group of items.
  static constexpr std::ptrdiff_t kReadAhead = 4096 / sizeof(Item);
  static constexpr std::ptrdiff_t kGroup = 8;

  static constexpr std::size_t kBlock = kMaxBlock;
  static constexpr std::size_t kShortestProbe = 1024;

  // What is known of the input. Parts are visited from left to right, so each stretch of it is
  // looked at once.
  struct Survey {
    std::size_t limit = 0;  // The end of the slice being sorted.
    Run run = {};           // The last run found.
    std::size_t probe = 0;  // How much is judged at a time. Zero rules out the quicksort.
    Slice disorder = {};    // The last stretch that showed no order.
  };

  Item* array(Side side) const { return side == Side::kHome ? home_ : spare_; }
  std::size_t position_of(const Item* item) const { return static_cast<std::size_t>(item - home_); }
  static std::ptrdiff_t length(Slice slice) { return static_cast<std::ptrdiff_t>(slice.size()); }

  Layout sort_part(Slice part, Side target, Survey& survey) {
    if (part.size() < 2 || halted()) return {Side::kHome};
    if (part.begin + 1 >= survey.run.slice.end) find_run(part.begin, survey);
    if (halted()) return {Side::kHome};
    const std::size_t in_run = survey.run.slice.end - part.begin;
    if (in_run >= part.size()) return survey.run.layout;
    if (part.size() <= kBlock) return {sort_as_block(part, Side::kHome)};

    // A part that starts with a long run is split, which keeps the run.
    if (in_run < part.size() / 4) {
      if constexpr (kVectorised) {
        if (part.size() <= kMaxVectorSort) return sort_by_vector(part, target);
      } else if (is_disordered(part, survey)) {
        sort_quickly({part, {Side::kHome}}, target,
                     2 * static_cast<int>(std::bit_width(part.size())));
        survey.run = {};
        return {target};
      }
    }
    // About half, but a whole number of blocks.
    const std::size_t half = (part.size() + kBlock) / (2 * kBlock) * kBlock;
    const Slice left{part.begin, part.begin + (std::max)(half, in_run)};
    const Slice right{left.end, part.end};
    const Layout left_layout = sort_part(left, opposite(target), survey);
    // A short rest stays at home, to be merged there.
    const bool is_short = length(right) <= length(part) / kLopsided;
    const Layout right_layout = sort_part(right, is_short ? Side::kHome : opposite(target), survey);
    return combine(*this, {left, left_layout}, {right, right_layout}, target);
  }

  Side sort_as_block(Slice part, Side side) {
    Item* const items = array(side) + part.begin;
    Item* const other = array(opposite(side)) + part.begin;
    return sort_block(items, other, length(part), order_) == items ? side : opposite(side);
  }

  // An end of less than one probe's length goes with what is before it.
  bool is_disordered(Slice part, Survey& survey) {
    if (survey.probe == 0 || part.size() < survey.probe) return false;
    Slice& known = survey.disorder;
    if (known.end < part.begin) known = {part.begin, part.begin};
    for (; known.end + survey.probe <= part.end; known.end += survey.probe) {
      if (!shows_no_order(home_ + known.end, static_cast<std::ptrdiff_t>(survey.probe), order_)) {
        return false;
      }
    }
    return true;
  }

  // Leaves `part` on `target`. Here `descending` means that the items lie backwards. After `depth`
  // partitions it merges instead, so no input takes more than O(n log n).
  void sort_quickly(Run part, Side target, int depth) {
    while (part.slice.size() > kBlock && --depth > 0 && !halted()) {
      const auto [slice, layout] = part;
      Item* const items = array(layout.side) + slice.begin;
      const std::ptrdiff_t size = length(slice);
      const Side side = opposite(layout.side);
      Item* const out = array(side) + slice.begin;
      // Partitions soon leave the zeros in a part of their own.
      if constexpr (kOftenVectorised) {
        if (slice.size() <= kMaxVectorSort &&
            try_vector_sort(items, out, array(target) + slice.begin, slice.size(),
                            Descending<Compare, Item>)) {
          return;
        }
      }
      const Pivot pivot = choose_pivot(items, size, order_);
      if (pivot.position < 0) break;
      const std::ptrdiff_t lows =
          pivot.ties_are_low ? partition<true>(items, size, items + pivot.position, out, order_)
                             : partition<false>(items, size, items + pivot.position, out, order_);
      const std::size_t middle = slice.begin + static_cast<std::size_t>(lows);
      sort_quickly({{slice.begin, middle}, {side, layout.descending}}, target, depth);
      part = {{middle, slice.end}, {side, !layout.descending}};
    }
    finish_part(part, target);
  }

  void finish_part(Run part, Side target) {
    const Slice slice = part.slice;
    Layout layout = {part.layout.side};
    if (part.layout.descending) {
      Item* const items = array(layout.side) + slice.begin;
      swap_mirrored(items, items + slice.size() / 2, items + slice.size());
    }
    if (slice.size() > kBlock) {
      settle(*this, {slice, layout}, Side::kHome);
      Survey only_merges = {.limit = slice.end};
      layout = sort_part(slice, target, only_merges);
    } else if (!halted()) {
      layout.side = sort_as_block(slice, layout.side);
    }
    settle(*this, {slice, layout}, target);
  }

  void find_run(std::size_t begin, Survey& survey) {
    bool descending = false;
    if (!order_.ask(home_[begin + 1], home_[begin], descending)) return;
    survey.run = run_on(begin, begin + 2, survey.limit, descending);
  }

  // The run from `begin`, which is known to reach `known`.
  PARLEY_ALWAYS_INLINE Run run_on(std::size_t begin, std::size_t known, std::size_t limit,
                                  bool descending) {
    const Item* const end = descending ? end_of_run<true>(home_ + known, home_ + limit)
                                       : end_of_run<false>(home_ + known, home_ + limit);
    return {{begin, position_of(end)}, {Side::kHome, descending}};
  }

  template <bool kDescending>
  const Item* end_of_run(const Item* next, const Item* limit) {
    const auto goes_on = [this](const Item* item) {
      bool falls = false;
      return order_.ask(item[0], item[-1], falls) && falls == kDescending;
    };
    while (limit - next > kReadAhead + kGroup) {
      if (halted()) return next;
      prefetch(next + kReadAhead);
      PARLEY_UNROLL(8)
      for (std::ptrdiff_t i = 0; i < kGroup; ++i, ++next) {
        if (!goes_on(next)) return next;
      }
    }
    while (next != limit && !halted() && goes_on(next)) ++next;
    return next;
  }

  Layout sort_by_vector(Slice part, Side target) {
    settle(*this, {part, {Side::kHome}}, target);
    vector_sort(array(target) + part.begin, part.size(), Descending<Compare, Item>);
    return {target};
  }

  Item* home_;
  Item* spare_;
  Order<Item, Compare, Key> order_;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_LEAF_SORT_H_
