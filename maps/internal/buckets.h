// The buckets of a split-ordered list (Shalev and Shavit), which are shortcuts into one list that
// is sorted by hash.
//
// An entry's place in the list is its "order": a one bit, its hash, and the bits 0011. With 2^n
// buckets, a bucket's order is a one bit, n bits of hash, and zeros. Doubling adds a level of
// buckets halfway between the old ones, and moves nothing. Each level is an array of its own.
//
// A bucket is only a link. A link to it holds its order and kToBucket instead of an address, so a
// search sees where to stop without touching the next bucket. A bucket's own link is open, which is
// neither zero nor marked, only while the bucket is in the list:
//
//   zero -> marked, while the one thread that claimed it links it -> open -> closed -> zero
//
// Shrinking takes the top levels out again. Whoever stands on a bucket or links one protects the
// current "era" with a hazard pointer. One thread at a time goes through these steps, and leaves
// the rest to a later call if an era has not ended:
//
//   1. Lower the mask, and begin an era. Once the old one ends, nobody links a top bucket.
//   2. Close the top buckets, which freezes their links. Walking past one unlinks it.
//   3. Walk the whole list, and begin an era. Once the old one ends, nobody stands on a top bucket.
//   4. Zero their links, and give their pages back.
//
// The arrays stay allocated. So a look-up that only reads one link needs no era: if that is open,
// it is in the list.

#ifndef PARLEY_MAPS_INTERNAL_BUCKETS_H_
#define PARLEY_MAPS_INTERNAL_BUCKETS_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <new>
#include <span>

#include "parley/maps/internal/link.h"
#include "parley/memory/hazard_pointer.h"

namespace parley::internal {

class Buckets {
 public:
  static constexpr int kTopBit = std::numeric_limits<LinkWord>::digits - 1;
  static constexpr LinkWord kFirst = LinkWord{1} << kTopBit;
  static constexpr LinkWord kToBucket = 2;
  static constexpr LinkWord kClosed = 4;  // Comes with kMark.
  static constexpr LinkWord kLastOrder = ~LinkWord{12};

  // Looks like a link to a bucket after every entry.
  static constexpr LinkWord kEnd = ~(kMark | kClosed);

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

  // The last bucket before `order`. Acquire pairs with each change of the mask.
  LinkWord home_of(LinkWord order) const noexcept {
    return order & mask_.load(std::memory_order_acquire);
  }

  // Until `hazard` changes, no bucket that the caller finds from now on is zeroed, and none that it
  // has from home_of() is closed.
  PARLEY_ALWAYS_INLINE void enter(HazardPointer& hazard) const noexcept { hazard.protect(era_); }

  static bool is_open(LinkWord word) noexcept { return word != 0 && !is_marked(word); }

  // Where a bucket's link leads, whatever its state.
  static LinkWord target_of(LinkWord word) noexcept { return word & ~(kMark | kClosed); }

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
    LinkWord unclaimed = 0;
    return link.compare_exchange_strong(unclaimed, kEnd | kMark, std::memory_order_relaxed);
  }

  // For any thread that knows the bucket to be in the list, and has seen its link `marked`. It does
  // nothing if another was first, since the bucket may be closed by now.
  static void open(Link& link, LinkWord marked) noexcept { swing(link, marked, marked & ~kMark); }

  // Doubles until there are kPerEntry buckets for each entry. Without memory, or in the middle of
  // shrinking, chains just get longer.
  PARLEY_NOINLINE void grow_for(std::size_t entries) noexcept {
    // Relaxed: only a level that this thread adds is used here.
    LinkWord mask = mask_.load(std::memory_order_relaxed);
    while ((mask & kShrinking) == 0 && is_too_small(mask, entries)) {
      if (!add_level(levels_[levels_in(mask)], buckets_in(mask))) return;
      const LinkWord doubled = mask >> 1 | kFirst;
      // Release pairs with home_of().
      if (mask_.compare_exchange_strong(mask, doubled, std::memory_order_release)) mask = doubled;
    }
  }

  // Relaxed, in both: they are hints.
  std::size_t count() const noexcept { return buckets_in(mask_.load(std::memory_order_relaxed)); }
  bool is_shrinking() const noexcept {
    return (mask_.load(std::memory_order_relaxed) & kShrinking) != 0;
  }

  // Starts shrinking if there are more than kMostPerEntry buckets for each entry, or goes on with
  // it. `walk_all` walks the whole list, or returns false.
  template <typename WalkAll>
  void shrink_for(std::size_t entries, const WalkAll& walk_all) noexcept {
    // Relaxed: it only avoids a write.
    const LinkWord mask = mask_.load(std::memory_order_relaxed);
    if ((mask & kShrinking) == 0 && !is_too_large(mask, entries)) return;
    // Acquire pairs with the release below.
    if (has_shrinker_.exchange(true, std::memory_order_acquire)) return;
    if (step_ == Step::kLowerMask) lower_mask(entries);
    if (step_ == Step::kClose) close_top_buckets(entries);
    if (step_ == Step::kWalk && walk_all()) begin_era(Step::kZero);
    if (step_ == Step::kZero) zero_top_buckets();
    has_shrinker_.store(false, std::memory_order_release);
  }

 private:
  static constexpr int kLevels = kModel ? 3 : kTopBit * 2 / 3;
  static constexpr LinkWord kShrinking = 4;  // In the mask. No order has this bit.

  // A bucket is one word, and each entry passed in a search is a cache miss.
  static constexpr std::size_t kPerEntry = kModel ? 2 : 4;
  static constexpr std::size_t kMostPerEntry = kModel ? 2 : 64;
  static constexpr std::size_t kFewestAfterShrinking = kModel ? 1 : 4096;

  enum class Step : std::uint8_t { kLowerMask, kClose, kWalk, kZero };

  struct Bucket {
    Link link{0};
  };

  static int levels_in(LinkWord mask) noexcept { return std::countl_one(mask); }
  static std::size_t buckets_in(LinkWord mask) noexcept {
    return std::size_t{1} << (levels_in(mask) - 1);
  }
  static bool is_too_small(LinkWord mask, std::size_t entries) noexcept {
    return levels_in(mask) < kLevels && buckets_in(mask) / kPerEntry < entries;
  }
  static bool is_too_large(LinkWord mask, std::size_t entries) noexcept {
    return buckets_in(mask) > kFewestAfterShrinking && buckets_in(mask) / kMostPerEntry > entries;
  }

  // Relaxed, here and below: only the shrinker changes the era, or a mask that has kShrinking.
  const Retirable& other_era() const noexcept {
    return eras_[era_.load(std::memory_order_relaxed) == &eras_[0] ? 1 : 0];
  }
  LinkWord lowered_mask() const noexcept {
    return mask_.load(std::memory_order_relaxed) & ~kShrinking;
  }

  void begin_era(Step next) noexcept {
    // Release pairs with enter().
    era_.store(&other_era(), std::memory_order_release);
    fence_readers();
    step_ = next;
  }

  void lower_mask(std::size_t entries) noexcept {
    // Acquire pairs with grow_for(), for the top levels.
    LinkWord mask = mask_.load(std::memory_order_acquire);
    // If the last shrinking was called off, its old era may still be going on.
    if (!is_too_large(mask, entries) || is_protected(other_era())) return;
    LinkWord lower = mask;
    while (buckets_in(lower) > kFewestAfterShrinking && !is_too_small(lower << 1, entries)) {
      lower <<= 1;
    }
    full_mask_ = mask;
    // Relaxed: it continues the release sequence of the mask.
    if (mask_.compare_exchange_strong(mask, lower | kShrinking, std::memory_order_relaxed)) {
      begin_era(Step::kClose);
    }
  }

  void close_top_buckets(std::size_t entries) noexcept {
    if (!is_protected(other_era())) {
      for_each_top_level([](std::span<Bucket> level) {
        for (Bucket& bucket : level) {
          // Relaxed: no link becomes open any more, and the mark hands over no data.
          if (bucket.link.load(std::memory_order_relaxed) == 0) continue;
          bucket.link.fetch_or(kMark | kClosed, std::memory_order_relaxed);
        }
      });
      step_ = Step::kWalk;
    } else if (is_too_small(lowered_mask(), entries)) {
      stop_shrinking(full_mask_);  // A stalled thread must not keep the table from growing.
    }
  }

  void zero_top_buckets() noexcept {
    if (is_protected(other_era())) return;
    for_each_top_level([](std::span<Bucket> level) {
      for (Bucket& bucket : level) {
        // Relaxed: the mask publishes it. Pages that were given back before stay so.
        if (bucket.link.load(std::memory_order_relaxed) != 0) preset(bucket.link, 0);
      }
      release_zeroed_pages(level.data(), level.size_bytes());
    });
    stop_shrinking(lowered_mask());
  }

  void stop_shrinking(LinkWord mask) noexcept {
    step_ = Step::kLowerMask;
    // Release pairs with home_of().
    mask_.store(mask, std::memory_order_release);
  }

  template <typename Visit>
  void for_each_top_level(const Visit& visit) noexcept {
    for (LinkWord mask = lowered_mask(); mask != full_mask_; mask = mask >> 1 | kFirst) {
      // Relaxed: lower_mask() has acquired it.
      visit({levels_[levels_in(mask)].load(std::memory_order_relaxed), buckets_in(mask)});
    }
  }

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
  Atomic<const Retirable*> era_{&eras_[0]};
  Atomic<Bucket*> levels_[kLevels];
  Bucket first_;

  Retirable eras_[2];  // Only their addresses are used, in turn.
  Atomic<bool> has_shrinker_{false};
  Plain<Step> step_ = Step::kLowerMask;  // The next.
  Plain<LinkWord> full_mask_ = 0;        // Before step 1.
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_BUCKETS_H_
