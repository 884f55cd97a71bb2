// HashMap's algorithm: one lock-free list (link.h), sorted by hash, with shortcuts (buckets.h).
//
// A new key goes after all entries of the same order, and an overwrite keeps its place. So two
// inserts of one key meet at the same link. No thread waits for a bucket that another is linking:
// it starts from the bucket's parent instead.

#ifndef PARLEY_MAPS_INTERNAL_HASH_CORE_H_
#define PARLEY_MAPS_INTERNAL_HASH_CORE_H_

#include <algorithm>
#include <memory>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/hash/hash.h"
#include "parley/maps/internal/buckets.h"
#include "parley/maps/internal/keys.h"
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

  struct Entry : HazardObject<Entry>, Pooled {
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
    [[no_unique_address]] std::conditional_t<kRehashes, NoOrder, LinkWord> saved_order = {};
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
    [[gnu::always_inline]] explicit Cursor(const HashCore& core) : core_(core) {}

    template <typename Q>
    [[gnu::always_inline]] const Entry* seek(const Q& key) {
      return seek(key, Buckets::order_of(core_.hash_(key)));
    }

    template <typename Q>
    [[gnu::always_inline]] const Entry* seek(const Q& key, LinkWord order) {
      order_ = order;
      const auto matches = [&](const Entry& entry) { return core_.holds(entry, key, order_); };
      while (!walk(core_.start_for(order_), order_, matches)) continue;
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

    // Goes to the first entry that it accepts, or else to the first link that leads past `limit`.
    // Returns false if the entry that it stands on has been removed.
    template <typename Accept>
    [[gnu::always_inline]] bool walk(Link& start, LinkWord limit, const Accept& accept) {
      found_ = nullptr;
      for (link_ = &start;;) {
        word_ = follow(*link_);
        if (is_marked(word_)) [[unlikely]] {
          return false;
        }
        if ((word_ & Buckets::kToBucket) != 0) {
          if (word_ > limit) return true;
          link_ = &core_.buckets_.link_of(word_ & ~Buckets::kToBucket);
          if (is_marked(follow(*link_))) Buckets::open(*link_);
          continue;
        }
        auto* entry = entry_at<Entry>(word_);
        here_.reset_protection(entry);
        if (follow(*link_) != word_) [[unlikely]] {
          continue;
        }
        next_ = follow(entry->next);
        if (is_marked(next_)) [[unlikely]] {
          if (swing(*link_, word_, next_ & ~kMark)) entry->retire();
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

    bool try_remove(LinkWord successor) noexcept {
      prefetch_for_swing(*link_);
      if (!swing(found_->next, next_, successor | kMark)) return false;
      if (swing(*link_, word_, successor)) {
        found_->retire();
      } else {
        // Walking past unlinks it. start_for() is not used, because it may throw.
        while (!walk(core_.open_link_before(order_), order_, kNone)) continue;
      }
      return true;
    }

    const HashCore& core_;
    HazardPointer behind_ = make_hazard_pointer();  // The entry that link_ is part of, if any.
    HazardPointer here_ = make_hazard_pointer();    // The entry that word_ leads to, if any.
    LinkWord order_ = 0;
    Link* link_ = nullptr;
    LinkWord word_ = 0;  // What link_ held.
    Entry* found_ = nullptr;
    LinkWord next_ = 0;  // What found_->next held.
  };

  HashCore() = default;
  HashCore(Hash hash, Equal equal) : hash_(std::move(hash)), equal_(std::move(equal)) {}

  ~HashCore() {
    for (LinkWord word = Buckets::kFirst | Buckets::kToBucket; word != Buckets::kEnd;) {
      if ((word & Buckets::kToBucket) != 0) {
        word = follow(buckets_.link_of(word & ~Buckets::kToBucket));
      } else {
        const Owned entry(entry_at<Entry>(word));
        word = follow(entry->next) & ~kMark;
      }
    }
  }

  // Most searches end at the bucket or at its first entry, and need no Cursor.
  template <typename Q, typename Use>
  [[gnu::always_inline]] auto look_up(const Q& key, const Use& use) const {
    const LinkWord order = Buckets::order_of(hash_(key));
    const Link& link = buckets_.link_of(buckets_.home_of(order));
    const LinkWord word = follow(link);
    if (Buckets::ends_search(word, order)) return use(nullptr);
    if ((word & (kMark | Buckets::kToBucket)) == 0) [[likely]] {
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

  void grow_for(std::size_t entries) noexcept { buckets_.grow_for(entries); }

  // When it loses its place it goes back to the last order that it saw. It keeps the entries seen
  // there, to tell them from other keys with the same hash.
  template <typename Visit>
  void scan(const Visit& visit) const {
    struct Seen {
      const Entry* entry;
      HazardPointer hazard;
    };
    std::vector<Seen> seen;
    LinkWord order = Buckets::kFirst;
    const auto is_new = [&](const Entry& entry) {
      if (entry.order() != order) return entry.order() > order;
      return std::ranges::none_of(
          seen, [&](const Seen& old) { return equal_(old.entry->key, entry.key); });
    };
    Cursor cursor(*this);
    for (Link* from = &start_for(order);; from = &cursor.found_->next) {
      while (!cursor.walk(*from, Buckets::kLastOrder, is_new)) from = &start_for(order);
      const Entry* entry = cursor.found_;
      if (entry == nullptr || !visit(*entry)) return;
      if (std::exchange(order, entry->order()) != entry->order()) seen.clear();
      seen.push_back({entry, std::exchange(cursor.here_, make_hazard_pointer())});
    }
  }

 private:
  template <typename Q>
  [[gnu::always_inline]] bool holds(const Entry& entry, const Q& key, LinkWord order) const {
    return (kRehashes || entry.order() == order) && equal_(entry.key, key);
  }

  template <typename Q, typename Use>
  [[gnu::noinline]] auto look_further(const Q& key, LinkWord order, const Use& use) const {
    Cursor cursor(*this);
    return use(cursor.seek(key, order));
  }

  [[gnu::always_inline]] Link& start_for(LinkWord order) const {
    const LinkWord bucket = buckets_.home_of(order);
    Link& link = buckets_.link_of(bucket);
    if (is_marked(follow(link))) [[unlikely]] {
      return link_bucket(bucket);
    }
    return link;
  }

  Link& open_link_before(LinkWord order) const noexcept {
    LinkWord bucket = buckets_.home_of(order);
    while (is_marked(follow(buckets_.link_of(bucket)))) bucket = Buckets::parent_of(bucket);
    return buckets_.link_of(bucket);
  }

  // Returns the bucket's link, or an ancestor's if another thread is still linking it.
  [[gnu::noinline]] Link& link_bucket(LinkWord bucket) const {
    Link& link = buckets_.link_of(bucket);
    if (!is_marked(follow(link))) return link;
    Link& parent = link_bucket(Buckets::parent_of(bucket));
    Cursor cursor(*this);
    if (!Buckets::claim(link)) return parent;
    do {
      while (!cursor.walk(parent, bucket, Cursor::kNone)) continue;
      preset(link, cursor.word_ | kMark);
    } while (!swing(*cursor.link_, cursor.word_, bucket | Buckets::kToBucket));
    Buckets::open(link);
    return link;
  }

  Buckets buckets_;
  [[no_unique_address]] Hash hash_;
  [[no_unique_address]] Equal equal_;
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_HASH_CORE_H_
