// SkipListMap's algorithm: Fraser's skip list, in which each level is a list as in link.h.
//
// Level 0 is the map; the others are shortcuts. A tower is linked from the bottom up and marked
// from the top down. So a search that meets it at one level and finds its link unmarked at a lower
// one knows that it is in that list too. A tower is retired when every level has been unlinked, or
// given up by the thread that was still linking it. Each level is linked after a search of its own,
// which keeps the number of hazard pointers independent of the height.

#ifndef PARLEY_MAPS_INTERNAL_SKIP_LIST_CORE_H_
#define PARLEY_MAPS_INTERNAL_SKIP_LIST_CORE_H_

#include <utility>

#include "parley/base/internal/exceptions.h"
#include "parley/maps/internal/build_kind.h"
#include "parley/maps/internal/keys.h"
#include "parley/maps/internal/retired_entries.h"
#include "parley/maps/internal/tower.h"
#include "parley/memory/hazard_pointer.h"

namespace parley::internal {

template <typename K, typename V, typename Less>
class SkipListCore {
 public:
  using Key = K;
  using Value = V;
  using Entry = Tower<K, V>;
  using Found = const Entry*;
  using Owned = typename Entry::Owned;

  template <typename Q>
  static constexpr bool kTakes = Transparent<Less> && Compares<Less, K, Q>;

  template <typename A, typename B>
  static Owned make_entry(A&& key, B&& value) {
    return Entry::make(std::forward<A>(key), std::forward<B>(value));
  }

  class Cursor {
   public:
    PARLEY_MAP_INLINE explicit Cursor(const SkipListCore& core) : core_(core) {}

    template <typename Q>
    PARLEY_MAP_INLINE const Entry* seek(const Q& key) {
      descend(0, core_.before(key));
      return here_ != nullptr && !core_.less_(key, here_->key) ? here_ : nullptr;
    }

    const Entry* seek_first() {
      descend(0, kNothing);
      return here_;
    }

    // The entry that it has found lasts as long as the result.
    HazardPointer keep_found() { return std::exchange(here_hazard_, make_hazard_pointer()); }

    void expect_insert() const noexcept { prefetch_for_swing(links_[0]); }

    bool try_insert(Owned& fresh) noexcept {
      prepare(*fresh, word_of(here_));
      if (!swing(links_[0], word_of(here_), word_of(fresh.get()))) return false;
      raise(*fresh.release());
      return true;
    }

    bool try_replace(Owned& fresh) noexcept {
      prepare(*fresh, next_);
      if (!try_remove(word_of(fresh.get()))) return false;
      raise(*fresh.release());
      return true;
    }

    bool try_erase() noexcept { return try_remove(next_); }

   private:
    friend SkipListCore;

    // Goes along one level to the first entry that is not `before`. Returns false if the entry that
    // it stands on has been removed.
    template <typename Before>
    PARLEY_MAP_INLINE bool walk(unsigned level, const Before& before) {
      for (;;) {
        const LinkWord word = follow(links_[level]);
        if (is_marked(word)) [[unlikely]] {
          return false;
        }
        // If this level's entry is too far, the next comparison is with the one below.
        // Relaxed: it is only a hint.
        if (level > 0) Entry::prefetch(links_[level - 1].load(std::memory_order_relaxed));
        here_ = entry_at<Entry>(word);
        if (here_ == nullptr) return true;
        here_hazard_.reset_protection(here_);
        if (follow(links_[level]) != word) [[unlikely]] {
          continue;
        }
        next_ = follow(here_->links()[level]);
        if (is_marked(next_)) [[unlikely]] {
          if (swing(links_[level], word, next_ & ~kMark)) core_.give_up(*here_, 1);
          continue;
        }
        Entry::prefetch(next_);
        if (!before(here_->key)) return true;
        links_ = here_->links();
        links_hazard_.swap(here_hazard_);
      }
    }

    template <typename Before>
    PARLEY_MAP_INLINE void descend(unsigned bottom, const Before& before) {
      for (;;) {
        links_ = core_.head_;
        // Relaxed: any height gives the right answer, and that of a tower in hand is visible.
        unsigned level = core_.height_.load(std::memory_order_relaxed);
        while (walk(--level, before)) {
          if (level == bottom) return;
        }
      }
    }

    void prepare(Entry& fresh, LinkWord next) noexcept {
      preset(fresh.links()[0], next);
      fresh_hazard_.reset_protection(&fresh);
      // Relaxed: linking the tower publishes it.
      unsigned height = core_.height_.load(std::memory_order_relaxed);
      while (height < fresh.height && !core_.height_.compare_exchange_weak(
                                          height, fresh.height, std::memory_order_relaxed)) {
      }
    }

    void raise(Entry& tower) noexcept {
      if (tower.height > 1) core_.link_upper_levels(tower);
    }

    bool try_remove(LinkWord successor) noexcept {
      Link* links = here_->links();
      // Relaxed: marking level 0 publishes these.
      for (unsigned level = here_->height - 1; level > 0; --level) {
        links[level].fetch_or(kMark, std::memory_order_relaxed);
      }
      if (!swing(links[0], next_, successor | kMark)) return false;
      if (here_->height == 1 && swing(links_[0], word_of(here_), successor)) {
        core_.give_up(*here_, 1);
      } else {
        core_.unlink(*here_);
      }
      return true;
    }

    const SkipListCore& core_;
    HazardPointer links_hazard_ = make_hazard_pointer();
    HazardPointer here_hazard_ = make_hazard_pointer();
    HazardPointer fresh_hazard_ = make_hazard_pointer();
    Link* links_ = nullptr;  // Of the head, or of the entry before here_.
    Entry* here_ = nullptr;
    LinkWord next_ = 0;  // What here_'s link held.
  };

  SkipListCore() = default;
  explicit SkipListCore(Less less) : less_(std::move(less)) {}

  // No other thread is using the map.
  template <typename Use>
  void take_all(const Use& use) noexcept {
    for (unsigned level = 0; level < kTallestTower; ++level) {
      for (auto* next = entry_at<Entry>(follow(head_[level])); next != nullptr;) {
        Entry* tower = std::exchange(next, entry_at<Entry>(follow(next->links()[level])));
        if (tower->give_up(1)) use(tower);
      }
      preset(head_[level], 0);
    }
  }

  template <typename Q, typename Use>
  auto look_up(const Q& key, const Use& use) const {
    Cursor cursor(*this);
    return use(cursor.seek(key));
  }

  template <typename Visit>
  void scan(const Visit& visit) const {
    scan_after(kNothing, visit);
  }

  template <typename Q, typename Visit>
  void scan_from(const Q& key, const Visit& visit) const {
    scan_after(before(key), visit);
  }

  template <typename Q, typename Visit>
  void scan_above(const Q& key, const Visit& visit) const {
    scan_after(up_to(key), visit);
  }

  // The last was in the map, with nothing after it, when the search read its link.
  template <typename Visit>
  void visit_last(const Visit& visit) const {
    Cursor cursor(*this);
    cursor.descend(0, [](const K& /*key*/) { return true; });
    if (cursor.links_ != head_) visit(Entry::owner_of(cursor.links_));
  }

  RetiredEntries<K, V, Entry, typename Entry::Destroy> retired;

 private:
  static constexpr auto kNothing = [](const K& /*key*/) { return false; };

  void give_up(Entry& tower, unsigned levels) const noexcept {
    if (tower.give_up(levels)) retired.retire(tower, Entry::bytes(tower.height));
  }

  template <typename Q>
  auto before(const Q& key) const {
    return [this, &key](const K& other) { return less_(other, key); };
  }

  template <typename Q>
  auto up_to(const Q& key) const {
    return [this, &key](const K& other) { return !less_(key, other); };
  }

  template <typename Before, typename Visit>
  void scan_after(const Before& skipped, const Visit& visit) const {
    Cursor cursor(*this);
    HazardPointer last_hazard = make_hazard_pointer();
    cursor.descend(0, skipped);
    while (cursor.here_ != nullptr && visit(*cursor.here_)) {
      Entry& last = *cursor.here_;
      last_hazard.swap(cursor.here_hazard_);
      cursor.links_ = last.links();
      if (cursor.walk(0, kNothing)) continue;
      cursor.descend(0, up_to(last.key));
    }
  }

  // This and unlink() come after the operation has taken effect, so they must not throw. If the
  // comparator does, the tower stays lower, or waits for another search to unlink it.
  PARLEY_NOINLINE void link_upper_levels(Entry& tower) const noexcept {
    unsigned level = 1;
    attempt([&] {
      Cursor cursor(*this);
      while (level < tower.height) {
        cursor.descend(level, before(tower.key));
        Link& link = tower.links()[level];
        const LinkWord next = word_of(cursor.here_);
        if (!swing(link, follow(link) & ~kMark, next)) return;
        if (swing(cursor.links_[level], next, word_of(&tower))) ++level;
      }
    });
    if (level < tower.height) give_up(tower, tower.height - level);
    // Either this sees the mark, or the remover's search sees these links. Release pairs with the
    // follow() in unlink().
    if (is_marked(tower.links()[0].fetch_or(0, std::memory_order_release))) unlink(tower);
  }

  PARLEY_NOINLINE void unlink(Entry& tower) const noexcept {
    follow(tower.links()[0]);  // Brings the marks of the remover and the links of the inserter.
    attempt([&] { Cursor(*this).descend(0, before(tower.key)); });
  }

  // Searches change these too, when they unlink what has been removed.
  mutable Link head_[kTallestTower];
  mutable Atomic<unsigned> height_{1};
  PARLEY_NO_UNIQUE_ADDRESS Less less_;
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_SKIP_LIST_CORE_H_
