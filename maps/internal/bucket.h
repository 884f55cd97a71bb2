// A bucket of HashMap: a small set of records, which changes in one compare-exchange.
//
// A record is a tag and one or two more words. The bucket has slots for eight, and a header of two
// words. The first is the control word, which says what the set is:
//
//   zero       not filled yet; see table.h
//   in slots   a bit for each slot that holds a record, and a version that every change raises
//   spilled    the address of an array that holds all the records, and never changes
//
// A writer claims free slots, writes them, swaps the control word, and releases the slots that are
// no longer named. So no slot changes while the control word names it, and a reader that finds the
// same control word before and after has read the set as it was. A writer that finds too few free
// slots spills instead of waiting for one, and the next tries the slots again. The version has 54
// bits, and a hazard pointer keeps a spill's address from being reused, so no control word recurs.
// Freezing sets a bit in the control word. After that the set never changes.
//
// The second word has a byte for each slot: zero if it is free, and else the claim and seven bits
// that come from the tag. So a search seldom reads a slot in vain, and the headers, which lie
// together, stay in the cache when the slots do not.
//
// The claims and the versioned word follow the lock-free CLHT of David, Guerraoui and Trigonakis.

#ifndef PARLEY_MAPS_INTERNAL_BUCKET_H_
#define PARLEY_MAPS_INTERNAL_BUCKET_H_

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <span>

#include "absl/container/inlined_vector.h"
#include "parley/base/internal/atomics.h"
#include "parley/maps/internal/build_kind.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/pooled.h"

namespace parley::internal {

// It refers to a header and a body, which the table owns.
template <std::size_t Width>
class Bucket {
 public:
  using Word = std::uint64_t;

  static constexpr std::size_t kSlots = kModel ? 2 : 8;
  static constexpr std::size_t kNowhere = ~std::size_t{0};
  static constexpr Word kUnfilled = 0;

  struct Record {
    PARLEY_MAP_INLINE bool operator==(const Record& other) const noexcept {
      return tag == other.tag && words.front() == other.words.front() &&
             words.back() == other.words.back();
    }

    Word tag;
    std::array<Word, Width> words;
  };
  using Records = absl::InlinedVector<Record, 16>;

  struct alignas(2 * sizeof(Word)) Header {
    Atomic<Word>& control() noexcept { return words[0]; }

    // Of the slots that the control word names, or that a writer has.
    Atomic<Word>& claims() noexcept { return words[1]; }

    Atomic<Word> words[2];
  };
  struct alignas(kCacheLine) Body {
    Atomic<Word> slots[kSlots][1 + Width];
  };

  Bucket() = default;
  Bucket(Header& header, Body& body) noexcept : header_(&header), body_(&body) {}

  static bool is_frozen(Word control) noexcept { return (control & kFrozen) != 0; }
  static bool is_spilled(Word control) noexcept {
    return (control & kInSlots) == 0 && control != kUnfilled;
  }

  // Not frozen either.
  static bool is_in_slots(Word control) noexcept {
    return (control & (kFrozen | kInSlots)) == kInSlots;
  }

  // Acquire pairs with try_swap() and freeze().
  PARLEY_MAP_INLINE Word control() const noexcept {
    return header_->control().load(std::memory_order_acquire);
  }

  // Starts fetching the slots, so that the wait for them overlaps with that for the header.
  PARLEY_MAP_INLINE void prefetch_slots() const noexcept {
    prefetch(body_);
    prefetch(reinterpret_cast<const std::byte*>(body_) + kCacheLine);
  }

  // The same, but it takes the whole bucket away from other cores.
  PARLEY_MAP_INLINE void prefetch_for_change() const noexcept {
    const auto* body = reinterpret_cast<const std::byte*>(body_);
    prefetch_for_write<0>(reinterpret_cast<const std::byte*>(header_));
    prefetch_for_write<0>(body);
    prefetch_for_write<kCacheLine>(body);
    if constexpr (Width > 1) prefetch_for_write<2 * kCacheLine>(body);
  }

  // Returns whether a spilled `control` is still the bucket's. Then its spill may be read.
  PARLEY_MAP_INLINE bool try_protect(Word control, HazardPointer& hazard) const noexcept {
    hazard.reset_protection(spill_of(control));
    return this->control() == control;
  }

  // Returns the control word. Its spill lasts as long as the table.
  Word freeze() const noexcept {
    const Word seen = control();
    // Acquire pairs with try_swap(). Release pairs with control(): whoever sees the bit finds the
    // next table.
    return is_frozen(seen) ? seen : header_->control().fetch_or(kFrozen, std::memory_order_acq_rel);
  }

  // Looks for a tag that no two records share, and returns whether it could tell. It does not
  // branch on the answer, so the processor can begin the caller's next search while this waits for
  // memory.
  PARLEY_MAP_INLINE bool try_glance(Word tag, bool& is_present, Word& word) const noexcept {
    const Word seen = control();
    const Slots slots = candidates(seen, tag);
    is_present = slots != 0;
    // Without a candidate it reads the header again, which is in the cache.
    const std::size_t place = first_of(slots | Slots{0x80} << 8 * (kSlots - 1));
    const Atomic<Word>* const choices[] = {header_->words, body_->slots[place]};
    const Atomic<Word>* pair = choices[is_present];
    const Word other = (read(pair[0]) ^ tag) & (0 - Word{is_present});
    word = read(pair[1]);
    return is_in_slots(seen) && other == 0 && control() == seen;
  }

  // These two may read nonsense, unless control() is the same afterwards.

  // Calls stop(place, record) on the records that have `tag`, until it returns true.
  template <typename Stop>
  PARLEY_MAP_INLINE bool search(Word control, Word tag, const Stop& stop) const {
    if ((control & kInSlots) == 0) [[unlikely]] {
      const std::span<const Record> records = spill_of(control)->records();
      for (std::size_t place = 0; place < records.size(); ++place) {
        if (records[place].tag == tag && stop(place, records[place])) return true;
      }
      return false;
    }
    for (Slots left = candidates(control, tag); left != 0; left &= left - 1) {
      const Record record = record_in(first_of(left));
      if (record.tag == tag && stop(first_of(left), record)) [[likely]] {
        return true;
      }
    }
    return false;
  }

  // Calls use(place, record) on all.
  template <typename Use>
  void for_each(Word control, const Use& use) const {
    if (is_spilled(control)) {
      std::size_t place = 0;
      for (const Record& record : spill_of(control)->records()) use(place++, record);
    }
    for (Slots left = slots_in(control); left != 0; left &= left - 1) {
      use(first_of(left), record_in(first_of(left)));
    }
  }

  // These two fail unless the control word is still `control`. A spill may throw std::bad_alloc.

  // Takes out the record at `place`, unless that is kNowhere, and puts in `fresh`, unless it is
  // null.
  PARLEY_MAP_INLINE bool try_change(Word control, std::size_t place, const Record* fresh) const {
    if (is_in_slots(control)) [[likely]] {
      const Slots added = fresh != nullptr ? claim({fresh, 1}) : 0;
      if (fresh == nullptr || added != 0) [[likely]] {
        const Slots removed = place != kNowhere ? Slots{0x80} << 8 * place : 0;
        const bool done = try_swap(control, after(control, (slots_in(control) ^ removed) | added));
        release(done ? removed : added);
        return done;
      }
    }
    if (fresh == nullptr) return try_rewrite(*this, control, place, nullptr);
    const Record copy = *fresh;
    return try_rewrite(*this, control, place, &copy);
  }

  bool try_store(Word control, std::span<const Record> records) const {
    const bool was_spilled = is_spilled(control);
    const Word version = was_spilled ? Word{spill_of(control)->version} : control;
    const Slots slots = records.empty() ? 0 : claim(records);
    const Word next = slots != 0 || records.empty()
                          ? after(version, slots)
                          : reinterpret_cast<std::uintptr_t>(Spill::create(version, records));
    if (!try_swap(control, next)) {
      discard(next);
      return false;
    }
    release(slots_in(control));
    if (was_spilled) retire_node(*spill_of(control), spill_of(control)->bytes(), Spill::destroy);
    return true;
  }

  // Leaves it filled and empty. Relaxed: no other thread is using it.
  void clear() const noexcept {
    if (const Word last = control(); is_spilled(last)) discard(last);
    header_->control().store(kInSlots, std::memory_order_relaxed);
    header_->claims().store(0, std::memory_order_relaxed);
  }

 private:
  // The top bit of a byte for each. A control word has them in the same places, and its version
  // around them.
  using Slots = Word;

  static constexpr Word kEachByte = 0x0101010101010101 >> 8 * (8 - kSlots);
  static constexpr Word kLowBits = 0x7f * kEachByte;
  static constexpr Slots kAllSlots = 0x80 * kEachByte;
  static constexpr Word kFrozen = 1;
  static constexpr Word kInSlots = 2;
  static constexpr Word kVersion = ~(kAllSlots | kInSlots | kFrozen);

  // Followed in memory by its records.
  struct alignas(Record) Spill : Retirable {
    static Spill* create(Word version, std::span<const Record> records) {
      void* memory = BlockCache::allocate(sizeof(Spill) + records.size_bytes());
      auto* spill = new (memory) Spill{{}, version, records.size()};
      std::uninitialized_copy(records.begin(), records.end(), reinterpret_cast<Record*>(spill + 1));
      return spill;
    }

    static void destroy(Retirable* self) noexcept {
      auto* spill = static_cast<Spill*>(self);
      const std::size_t bytes = spill->bytes();
      spill->~Spill();
      BlockCache::free(spill, bytes);
    }

    std::span<const Record> records() const noexcept {
      return {reinterpret_cast<const Record*>(this + 1), std::size_t{count}};
    }
    std::size_t bytes() const noexcept { return sizeof(Spill) + records().size_bytes(); }

    Plain<Word> version;  // The last control word that had one.
    Plain<std::size_t> count;
  };

  static Spill* spill_of(Word control) noexcept {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    return reinterpret_cast<Spill*>(static_cast<std::uintptr_t>(control & ~kFrozen));
  }
  static Slots slots_in(Word control) noexcept {
    return (control & kInSlots) != 0 ? control & kAllSlots : 0;
  }
  static std::size_t first_of(Slots slots) noexcept {
    return static_cast<unsigned>(std::countr_zero(slots)) / 8;
  }

  // The control word of the next version.
  static Word after(Word control, Slots slots) noexcept {
    return (((control | ~kVersion) + 1) & kVersion) | slots | kInSlots;
  }

  // The multiplier is not the one that chose the bucket.
  static Word claim_for(Word tag) noexcept { return 0x80 | (tag * 0xbf58476d1ce4e5b9) >> 57; }

  // Acquire pairs with write() and release(): whoever reads what came after a change also sees
  // that the control word changed.
  PARLEY_MAP_INLINE static Word read(const Atomic<Word>& word) noexcept {
    return word.load(std::memory_order_acquire);
  }

  // Release pairs with read().
  PARLEY_MAP_INLINE static void write(Atomic<Word>& word, Word value) noexcept {
    word.store(value, std::memory_order_release);
  }

  PARLEY_MAP_INLINE Slots candidates(Word control, Word tag) const noexcept {
    // Adding 127 to seven bits carries into the eighth, unless they are zero.
    const Word differences = (read(header_->claims()) ^ claim_for(tag) * kEachByte) & kLowBits;
    return ~(differences + kLowBits) & control & kAllSlots;
  }

  PARLEY_MAP_INLINE Record record_in(std::size_t place) const noexcept {
    const auto& slot = body_->slots[place];
    Record record = {read(slot[0]), {read(slot[1])}};
    if constexpr (Width > 1) record.words.back() = read(slot[2]);
    return record;
  }

  // Claims a slot for each record and writes it there. Returns the slots, or none.
  PARLEY_MAP_INLINE Slots claim(std::span<const Record> records) const noexcept {
    // Relaxed: a guess.
    Word claims = header_->claims().load(std::memory_order_relaxed);
    Word with = 0;
    do {
      with = claims;
      for (const Record& record : records) {
        const Slots free = ~with & kAllSlots;
        if (free == 0) return 0;
        with |= claim_for(record.tag) << 8 * first_of(free);
      }
      // Acquire pairs with release().
    } while (!header_->claims().compare_exchange_strong(claims, with, std::memory_order_acquire));

    const Slots slots = (with ^ claims) & kAllSlots;
    Slots left = slots;
    for (const Record& record : records) {
      auto& slot = body_->slots[first_of(left)];
      write(slot[0], record.tag);
      write(slot[1], record.words.front());
      if constexpr (Width > 1) write(slot[2], record.words.back());
      left &= left - 1;
    }
    return slots;
  }

  PARLEY_MAP_INLINE void release(Slots slots) const noexcept {
    // Release pairs with claim() and read().
    if (slots != 0) header_->claims().fetch_and(~((slots >> 7) * 0xff), std::memory_order_release);
  }

  PARLEY_MAP_INLINE bool try_swap(Word from, Word to) const noexcept {
    // Release pairs with control() and freeze().
    return header_->control().compare_exchange_strong(from, to, std::memory_order_release);
  }

  // Frees what a control word names, which no other thread can be reading.
  void discard(Word control) const noexcept {
    is_spilled(control) ? Spill::destroy(spill_of(control)) : release(slots_in(control));
  }

  // It is given copies, so that the caller's can stay in registers.
  PARLEY_NOINLINE static bool try_rewrite(Bucket bucket, Word control, std::size_t place,
                                          const Record* fresh) {
    Records records;
    bucket.for_each(control, [&](std::size_t here, const Record& record) {
      if (here != place) records.push_back(record);
      if (here == place && fresh != nullptr) records.push_back(*fresh);
    });
    if (place == kNowhere && fresh != nullptr) records.push_back(*fresh);
    return bucket.try_store(control, records);
  }

  Header* header_ = nullptr;
  Body* body_ = nullptr;
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_BUCKET_H_
