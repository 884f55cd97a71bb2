// What one thread does: a top-down merge sort that leaves existing runs alone.

#ifndef PARLEY_SORT_INTERNAL_LEAF_SORT_H_
#define PARLEY_SORT_INTERNAL_LEAF_SORT_H_

#include <algorithm>
#include <bit>
#include <concepts>
#include <cstddef>
#include <functional>

#include "parley/sort/internal/block_sort.h"
#include "parley/sort/internal/halt.h"
#include "parley/sort/internal/merge.h"
#include "parley/sort/internal/order.h"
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

  LeafSort(Item* home, Item* spare, const Compare& compare, Key key, Halt& halt)
      : home_(home), spare_(spare), order_(compare, key, halt) {}

  Layout sort(Slice slice, Side target) {
    limit_ = slice.end;
    return sort_part(slice, target);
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

  // Reads four stretches side by side, which keeps more of memory's channels busy than one does.
  bool ascends(std::size_t size) {
    constexpr std::ptrdiff_t kStretches = 4;
    const auto holds = [this](const Item* item) {
      bool falls = false;
      return order_.ask(item[0], item[-1], falls) && !falls;
    };
    const Item* const end = home_ + size;
    const Item* next = home_ + 1;
    const std::ptrdiff_t length = (end - next) / kStretches / kGroup * kGroup;
    for (const Item* const last = next + length; next != last; next += kGroup) {
      if (halted()) return false;
      for (std::ptrdiff_t stretch = 0; stretch < kStretches; ++stretch) {
        PARLEY_UNROLL(8)
        for (std::ptrdiff_t i = 0; i < kGroup; ++i) {
          if (!holds(next + stretch * length + i)) return false;
        }
      }
    }
    for (next += (kStretches - 1) * length; next != end; ++next) {
      if (!holds(next)) return false;
    }
    return true;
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

  Item* array(Side side) const { return side == Side::kHome ? home_ : spare_; }

  // Parts are visited from left to right, so each stretch of the input is scanned once.
  Layout sort_part(Slice part, Side target) {
    if (part.size() < 2 || halted()) return {Side::kHome};
    if (part.begin + 1 >= found_.slice.end) find_run(part.begin);
    if (halted()) return {Side::kHome};
    if (part.end <= found_.slice.end) return found_.layout;

    if constexpr (kVectorised) {
      if (suits_vector_sort(part)) return sort_by_vector(part, target);
    }
    if (part.size() >= kMinBlock && part.size() <= kMaxBlock && std::has_single_bit(part.size())) {
      Item* const items = home_ + part.begin;
      const bool at_home = sort_block(items, spare_ + part.begin, part.size(), order_) == items;
      return {at_home ? Side::kHome : Side::kSpare};
    }
    const Slice left{part.begin, part.begin + left_size(part.size())};
    const Slice right{left.end, part.end};
    const Layout left_layout = sort_part(left, opposite(target));
    const Layout right_layout = sort_part(right, opposite(target));
    return combine(*this, {left, left_layout}, {right, right_layout}, target);
  }

  // About half, but a whole number of blocks.
  static std::size_t left_size(std::size_t size) {
    if (size <= kMaxBlock) return std::bit_floor(size - 1);
    return (size + kMaxBlock) / (2 * kMaxBlock) * kMaxBlock;
  }

  void find_run(std::size_t begin) {
    bool descending = false;
    if (!order_.ask(home_[begin + 1], home_[begin], descending)) return;
    const Item* const end =
        descending ? end_of_run<true>(home_ + begin + 2) : end_of_run<false>(home_ + begin + 2);
    found_ = {{begin, static_cast<std::size_t>(end - home_)}, {Side::kHome, descending}};
  }

  template <bool kDescending>
  const Item* end_of_run(const Item* next) {
    const auto goes_on = [this](const Item* item) {
      bool falls = false;
      return order_.ask(item[0], item[-1], falls) && falls == kDescending;
    };
    const Item* const limit = home_ + limit_;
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

  // A part that starts with a long run is split instead, which keeps the run.
  bool suits_vector_sort(Slice part) const {
    return part.size() > kMaxBlock && part.size() <= kMaxVectorSort &&
           found_.slice.end < part.begin + part.size() / 4;
  }

  Layout sort_by_vector(Slice part, Side target) {
    settle(*this, {part, {Side::kHome}}, target);
    vector_sort(array(target) + part.begin, part.size(), Descending<Compare, Item>);
    return {target};
  }

  Item* home_;
  Item* spare_;
  Order<Item, Compare, Key> order_;
  std::size_t limit_ = 0;  // The end of the slice being sorted.
  Run found_;              // The last run found in the input.
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_LEAF_SORT_H_
