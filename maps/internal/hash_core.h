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
  using HashOf = HashOfTag<Layout::kKeyInTable>;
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
  PARLEY_ALWAYS_INLINE static Owned make_entry(A&& key, B&& value) {
    return Layout::make_entry(std::forward<A>(key), std::forward<B>(value));
  }

  class Cursor {
   public:
    PARLEY_ALWAYS_INLINE explicit Cursor(const HashCore& core) : core_(core) {}
    Cursor(const Cursor&) = delete;
    Cursor& operator=(const Cursor&) = delete;

    // No call is given its address, so that it can stay in registers.
    PARLEY_ALWAYS_INLINE ~Cursor() = default;

    template <typename Q>
    PARLEY_ALWAYS_INLINE Found seek(const Q& key) {
      if constexpr (kHasNodes) {
        return seek(key, core_.hash_(key));
      } else {
        return seek(key, to_word(key));
      }
    }

    // The entry that it has found lasts as long as the result.
    PARLEY_ALWAYS_INLINE HazardPointer keep_found() {
      HazardPointer kept = make_node_hazard();
      kept.swap(node_hazard_);
      return kept;
    }

    // Lets the table be freed. It keeps the entry that it has found, and nothing else of its place.
    PARLEY_ALWAYS_INLINE void leave_table() noexcept { table_hazard_.reset_protection(); }

    // After a change: whether the table may be too small.
    PARLEY_ALWAYS_INLINE bool is_crowded() const noexcept {
      return Bucket::is_spilled(bucket_.control());
    }

    PARLEY_ALWAYS_INLINE bool try_insert(Owned& fresh) { return try_put(Bucket::kNowhere, fresh); }

    PARLEY_ALWAYS_INLINE bool try_replace(Owned& fresh) {
      return try_put(place_, fresh) && retire_found();
    }

    // Replaces only the value.
    PARLEY_ALWAYS_INLINE bool try_set(const V& value)
      requires Layout::kValueInTable
    {
      Record record = record_;
      record.words.back() = to_word(value);
      return bucket_.try_change(control_, place_, &record);
    }

    PARLEY_ALWAYS_INLINE bool try_erase() {
      return bucket_.try_change(control_, place_, nullptr) && retire_found();
    }

   private:
    friend HashCore;

    template <typename Q>
    PARLEY_ALWAYS_INLINE Found seek(const Q& key, Word tag) {
      const Word hash = core_.hash_of_(tag);
      for (record_.tag = tag;;) {
        enter(hash);
        bool is_stale = false;
        const auto stop = [&](std::size_t place, const Record& record) PARLEY_INLINE_LAMBDA {
          place_ = place;
          record_.words.front() = record.words.front();
          record_.words.back() = record.words.back();
          if constexpr (kHasNodes) node_hazard_.reset_protection(Layout::node_of(record));
          is_stale = !is_current();
          if constexpr (kHasNodes) {
            return is_stale || core_.equal_(std::as_const(Layout::node_of(record)->key), key);
          } else {
            return true;
          }
        };
        const bool stopped = bucket_.search(control_, tag, stop);
        if (stopped ? !is_stale : is_current()) [[likely]] {
          return {stopped, {tag, record_.words}};
        }
      }
    }

    PARLEY_ALWAYS_INLINE static HazardPointer make_node_hazard() {
      return kHasNodes ? make_hazard_pointer() : HazardPointer();
    }

    // Goes to the bucket for `hash` that is filled and not frozen, and protects its spill.
    PARLEY_ALWAYS_INLINE const Table& enter(Word hash) {
      for (;;) {
        Table& table = *table_hazard_.protect(core_.table_);
        bucket_ = table.bucket_for(hash);
        bucket_.prefetch_slots();
        control_ = bucket_.control();
        if (Bucket::is_in_slots(control_)) [[likely]] {
          return table;
        }
        if (control_ == Bucket::kUnfilled) {
          table.fill(hash);
        } else if (!Bucket::is_frozen(control_)) {
          if (spill_hazard_.empty()) make_hazard_pointer().swap(spill_hazard_);
          if (bucket_.try_protect(control_, spill_hazard_)) return table;
        }
      }
    }

    PARLEY_ALWAYS_INLINE bool is_current() const noexcept { return bucket_.control() == control_; }

    PARLEY_ALWAYS_INLINE bool try_put(std::size_t place, Owned& fresh) {
      const Record record = Layout::record_of(record_.tag, *fresh);
      if (!bucket_.try_change(control_, place, &record)) return false;
      if constexpr (kHasNodes) std::ignore = fresh.release();
      return true;
    }

    PARLEY_ALWAYS_INLINE bool retire_found() noexcept {
      if constexpr (kHasNodes) core_.retired.retire(*Layout::node_of(record_));
      return true;
    }

    const HashCore& core_;
    HazardPointer table_hazard_ = make_hazard_pointer();
    HazardPointer node_hazard_ = make_node_hazard();
    HazardPointer spill_hazard_;
    Bucket bucket_;
    Word control_ = 0;       // What bucket_ had.
    std::size_t place_ = 0;  // Of record_.
    Record record_ = {};     // What it has found, or else only the tag that it sought.
  };

  HashCore() = default;
  HashCore(Hash hash, Equal equal) : hash_(std::move(hash)), equal_(std::move(equal)) {}
  HashCore(const HashCore&) = delete;
  HashCore& operator=(const HashCore&) = delete;

  // After take_all().
  ~HashCore() { delete &sole_table(); }

  // No other thread is using the map.
  template <typename Use>
  void take_all(const Use& use) noexcept {
    sole_table().take_all([&]([[maybe_unused]] const Record& record) {
      if constexpr (kHasNodes) use(Layout::node_of(record));
    });
  }

  template <typename Q, typename Use>
  PARLEY_ALWAYS_INLINE auto look_up(const Q& key, const Use& use) const {
    Cursor cursor(*this);
    const Found entry = cursor.seek(key);
    cursor.leave_table();
    return use(entry);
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
        if constexpr (kHasNodes) {
          hazards.emplace_back(make_hazard_pointer()).reset_protection(Layout::node_of(record));
        }
      });
      if (!cursor.is_current()) continue;
      for (const Record& record : records) {
        const auto entry = *Found{true, record};
        if (cursor.is_current() ? !visit(entry) : !visit_anew(entry.key, record.tag, visit)) return;
      }
      from = table.next_bucket(from);
      if (from == 0) return;
    }
  }

  std::size_t table_bytes() const { return make_hazard_pointer().protect(table_)->bytes(); }

  // Without memory, buckets just spill more. Returns whether the table is large enough.
  PARLEY_NOINLINE bool grow_for(std::size_t entries) const noexcept {
    const int bits = bits_for(entries);
    return try_or([&] { return resize(bits, bits, Table::kMostBits); }, [] { return false; });
  }

  PARLEY_NOINLINE void shrink_for(std::size_t entries) const noexcept {
    // Relaxed: it hands over no data.
    const int fewest = (std::max)(kFewestBits, reserved_bits_.load(std::memory_order_relaxed));
    const int needed = bits_for(entries);
    attempt(
        [&] { resize((std::max)(needed, fewest), 0, (std::max)(needed + kSpareBits, fewest)); });
  }

  bool reserve(std::size_t entries) noexcept {
    // Relaxed: it hands over no data.
    const int before = reserved_bits_.exchange(bits_for(entries), std::memory_order_relaxed);
    if (grow_for(entries)) return true;
    reserved_bits_.store(before, std::memory_order_relaxed);
    return false;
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

  // Relaxed: no other thread is using the map.
  Table& sole_table() const noexcept { return *table_.load(std::memory_order_relaxed); }

  template <typename Visit>
  bool visit_anew(const K& key, Word tag, const Visit& visit) const {
    Cursor cursor(*this);
    const Found entry = cursor.seek(key, tag);
    return !entry || visit(*entry);
  }

  // Gives the table `bits`, unless it has from `least` to `most` already. Returns false if there is
  // no memory.
  bool resize(int bits, int least, int most) const {
    HazardPointer hazard = make_hazard_pointer();
    for (;;) {
      Table* table = hazard.protect(table_);
      if (table->bits() >= least && table->bits() <= most) return true;
      table->fill_all();
      std::unique_ptr<Table> fresh = Table::create(bits, *table);
      if (fresh == nullptr) return false;
      HazardPointer fresh_hazard = make_hazard_pointer();
      fresh_hazard.reset_protection(fresh.get());
      // Release pairs with protect().
      if (!table_.compare_exchange_strong(table, fresh.get(), std::memory_order_release)) continue;
      hazard.reset_protection();
      fresh.release()->fill_all();
      return true;
    }
  }

  const HashOf hash_of_{reinterpret_cast<std::uintptr_t>(this)};
  PARLEY_NO_UNIQUE_ADDRESS Hash hash_;
  PARLEY_NO_UNIQUE_ADDRESS Equal equal_;
  mutable Atomic<Table*> table_{new Table(hash_of_)};
  Atomic<int> reserved_bits_{0};
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_HASH_CORE_H_
