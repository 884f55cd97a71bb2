// The buckets of a split-ordered list (Shalev and Shavit), which are shortcuts into one list that
// is sorted by hash.
//
// An entry's place in the list is its "order": a one bit, its hash, and the bits 011. With 2^n
// buckets, a bucket's order is a one bit, n bits of hash, and zeros. Doubling adds a level of
// buckets halfway between the old ones, and moves nothing. Each level is an array of its own.
//
// A bucket is only a link. A link to it holds its order and kToBucket instead of an address, so a
// search sees where to stop without touching the next bucket. A bucket's own link is marked until
// the bucket is known to be in the list:
//
//   kUnclaimed -> marked, while the one thread that claimed it links it -> unmarked, for ever

#ifndef PARLEY_MAPS_INTERNAL_BUCKETS_H_
#define PARLEY_MAPS_INTERNAL_BUCKETS_H_

#include <bit>
#include <cstddef>
#include <limits>
#include <new>

#include "parley/maps/internal/link.h"

namespace parley::internal {

class Buckets {
 public:
  static constexpr int kTopBit = std::numeric_limits<LinkWord>::digits - 1;
  static constexpr LinkWord kFirst = LinkWord{1} << kTopBit;
  static constexpr LinkWord kToBucket = 2;
  static constexpr LinkWord kEnd = ~kMark;  // Looks like a link to a bucket after every entry.
  static constexpr LinkWord kLastOrder = ~LinkWord{4};

  Buckets() {
    preset(first_.link, kEnd);
    levels_[0].store(&first_, std::memory_order_relaxed);  // Not shared yet.
  }
  Buckets(const Buckets&) = delete;
  Buckets& operator=(const Buckets&) = delete;
  ~Buckets() {
    // Relaxed: no longer shared.
    for (int level = 1; level < kLevels; ++level) {
      delete[] levels_[level].load(std::memory_order_relaxed);
    }
  }

  // Multiplying by 2^64 over the golden ratio spreads even an identity hash over the top bits.
  static LinkWord order_of(std::size_t hash) noexcept {
    constexpr auto kSpread = static_cast<LinkWord>(0x9e3779b97f4a7c15 >> (63 - kTopBit));
    return ((hash * kSpread >> 1) & kLastOrder) | kFirst | 3;
  }

  // The last bucket before `order`. Acquire pairs with grow_for().
  LinkWord home_of(LinkWord order) const noexcept {
    return order & mask_.load(std::memory_order_acquire);
  }

  // Whether a link is unmarked and leads to a bucket after `order`.
  static bool ends_search(LinkWord word, LinkWord order) noexcept {
    return (word & (kMark | kToBucket)) == kToBucket && word > order;
  }

  // The bucket that `bucket` was split from.
  static LinkWord parent_of(LinkWord bucket) noexcept { return bucket & (bucket - 1); }

  Link& link_of(LinkWord bucket) const noexcept {
    const int zeros = std::countr_zero(bucket);
    // Relaxed: the caller had the bucket from home_of() or follow().
    return levels_[kTopBit - zeros].load(std::memory_order_relaxed)[bucket << 1 >> zeros >> 2].link;
  }

  // Succeeds once for each bucket. Relaxed: it hands over no data.
  static bool claim(Link& link) noexcept {
    LinkWord unclaimed = kUnclaimed;
    return link.compare_exchange_strong(unclaimed, kEnd | kMark, std::memory_order_relaxed);
  }

  // For any thread that knows the bucket to be in the list. Release pairs with follow().
  static void open(Link& link) noexcept { link.fetch_and(~kMark, std::memory_order_release); }

  // Doubles until there are kPerEntry buckets for each entry. Without memory, chains just get
  // longer.
  [[gnu::noinline]] void grow_for(std::size_t entries) noexcept {
    // Relaxed: only a level that this thread adds is used here.
    LinkWord mask = mask_.load(std::memory_order_relaxed);
    for (int level = std::popcount(mask); level < kLevels; level = std::popcount(mask)) {
      const std::size_t count = std::size_t{1} << (level - 1);
      if (count / kPerEntry >= entries || !add_level(levels_[level], count)) return;
      const LinkWord doubled = mask >> 1 | kFirst;
      // Release pairs with home_of().
      if (mask_.compare_exchange_strong(mask, doubled, std::memory_order_release)) mask = doubled;
    }
  }

 private:
  static constexpr int kLevels = kModel ? 3 : kTopBit * 2 / 3;
  static constexpr LinkWord kUnclaimed = kMark;

  // A bucket is one word, and each entry passed in a search is a cache miss.
  static constexpr std::size_t kPerEntry = kModel ? 2 : 4;

  struct Bucket {
    Link link{kUnclaimed};
  };

  static bool add_level(Atomic<Bucket*>& level, std::size_t count) noexcept {
    // Acquire pairs with the release below, which another thread may win.
    while (level.load(std::memory_order_acquire) == nullptr) {
      auto* fresh = new (std::nothrow) Bucket[count];
      if (fresh == nullptr) return false;
      Bucket* none = nullptr;
      if (!level.compare_exchange_strong(none, fresh, std::memory_order_release)) delete[] fresh;
    }
    return true;
  }

  Atomic<LinkWord> mask_{kFirst};  // The bits of an order that choose its bucket.
  Atomic<Bucket*> levels_[kLevels];
  Bucket first_;
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_BUCKETS_H_
