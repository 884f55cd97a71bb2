// A stable sample sort, for large input that shows no order.
//
// Merging carries every item to the spare array, and fresh memory can cost more than the sort. This
// deals the items into buckets where they are, and then sorts each bucket through a small part of
// the spare that stays in the cache. Items find their bucket in a tree of splitters without a
// branch, as in Sanders and Winkel's super scalar sample sort.

#ifndef PARLEY_SORT_INTERNAL_BUCKET_SORT_H_
#define PARLEY_SORT_INTERNAL_BUCKET_SORT_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <utility>

#include "parley/sort/internal/deal.h"
#include "parley/sort/internal/job.h"
#include "parley/sort/internal/leaf_sort.h"

namespace parley::internal::sorting {

// Several items go down the tree side by side. Node n has the children 2n and 2n + 1.
template <typename T, typename Order, std::size_t... kEach>
PARLEY_ALWAYS_INLINE inline bool descend(const T* items, const T* tree, int levels,
                                         std::uint8_t* buckets, Order& order,
                                         std::index_sequence<kEach...> /*each*/) {
  std::ptrdiff_t nodes[] = {(void(kEach), 1)...};
  const auto step = [&](const T& item, std::ptrdiff_t& node) PARLEY_INLINE_LAMBDA {
    bool right = false;
    if (!order.ask(tree[node], item, right)) return false;
    node = 2 * node + (right ? 1 : 0);
    make_opaque(node);
    return true;
  };
  for (int level = 0; level < levels; ++level) {
    if (!(step(items[kEach], nodes[kEach]) && ...)) return false;
  }
  ((buckets[kEach] = static_cast<std::uint8_t>(nodes[kEach] - (std::ptrdiff_t{1} << levels))), ...);
  return true;
}

// Returns false if the comparator fails.
template <typename T, typename Order>
PARLEY_NOINLINE bool classify(const T* items, std::size_t count, const T* tree, int levels,
                              std::uint8_t* buckets, Order order) {
  constexpr std::size_t kAbreast = 8;
  std::size_t i = 0;
  for (; i + kAbreast <= count; i += kAbreast) {
    if (!descend(items + i, tree, levels, buckets + i, order, std::make_index_sequence<kAbreast>()))
      return false;
  }
  for (; i < count; ++i) {
    if (!descend(items + i, tree, levels, buckets + i, order, std::index_sequence<0>()))
      return false;
  }
  return true;
}

template <MovesAsBytes Item, typename Compare, typename Key>
class BucketSort {
 public:
  // Below this the spare is a block of the heap, which is usually warm.
  static constexpr std::size_t kFewest = 2 * kHugePage / sizeof(Item);

  BucketSort(std::span<Item> home, Item* spare, const Compare& compare, Key key, Halt& halt,
             std::size_t hands)
      : home_(home), spare_(spare), compare_(compare), key_(key), halt_(halt), hands_(hands) {}

  // Returns false, with nothing changed, if merging suits the input better or memory is short.
  bool run(Spread spread) const {
    if (hands_ * kFewestToAHand > buckets_ || !is_disordered()) return false;
    const Slots<Item> tree(buckets_);
    if (!tree.allocated() || !choose_splitters(tree.data())) return false;
    Deal deal(reinterpret_cast<std::byte*>(home_.data()),
              {home_.size(), sizeof(Item), buckets_, hands_});
    if (!deal.allocated()) return false;
    spread([&](std::size_t hand) { deal_stripe(deal, hand, tree.data()); });
    deal.move_blocks(spread);
    spread([&](std::size_t hand) { sort_buckets(deal, hand); });
    return true;
  }

 private:
  using Leaf = LeafSort<Item, Compare, Key>;

  static constexpr std::size_t kFewestToAHand = 4;
  static constexpr std::size_t kSamples = 2048;

  // The vector sort splits faster than the tree does, so it gets few buckets.
  static std::size_t buckets_for(std::size_t hands) {
    if (!Leaf::kMayBeVectorised) return Deal::kMostBuckets;
    return std::clamp<std::size_t>(std::bit_ceil(2 * kFewestToAHand * hands), 16,
                                   Deal::kMostBuckets);
  }

  static void copy(const Item* from, Item* to) {
    std::memcpy(static_cast<void*>(to), static_cast<const void*>(from), sizeof(Item));
  }

  bool is_disordered() const {
    constexpr std::size_t kStretches = 16;
    Order<Item, Compare, Key> order(compare_, key_, halt_);
    const std::size_t length = home_.size() / kStretches;
    for (std::size_t i = 0; i < kStretches; ++i) {
      if (!shows_no_order(&home_[i * length], static_cast<std::ptrdiff_t>(length), order)) {
        return false;
      }
    }
    return true;
  }

  // Returns false if one value is so frequent that its bucket would keep the other hands waiting.
  bool choose_splitters(Item* tree) const {
    const Slots<Item> slots(2 * kSamples);
    if (!slots.allocated()) return false;
    Item* const samples = slots.data();
    const std::size_t stride = home_.size() / kSamples;
    for (std::size_t i = 0; i < kSamples; ++i) {
      const auto jitter = static_cast<std::size_t>(i * i * 0x9e3779b97f4a7c15U >> 32);
      copy(&home_[i * stride + jitter % stride], samples + i);
    }
    Leaf(samples, samples + kSamples, compare_, key_, halt_).sort_to(kSamples, Side::kHome);

    Order<Item, Compare, Key> order(compare_, key_, halt_);
    const std::size_t step = kSamples / (hands_ * kFewestToAHand);
    for (std::size_t i = 0; i + step < kSamples; i += step / 2) {
      bool differ = false;
      if (order.halted() || !order.ask(samples[i], samples[i + step], differ) || !differ) {
        return false;
      }
    }
    for (std::size_t node = 1; node < buckets_; ++node) {
      const std::size_t in_level = std::bit_floor(node);
      copy(samples + (2 * (node - in_level) + 1) * kSamples / (2 * in_level), tree + node);
    }
    return true;
  }

  // Once the sort has halted, any bucket will do.
  void deal_stripe(Deal& deal, std::size_t hand, const Item* tree) const {
    constexpr std::size_t kOnTray = Deal::kTrayBytes / sizeof(Item);
    Order<Item, Compare, Key> order(compare_, key_, halt_);
    constexpr std::size_t kBatch = 64;
    std::array<std::uint8_t, kBatch> buckets = {};
    std::array<std::uint32_t, Deal::kMostBuckets> counts = {};
    const int levels = std::countr_zero(buckets_);
    std::byte* const trays = deal.tray(hand, 0);
    for (auto [next, end] = deal.stripe(hand); next != end;) {
      const Item* const items = home_.data() + next;
      const std::size_t count = (std::min)(buckets.size(), end - next);
      if (!order.halted()) {
        order.guard([&](auto unguarded) {
          return classify(items, count, tree, levels, buckets.data(), unguarded);
        });
      }
      for (std::size_t i = 0; i < count; ++i) {
        if constexpr (sizeof(Item) > 16) prefetch(items + (std::min)(i + kBatch, end - next - 1));
        const std::size_t bucket = buckets[i];
        const std::uint32_t laid = counts[bucket];
        copy(items + i, reinterpret_cast<Item*>(trays + bucket * Deal::kTrayBytes) + laid);
        counts[bucket] = laid + 1;
        if (laid + 1 == kOnTray) [[unlikely]] {
          deal.put_back(hand, bucket);
          counts[bucket] = 0;
        }
      }
      next += count;
    }
    for (std::size_t bucket = 0; bucket < buckets_; ++bucket) {
      deal.leave(hand, bucket, counts[bucket]);
    }
  }

  // A hand has the buckets whose middles lie in its share of the array, and the spare under them.
  void sort_buckets(const Deal& deal, std::size_t hand) const {
    const std::size_t share = home_.size() / hands_ + 1;
    Item* scratch = nullptr;
    for (std::size_t bucket = 0; bucket < buckets_; ++bucket) {
      const Slice place = deal.place(bucket);
      if ((place.begin + place.size() / 2) / share != hand || place.size() == 0) continue;
      if (scratch == nullptr) scratch = spare_ + place.begin;
      Item* const items = &home_[place.begin];
      if constexpr (Leaf::kVectorised) {
        deal.fill(bucket);
        Leaf(items, scratch, compare_, key_, halt_).sort_to(place.size(), Side::kHome);
      } else {
        deal.collect(bucket, reinterpret_cast<std::byte*>(scratch));
        Leaf(scratch, items, compare_, key_, halt_).sort_to(place.size(), Side::kSpare);
      }
    }
  }

  std::span<Item> home_;
  Item* spare_;
  const Compare& compare_;
  Key key_;
  Halt& halt_;
  const std::size_t hands_;
  const std::size_t buckets_ = buckets_for(hands_);
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_BUCKET_SORT_H_
