// HashMap's algorithm: a table (table.h) of buckets (bucket.h), whose records hold the entries or
// point to them (hash_layout.h).
//
// A call takes effect when it reads or swaps the control word of a bucket that is not frozen. A
// node is retired by the thread whose swap takes it out. So a reader may use a node if, after
// protecting it, it finds that control word still there. No slot is claimed while user code runs.

#ifndef PARLEY_MAPS_INTERNAL_HASH_CORE_H_
#define PARLEY_MAPS_INTERNAL_HASH_CORE_H_

#include <algorithm>
#include <bit>
#include <memory>
#include <tuple>
#include <utility>
#include <vector>

#include "parley/base/internal/exceptions.h"
#include "parley/maps/internal/build_kind.h"
#include "parley/maps/internal/hash_layout.h"
#include "parley/maps/internal/keys.h"
#include "parley/maps/internal/retired_entries.h"
#include "parley/maps/internal/table.h"
#include "parley/memory/hazard_pointer.h"

namespace parley::internal {

template <typename K, typename V, typename Hash, typename Equal>
class HashCore {
  using Layout = HashLayout<K, V, Hash, Equal>;
  using Node = typename Layout::Node;
  using Record = typename Layout::Record;
  using HashOf = typename Layout::HashOf;
  using Table = internal::Table<Layout::kWidth, HashOf>;
  using Bucket = typename Table::Bucket;
  using Word = typename Bucket::Word;

  static constexpr bool kHasNodes = !Layout::kKeyInTable;

 public:
  using Key = K;
  using Value = V;
  using Found = typename Layout::Found;
  using Owned = typename Layout::Owned;

  template <typename Q>
  static constexpr bool kTakes =
      Transparent<Hash> && Transparent<Equal> && Hashes<Hash, Q> && Compares<Equal, K, Q>;

  template <typename A, typename B>
  PARLEY_MAP_INLINE static Owned make_entry(A&& key, B&& value) {
    return Layout::make_entry(std::forward<A>(key), std::forward<B>(value));
  }

  class Cursor {
   public:
    PARLEY_MAP_INLINE explicit Cursor(const HashCore& core) : core_(core) {}
    Cursor(const Cursor&) = delete;
    Cursor& operator=(const Cursor&) = delete;

    // No call is given its address, so that it can stay in registers.
    PARLEY_MAP_INLINE ~Cursor() = default;

    template <typename Q>
    PARLEY_MAP_INLINE Found seek(const Q& key) {
      const Record outline = Layout::outline_of(key, core_.hash_);
      const Word hash = core_.hash_of_(outline.tag);
      for (;;) {
        enter(hash);
        bool is_stale = false;
        const auto stop = [&](std::size_t place, const Record& record) PARLEY_MAP_INLINE_LAMBDA {
          place_ = place;
          // Word by word, or g++ copies it through memory and stalls.
          record_.words.front() = record.words.front();
          record_.words.back() = record.words.back();
          if constexpr (kHasNodes) {
            if (!Layout::has_node(outline) || !Layout::has_node(record)) {
              if (record.words.front() != outline.words.front()) return false;
            } else {
              const Node* node = Layout::node_of(record);
              ready(node_hazard_).reset_protection(node);
              is_stale = !is_current();
              return is_stale || static_cast<bool>(core_.equal_(node->key, key));
            }
          }
          is_stale = !is_current();
          return true;
        };
        record_.tag = outline.tag;
        if (bucket_.search(control_, outline.tag, stop)) {
          if (!is_stale) [[likely]] {
            return {true, {outline.tag, record_.words}};
          }
        } else if (is_current()) [[likely]] {
          record_.words.front() = outline.words.front();
          return {};
        }
      }
    }

    // Before a seek() that a change is sure to follow.
    PARLEY_MAP_INLINE void expect_change() noexcept { expects_change_ = true; }

    // The entry that it has found lasts as long as the result.
    PARLEY_MAP_INLINE HazardPointer keep_found() noexcept { return std::move(node_hazard_); }

    // Lets the table be freed. It keeps the entry that it has found, and nothing else of its place.
    PARLEY_MAP_INLINE void leave_table() noexcept { table_hazard_.reset_protection(); }

    // After a change: whether the table may be too small.
    PARLEY_MAP_INLINE bool is_crowded() const noexcept {
      return Bucket::is_spilled(bucket_.control());
    }

    PARLEY_MAP_INLINE bool try_insert(Owned& fresh) { return try_put(Bucket::kNowhere, fresh); }

    PARLEY_MAP_INLINE bool try_replace(Owned& fresh) {
      return try_put(place_, fresh) && retire_found();
    }

    // Replaces only the value.
    PARLEY_MAP_INLINE bool try_set(const V& value)
      requires Layout::kValueInTable
    {
      Record record = record_;
      record.words.back() = Layout::to_word(value);
      return bucket_.try_change(control_, place_, &record);
    }

    PARLEY_MAP_INLINE bool try_erase() {
      return bucket_.try_change(control_, place_, nullptr) && retire_found();
    }

   private:
    friend HashCore;

    PARLEY_MAP_INLINE static HazardPointer& ready(HazardPointer& hazard) {
      if (hazard.empty()) make_hazard_pointer().swap(hazard);
      return hazard;
    }

    // Goes to the bucket for `hash` that is filled and not frozen, and protects its spill.
    PARLEY_MAP_INLINE const Table& enter(Word hash) {
      for (;;) {
        Table& table = *table_hazard_.protect(core_.table_);
        bucket_ = table.bucket_for(hash);
        expects_change_ ? bucket_.prefetch_for_change() : bucket_.prefetch_slots();
        control_ = bucket_.control();
        if (Bucket::is_in_slots(control_)) [[likely]] {
          return table;
        }
        if (control_ == Bucket::kUnfilled) {
          table.fill(hash);
        } else if (!Bucket::is_frozen(control_)) {
          if (bucket_.try_protect(control_, ready(spill_hazard_))) return table;
        }
      }
    }

    PARLEY_MAP_INLINE bool is_current() const noexcept { return bucket_.control() == control_; }

    PARLEY_MAP_INLINE bool try_put(std::size_t place, Owned& fresh) {
      const Record record = Layout::complete(record_, *fresh);
      if (!bucket_.try_change(control_, place, &record)) return false;
      if constexpr (kHasNodes) {
        if (Layout::has_node(record)) std::ignore = fresh.release();
      }
      return true;
    }

    PARLEY_MAP_INLINE bool retire_found() noexcept {
      if (Layout::has_node(record_)) core_.retired.retire(*Layout::node_of(record_));
      return true;
    }

    const HashCore& core_;
    HazardPointer table_hazard_ = make_hazard_pointer();
    HazardPointer node_hazard_;
    HazardPointer spill_hazard_;
    bool expects_change_ = false;
    Bucket bucket_;
    Word control_ = 0;       // What bucket_ had.
    std::size_t place_ = 0;  // Of record_.
    Record record_ = {};     // What it has found, or else the outline of what it sought.
  };

  HashCore() = default;
  HashCore(Hash hash, Equal equal) : hash_(std::move(hash)), equal_(std::move(equal)) {}
  HashCore(const HashCore&) = delete;
  HashCore& operator=(const HashCore&) = delete;

  // After take_all().
  ~HashCore() {
    delete &sole_table();
    RetiredList old;
    old_tables_.move_to(old);
    while (Retirable* table = old.take()) delete static_cast<Table*>(table);
  }

  // No other thread is using the map.
  template <typename Use>
  void take_all(const Use& use) noexcept {
    sole_table().take_all([&](const Record& record) {
      if (Layout::has_node(record)) use(Layout::node_of(record));
    });
  }

  // Most searches for a key that is a word need no Cursor.
  template <typename Q, typename Use>
  PARLEY_MAP_INLINE auto look_up(const Q& key, const Use& use) const {
    if constexpr (!kHasNodes) {
      Found entry = {false, Layout::outline_of(key, hash_)};
      if (!try_glance(entry)) [[unlikely]] {
        entry = look_further(key);
      }
      return use(entry);
    } else {
      Cursor cursor(*this);
      const Found entry = cursor.seek(key);
      cursor.leave_table();
      return use(entry);
    }
  }

  // It goes up through the hashes, and takes the keys of each range from one reading of a bucket.
  // So no key comes twice, whatever the table's size is meanwhile.
  template <typename Visit>
  void scan(const Visit& visit) const {
    typename Bucket::Records records;
    std::vector<HazardPointer> hazards;
    Cursor cursor(*this);
    for (Word from = 0;; records.clear(), hazards.clear()) {
      const Table& table = cursor.enter(from);
      cursor.bucket_.for_each(cursor.control_, [&](std::size_t /*place*/, const Record& record) {
        if (hash_of_(record.tag) < from) return;
        records.push_back(record);
        if (Layout::has_node(record)) {
          hazards.emplace_back(make_hazard_pointer()).reset_protection(Layout::node_of(record));
        }
      });
      if (!cursor.is_current()) continue;
      for (const Record& record : records) {
        const typename Layout::Entry entry(record);
        if (cursor.is_current() ? !visit(entry) : !visit_anew(entry.key, visit)) return;
      }
      from = table.next_bucket(from);
      if (from == 0) return;
    }
  }

  std::size_t table_bytes() const { return make_hazard_pointer().protect(table_)->bytes(); }

  // Without memory, buckets just spill more. It goes in steps, since filling a bucket reads the
  // whole of an old one, which a late shrinking may have made huge.
  PARLEY_NOINLINE void grow_for(std::size_t entries) const noexcept {
    free_old_tables();
    const int needed = bits_for(entries);
    attempt([&] {
      for (int bits = table_bits(); bits < needed;) {
        bits = (std::min)(bits + 2, needed);
        if (!resize(bits, bits, Table::kMostBits)) return;
      }
    });
  }

  // After shrinking, which may have overlapped a reserve(). Relaxed: it hands over no data.
  void grow_to_reserved() const noexcept {
    const int bits = reserved_bits_.load(std::memory_order_relaxed);
    attempt([&] { resize(bits, bits, Table::kMostBits); });
  }

  // Returns whether the table was too large.
  PARLEY_NOINLINE bool shrink_for(std::size_t entries) const noexcept {
    free_old_tables();
    // Relaxed: it hands over no data.
    const int fewest = (std::max)(kFewestBits, reserved_bits_.load(std::memory_order_relaxed));
    const int needed = bits_for(entries);
    const int most = (std::max)(needed + kSpareBits, fewest);
    bool is_too_large = false;
    attempt([&] {
      is_too_large = table_bits() > most;
      if (is_too_large) resize((std::max)(needed, fewest), 0, most);
    });
    return is_too_large;
  }

  bool reserve(std::size_t entries) noexcept {
    const int bits = bits_for(entries);
    // Relaxed: it hands over no data.
    const auto keep = [&] { reserved_bits_.store(bits, std::memory_order_relaxed); };
    bool has_room = false;
    attempt([&] { resize(bits, bits, Table::kMostBits, [&] { keep(), has_room = true; }); });
    return has_room;
  }

  RetiredEntries<K, V, Node, std::default_delete<Node>> retired;

 private:
  // At this load, one entry in twenty is in a bucket that has spilled.
  static constexpr std::size_t kMostPerBucket = kModel ? 1 : 4;

  // A table may be 2^kSpareBits times too large, and shrinks to no fewer than 2^kFewestBits
  // buckets.
  static constexpr int kSpareBits = kModel ? 0 : 2;
  static constexpr int kFewestBits = kModel ? 0 : 8;

  static int bits_for(std::size_t entries) noexcept {
    return entries == 0 ? 0 : static_cast<int>(std::bit_width((entries - 1) / kMostPerBucket));
  }

  // A large one stays with the map: if it is still being read, its thread may never look again.
  void retire(Table* table) const noexcept {
    if (table == nullptr) return;
    if (!kModel && table->bytes() < kHugePage) return retire_node(table, table->bytes());
    fence_readers();
    old_tables_.add({table});
    free_old_tables();
  }

  void free_old_tables() const noexcept {
    RetiredList old;
    old_tables_.move_to(old);
    RetiredList in_use;
    while (Retirable* table = old.take()) {
      is_protected(*table) ? in_use.add(*table) : delete static_cast<Table*>(table);
    }
    if (!in_use.empty()) old_tables_.add(in_use);
  }

  int table_bits() const { return make_hazard_pointer().protect(table_)->bits(); }

  // Relaxed: no other thread is using the map.
  Table& sole_table() const noexcept { return *table_.load(std::memory_order_relaxed); }

  PARLEY_MAP_INLINE bool try_glance(Found& entry) const {
    const Word hash = hash_of_(entry.record.tag);
    HazardPointer hazard = make_hazard_pointer();
    const Bucket bucket = hazard.protect(table_)->bucket_for(hash);
    bucket.prefetch_slots();
    return bucket.try_glance(entry.record.tag, entry.is_present, entry.record.words.back());
  }

  PARLEY_NOINLINE Found look_further(K key) const { return Cursor(*this).seek(key); }

  template <typename Visit>
  bool visit_anew(const K& key, const Visit& visit) const {
    Cursor cursor(*this);
    const Found entry = cursor.seek(key);
    return !entry || visit(*entry);
  }

  // Gives the table `bits`, unless it has from `least` to `most` already. Returns false if there is
  // no memory. It calls `with_memory` once it has that.
  template <typename WithMemory = void (*)()>
  bool resize(int bits, int least, int most, WithMemory with_memory = [] {}) const {
    HazardPointer hazard = make_hazard_pointer();
    for (;;) {
      Table* table = hazard.protect(table_);
      if (table->bits() >= least && table->bits() <= most) return with_memory(), true;
      retire(table->fill_all());
      std::unique_ptr<Table> fresh = Table::create(bits, *table);
      if (fresh == nullptr) return false;
      HazardPointer fresh_hazard = make_hazard_pointer();
      fresh_hazard.reset_protection(fresh.get());
      with_memory();
      // Release pairs with protect().
      if (!table_.compare_exchange_strong(table, fresh.get(), std::memory_order_release)) continue;
      hazard.reset_protection();
      retire(fresh.release()->fill_all());
      return true;
    }
  }

  const HashOf hash_of_{reinterpret_cast<std::uintptr_t>(this)};
  PARLEY_NO_UNIQUE_ADDRESS Hash hash_;
  PARLEY_NO_UNIQUE_ADDRESS Equal equal_;
  mutable Atomic<Table*> table_{new Table(hash_of_)};
  Atomic<int> reserved_bits_{0};
  mutable SharedRetiredList old_tables_;
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_HASH_CORE_H_
