// HashMap's array of buckets, and its resizing, after Liu, Zhang and Spear's "Dynamic-Sized
// Nonblocking Hash Tables".
//
// The top bits of a hash choose its bucket, so a bucket covers a range of hashes. A resize puts a
// new table in front, whose buckets are unfilled. To fill one, any thread freezes the buckets of
// the table before that overlap its range, and stores their records in it; the first to finish
// wins. So each hash has at most one bucket that is filled and not frozen, and that one is right.
//
// The resizer fills every bucket, and retires the table before. Nobody waits for it: others fill
// the buckets that they need, and the next resizer begins by filling the rest.

#ifndef PARLEY_MAPS_INTERNAL_TABLE_H_
#define PARLEY_MAPS_INTERNAL_TABLE_H_

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <new>

#include "parley/base/internal/process.h"
#include "parley/maps/internal/bucket.h"
#include "parley/maps/internal/build_kind.h"
#include "parley/memory/hazard_pointer.h"

namespace parley::internal {

// An array of a type whose new objects are all zeros. A large one is on huge pages, or each search
// would also miss the TLB. Those are not touched here, so a resizer that loses has wasted little.
template <typename T>
class TableArray {
 public:
  TableArray() : first_(new T[1]) {}

  // It is null if there is no memory.
  explicit TableArray(std::size_t count) noexcept
      : bytes_(count * sizeof(T)), is_mapped_(kMayMap && bytes_ >= kHugePage) {
    const Discreet discreet;
    first_ =
        is_mapped_ ? reinterpret_cast<T*>(map_huge_pages(bytes_)) : new (std::nothrow) T[count];
  }

  TableArray(const TableArray&) = delete;
  TableArray& operator=(const TableArray&) = delete;
  ~TableArray() {
    if (!is_mapped_) {
      delete[] first_;
    } else if (first_ != nullptr) {
      unmap_huge_pages(reinterpret_cast<std::byte*>(first_), bytes_);
    }
  }

  bool is_null() const noexcept { return first_ == nullptr; }
  std::size_t bytes() const noexcept { return bytes_; }
  T& operator[](std::size_t index) const noexcept { return first_[index]; }

 private:
  // LeakSanitizer does not look into mappings, and would report the nodes of a map that is in use.
#ifdef PARLEY_MAP_SANITIZED
  static constexpr bool kMayMap = false;
#else
  static constexpr bool kMayMap = true;
#endif

  const std::size_t bytes_ = sizeof(T);
  const bool is_mapped_ = false;
  T* first_;
};

// A HashOf gives the hash of a tag, and runs no user code.
template <std::size_t Width, typename HashOf>
class Table : public Retirable {
 public:
  using Bucket = internal::Bucket<Width>;
  using Word = typename Bucket::Word;

  static constexpr int kMostBits = std::numeric_limits<std::size_t>::digits - 10;

  // The first table of a map, with one empty bucket.
  explicit Table(HashOf hash_of) : hash_of_(hash_of) { bucket(0).clear(); }

  // One with 2^bits buckets that follows `before`, or null if there is no memory for them.
  static std::unique_ptr<Table> create(int bits, Table& before) {
    if (bits > kMostBits) return nullptr;
    std::unique_ptr<Table> table(new (std::nothrow) Table(bits, before));
    if (table == nullptr || table->headers_.is_null() || table->bodies_.is_null()) return nullptr;
    return table;
  }

  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;
  ~Table() {
    // One that still has a table before it was never put in front. Relaxed: it is not shared.
    if (before_.load(std::memory_order_relaxed) != nullptr) return;
    for (std::size_t i = 0; i < count(); ++i) bucket(i).clear();
  }

  int bits() const noexcept { return 63 - shift_; }
  std::size_t bytes() const noexcept { return headers_.bytes() + bodies_.bytes(); }

  PARLEY_MAP_INLINE Bucket bucket_for(Word hash) const noexcept { return bucket(index_of(hash)); }

  // The first hash of the next bucket, or zero after the last.
  Word next_bucket(Word hash) const noexcept { return (hash | spare_bits()) + 1; }

  // Afterwards the bucket for `hash` is filled.
  PARLEY_NOINLINE void fill(Word hash) {
    HazardPointer hazard = make_hazard_pointer();
    if (Table* before = hazard.protect(before_)) fill(hash, *before);
  }

  // Returns the table before, if it is for the caller to retire.
  [[nodiscard]] Table* fill_all() {
    HazardPointer hazard = make_hazard_pointer();
    Table* before = hazard.protect(before_);
    if (before == nullptr) return nullptr;
    for_each_unfilled([&](Word hash) { fill(hash, *before); });
    hazard.reset_protection();
    // Release pairs with protect(): whoever finds null finds every bucket filled.
    return before_.exchange(nullptr, std::memory_order_release) != nullptr ? before : nullptr;
  }

  // Passes each record to `use`, and leaves the table empty. No other thread is using the map.
  template <typename Use>
  void take_all(const Use& use) noexcept {
    const std::unique_ptr<Table> before(before_.exchange(nullptr, std::memory_order_relaxed));
    if (before != nullptr) for_each_unfilled([&](Word hash) { inherit(hash, *before, use); });
    for (std::size_t i = 0; i < count(); ++i) {
      bucket(i).for_each(bucket(i).control(),
                         [&](std::size_t /*place*/, const Record& record) { use(record); });
      bucket(i).clear();
    }
  }

 private:
  using Record = typename Bucket::Record;

  Table(int bits, Table& before) noexcept
      : hash_of_(before.hash_of_),
        shift_(63 - bits),
        headers_(count()),
        bodies_(count()),
        before_(&before) {}

  std::size_t count() const noexcept { return std::size_t{1} << bits(); }

  PARLEY_MAP_INLINE Bucket bucket(std::size_t index) const noexcept {
    return {headers_[index], bodies_[index]};
  }

  // Two shifts, because one of 64 is undefined.
  std::size_t index_of(Word hash) const noexcept {
    return static_cast<std::size_t>(hash >> 1 >> shift_);
  }
  Word spare_bits() const noexcept { return ~Word{0} >> bits(); }

  template <typename Visit>
  void for_each_unfilled(const Visit& visit) const {
    Word hash = 0;
    do {
      if (bucket_for(hash).control() == Bucket::kUnfilled) visit(hash);
      hash = next_bucket(hash);
    } while (hash != 0);
  }

  // Freezes and passes on the records of `before` that belong in the bucket for `hash`.
  template <typename Use>
  void inherit(Word hash, Table& before, const Use& use) const {
    const std::size_t last = before.index_of(hash | spare_bits());
    for (std::size_t i = before.index_of(hash & ~spare_bits()); i <= last; ++i) {
      const Bucket old = before.bucket(i);
      old.for_each(old.freeze(), [&](std::size_t /*place*/, const Record& record) {
        if (index_of(hash_of_(record.tag)) == index_of(hash)) use(record);
      });
    }
  }

  void fill(Word hash, Table& before) {
    typename Bucket::Records records;
    inherit(hash, before, [&](const Record& record) { records.push_back(record); });
    bucket_for(hash).try_store(Bucket::kUnfilled, records);
  }

  const HashOf hash_of_;
  const int shift_ = 63;
  const TableArray<typename Bucket::Header> headers_;
  const TableArray<typename Bucket::Body> bodies_;
  Atomic<Table*> before_{nullptr};  // Until every bucket is filled.
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_TABLE_H_
