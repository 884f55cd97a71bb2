// HashMap's algorithm: one lock-free list (link.h), sorted by hash, with shortcuts (buckets.h).
//
// A new key goes after all entries of the same order, and an overwrite keeps its place. So two
// inserts of one key meet at the same link. No thread waits for a bucket that another is linking:
// it starts from the bucket's parent instead.

#ifndef PARLEY_MAPS_INTERNAL_HASH_CORE_H_
#define PARLEY_MAPS_INTERNAL_HASH_CORE_H_

#include <algorithm>
#include <memory>
#include <span>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/hash/hash.h"
#include "parley/base/internal/exceptions.h"
#include "parley/maps/internal/buckets.h"
#include "parley/maps/internal/keys.h"
#include "parley/maps/internal/retired_entries.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/pooled.h"

namespace parley::internal {

struct StringHash : absl::Hash<std::string_view> {
  using is_transparent = void;
};

template <typename K>
using DefaultHash = std::conditional_t<std::same_as<K, std::string>, StringHash, absl::Hash<K>>;

template <typename K, typename V, typename Hash, typename Equal>
class HashCore {
 public:
  using Key = K;
  using Value = V;

  template <typename Q>
  static constexpr bool kTakes =
      Transparent<Hash> && Transparent<Equal> && Hashes<Hash, Q> && Compares<Equal, K, Q>;

  // Hashing a number again costs less than the cache space that its order would take.
  static constexpr bool kRehashes = std::is_scalar_v<K> && std::same_as<Hash, absl::Hash<K>>;
  struct NoOrder {};

  struct Entry : Retirable, Pooled {
    template <typename A, typename B>
    Entry(A&& a, B&& b)
        : key(static_cast<K>(std::forward<A>(a))), value(static_cast<V>(std::forward<B>(b))) {}

    LinkWord order() const noexcept {
      if constexpr (kRehashes) {
        return Buckets::order_of(Hash()(key));
      } else {
        return saved_order;
      }
    }
    void save_order([[maybe_unused]] LinkWord known) noexcept {
      if constexpr (!kRehashes) saved_order = known;
    }

    Link next{0};
    PARLEY_NO_UNIQUE_ADDRESS std::conditional_t<kRehashes, NoOrder, LinkWord> saved_order = {};
    K key;
    V value;
  };
  using Owned = std::unique_ptr<Entry>;

  template <typename A, typename B>
  static Owned make_entry(A&& key, B&& value) {
    return std::make_unique<Entry>(std::forward<A>(key), std::forward<B>(value));
  }

  class Cursor {
   public:
    PARLEY_ALWAYS_INLINE explicit Cursor(const HashCore& core) : core_(core) {}

    // A cursor that waits for user code leaves the table, so that it can shrink. It keeps the entry
    // that it has found, and nothing else of its place.
    void leave_table() noexcept { behind_.reset_protection(); }

    template <typename Q>
    PARLEY_ALWAYS_INLINE const Entry* seek(const Q& key) {
      return seek(key, Buckets::order_of(core_.hash_(key)));
    }

    template <typename Q>
    PARLEY_ALWAYS_INLINE const Entry* seek(const Q& key, LinkWord order) {
      order_ = order;
      const auto matches = [&](const Entry& entry) { return core_.holds(entry, key, order_); };
      while (!walk(start_for(order_), order_, matches)) continue;
      return found_;
    }

    void expect_insert() const noexcept { prefetch_for_swing(*link_); }

    bool try_insert(Owned& fresh) noexcept {
      fresh->save_order(order_);
      preset(fresh->next, word_);
      if (!swing(*link_, word_, word_of(fresh.get()))) return false;
      std::ignore = fresh.release();
      return true;
    }

    bool try_replace(Owned& fresh) noexcept {
      fresh->save_order(order_);
      preset(fresh->next, next_);
      if (!try_remove(word_of(fresh.get()))) return false;
      std::ignore = fresh.release();
      return true;
    }

    bool try_erase() noexcept { return try_remove(next_); }

   private:
    friend HashCore;

    static constexpr auto kNone = [](const Entry& /*entry*/) { return false; };
    static constexpr auto kAny = [](const Entry& /*entry*/) { return true; };

    PARLEY_ALWAYS_INLINE Link& start_for(LinkWord order) {
      core_.buckets_.enter(behind_);
      return core_.start_for(order);
    }

    // Goes to the first entry that it accepts, or else to the first link that leads past `limit`.
    // Returns false if the entry or bucket that it stands on has been removed.
    template <typename Accept>
    PARLEY_ALWAYS_INLINE bool walk(Link& start, LinkWord limit, const Accept& accept) {
      found_ = nullptr;
      for (link_ = &start;;) {
        word_ = follow(*link_);
        if (is_marked(word_)) [[unlikely]] {
          return false;
        }
        if ((word_ & Buckets::kToBucket) != 0) {
          if (word_ > limit) return true;
          pass_bucket();
          continue;
        }
        auto* entry = entry_at<Entry>(word_);
        here_.reset_protection(entry);
        if (follow(*link_) != word_) [[unlikely]] {
          continue;
        }
        next_ = follow(entry->next);
        if (is_marked(next_)) [[unlikely]] {
          if (swing(*link_, word_, next_ & ~kMark)) core_.retired.retire(*entry);
          continue;
        }
        if (accept(*entry)) {
          found_ = entry;
          return true;
        }
        if (entry->order() > limit) return true;
        link_ = &entry->next;
        behind_.swap(here_);
      }
    }

    PARLEY_ALWAYS_INLINE void pass_bucket() noexcept {
      core_.buckets_.enter(here_);
      if (follow(*link_) != word_) return;
      Link& bucket = core_.buckets_.link_of(word_ & ~Buckets::kToBucket);
      if (const LinkWord next = follow(bucket); is_marked(next)) [[unlikely]] {
        if ((next & Buckets::kClosed) != 0) {
          swing(*link_, word_, Buckets::target_of(next));
          return;
        }
        Buckets::open(bucket, next);
      }
      link_ = &bucket;
      behind_.swap(here_);
    }

    bool try_remove(LinkWord successor) noexcept {
      prefetch_for_swing(*link_);
      if (!swing(found_->next, next_, successor | kMark)) return false;
      if (swing(*link_, word_, successor)) {
        core_.retired.retire(*found_);
      } else {
        // Walking past unlinks it. start_for() is not used, because it may throw.
        do {
          core_.buckets_.enter(behind_);
        } while (!walk(core_.open_link_before(order_), order_, kNone));
      }
      return true;
    }

    const HashCore& core_;
    HazardPointer behind_ = make_hazard_pointer();  // The entry that link_ is part of, or the era.
    HazardPointer here_ = make_hazard_pointer();    // The entry that word_ leads to, if any.
    LinkWord order_ = 0;
    Link* link_ = nullptr;
    LinkWord word_ = 0;  // What link_ held.
    Entry* found_ = nullptr;
    LinkWord next_ = 0;  // What found_->next held.
  };

  HashCore() = default;
  HashCore(Hash hash, Equal equal) : hash_(std::move(hash)), equal_(std::move(equal)) {}

  // No other thread is using the map.
  template <typename Use>
  void take_all(const Use& use) noexcept {
    for (LinkWord word = Buckets::kFirst | Buckets::kToBucket; word != Buckets::kEnd;) {
      Link& bucket = buckets_.link_of(word & ~Buckets::kToBucket);
      const LinkWord first = follow(bucket);
      for (word = Buckets::target_of(first); (word & Buckets::kToBucket) == 0;) {
        auto* entry = entry_at<Entry>(word);
        word = follow(entry->next) & ~kMark;
        use(entry);
      }
      preset(bucket, word | (first ^ Buckets::target_of(first)));
    }
  }

  // Most searches end at the bucket or at its first entry, and need no Cursor.
  template <typename Q, typename Use>
  PARLEY_ALWAYS_INLINE auto look_up(const Q& key, const Use& use) const {
    const LinkWord order = Buckets::order_of(hash_(key));
    const Link& link = buckets_.link_of(buckets_.home_of(order));
    const LinkWord word = follow(link);
    if (Buckets::ends_search(word, order)) return use(nullptr);
    if ((word & (kMark | Buckets::kToBucket)) == 0 && word != 0) [[likely]] {
      const auto* entry = entry_at<Entry>(word);
      HazardPointer hazard = make_hazard_pointer();
      hazard.reset_protection(entry);
      if (follow(link) == word) [[likely]] {
        const LinkWord next = follow(entry->next);
        if (!is_marked(next) && holds(*entry, key, order)) return use(entry);
        if (Buckets::ends_search(next, order) || entry->order() > order) return use(nullptr);
      }
    }
    return look_further(key, order, use);
  }

  std::size_t bucket_count() const noexcept { return buckets_.count(); }

  void grow_for(std::size_t entries) noexcept {
    if (buckets_.is_shrinking()) shrink_for(entries);
    buckets_.grow_for(entries);
  }

  PARLEY_NOINLINE void shrink_for(std::size_t entries) const noexcept {
    buckets_.shrink_for(entries, [&] { return attempt([&] { walk_all(); }); });
  }

  // Entries of one order have no order among themselves that a search could find its place in. So
  // it takes hold of all of them in one walk, and then visits them.
  template <typename Visit>
  void scan(const Visit& visit) const {
    LinkWord done = Buckets::kFirst;
    const auto is_ahead = [&](const Entry& entry) { return entry.order() > done; };
    std::vector<Held> group;
    Cursor cursor(*this);
    for (bool placed = false;; group.clear()) {
      while (!placed) placed = cursor.walk(cursor.start_for(done), Buckets::kLastOrder, is_ahead);
      if (cursor.found_ == nullptr) return;
      const LinkWord order = cursor.found_->order();
      do {
        group.push_back({cursor.found_, std::exchange(cursor.here_, make_hazard_pointer())});
        placed = cursor.walk(cursor.found_->next, Buckets::kLastOrder, Cursor::kAny);
      } while (placed && cursor.found_ != nullptr && cursor.found_->order() == order);
      if (!placed) continue;
      cursor.leave_table();
      for (std::size_t i = 0; i < group.size(); ++i) {
        if (!visit_first(std::span(group).subspan(i), visit)) return;
      }
      done = order;
    }
  }

  RetiredEntries<K, V, Entry, std::default_delete<Entry>> retired;

 private:
  struct Held {
    const Entry* entry;
    HazardPointer hazard;
  };

  // If the entry has been removed, its key may have a new one, which may be later in the group.
  template <typename Visit>
  bool visit_first(std::span<const Held> group, const Visit& visit) const {
    const Entry& first = *group.front().entry;
    if (!is_marked(follow(first.next))) [[likely]] {
      return visit(first);
    }
    const auto has_key = [&](const Held& later) { return equal_(later.entry->key, first.key); };
    if (std::ranges::any_of(group.subspan(1), has_key)) return true;
    return look_further(first.key, first.order(),
                        [&](const Entry* entry) { return entry == nullptr || visit(*entry); });
  }

  // For the shrinker, which needs no era.
  void walk_all() const {
    LinkWord order = Buckets::kFirst;
    const auto note = [&](const Entry& entry) {
      order = entry.order();
      return false;
    };
    Cursor cursor(*this);
    while (!cursor.walk(open_link_before(order), Buckets::kLastOrder, note)) continue;
  }

  template <typename Q>
  PARLEY_ALWAYS_INLINE bool holds(const Entry& entry, const Q& key, LinkWord order) const {
    return (kRehashes || entry.order() == order) && equal_(entry.key, key);
  }

  template <typename Q, typename Use>
  PARLEY_NOINLINE auto look_further(const Q& key, LinkWord order, const Use& use) const {
    Cursor cursor(*this);
    const Entry* entry = cursor.seek(key, order);
    cursor.leave_table();
    return use(entry);
  }

  PARLEY_ALWAYS_INLINE Link& start_for(LinkWord order) const {
    const LinkWord bucket = buckets_.home_of(order);
    Link& link = buckets_.link_of(bucket);
    if (!Buckets::is_open(follow(link))) [[unlikely]] {
      return link_bucket(bucket);
    }
    return link;
  }

  Link& open_link_before(LinkWord order) const noexcept {
    LinkWord bucket = buckets_.home_of(order);
    while (!Buckets::is_open(follow(buckets_.link_of(bucket)))) bucket = Buckets::parent_of(bucket);
    return buckets_.link_of(bucket);
  }

  // Returns the bucket's link, or an ancestor's if another thread is still linking it. The caller
  // stays in its era throughout.
  PARLEY_NOINLINE Link& link_bucket(LinkWord bucket) const {
    Link& link = buckets_.link_of(bucket);
    if (Buckets::is_open(follow(link))) return link;
    Link& parent = link_bucket(Buckets::parent_of(bucket));
    Cursor cursor(*this);
    if (!Buckets::claim(link)) return parent;
    do {
      while (!cursor.walk(parent, bucket, Cursor::kNone)) continue;
      preset(link, cursor.word_ | kMark);
    } while (!swing(*cursor.link_, cursor.word_, bucket | Buckets::kToBucket));
    Buckets::open(link, cursor.word_ | kMark);
    return link;
  }

  mutable Buckets buckets_;
  PARLEY_NO_UNIQUE_ADDRESS Hash hash_;
  PARLEY_NO_UNIQUE_ADDRESS Equal equal_;
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_HASH_CORE_H_
