// One array of the queue in segments.h, and the states of its cells.
//
// It hands out its cells in order, each to one producer and one consumer, and never reuses one. The
// producer fills the cell and turns it to kFull. Before that it turns the unfilled cells just in
// front to kPassed, so that a consumer need not look behind one that is kEmpty, nor at the
// producers' cache line. A consumer turns a kPassed cell to kSkipped, and that producer tries
// another.
//
// Cells are claimed by compare-exchange and not by fetch-and-add, so that a loser can back off.
// `pushed` is relaxed: it only shares out cells, whose states order the values. `popped` is
// released and acquired, so that whoever sees a pop also sees the pushes before it, and does not
// answer "empty".

#ifndef PARLEY_QUEUES_INTERNAL_SEGMENT_H_
#define PARLEY_QUEUES_INTERNAL_SEGMENT_H_

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <utility>

#include "parley/memory/internal/retired.h"
#include "parley/memory/internal/spare_blocks.h"
#include "parley/queues/internal/slot.h"

namespace parley::internal {

enum class CellState : std::uint8_t { kEmpty, kPassed, kFull, kSkipped };

template <typename T, std::size_t Bytes>
struct Segment : Retirable {
  // The states of a cache line's values lie together behind them, which saves their padding.
  static constexpr std::size_t kPerGroup =
      kModel ? 2 : std::max<std::size_t>(kCacheLine / (sizeof(Slot<T>) + 1), 1);

  struct Group {
    Slot<T> slots[kPerGroup];
    Atomic<CellState> states[kPerGroup] = {};
  };

  static constexpr std::size_t kGroups =
      kModel ? 1 : std::max<std::size_t>(Bytes / sizeof(Group), 8 / kPerGroup);

  // Each group takes a power of two of indices, so that finding a cell needs no division.
  static constexpr std::size_t kStride = std::bit_ceil(kPerGroup);
  static constexpr std::size_t kEnd = kGroups * kStride;

  static constexpr std::size_t after(std::size_t index) {
    return index + (index % kStride == kPerGroup - 1 ? kStride - kPerGroup + 1 : 1);
  }
  static constexpr std::size_t before(std::size_t index) {
    return index - (index % kStride == 0 ? kStride - kPerGroup + 1 : 1);
  }

  static constexpr bool is_block() {
    return sizeof(Segment) <= kBlockBytes && alignof(Segment) == kCacheLine;
  }

  struct Delete {
    void operator()(Segment* segment) const noexcept { dispose<delete_block>(segment); }
  };

  static std::unique_ptr<Segment, Delete> make(bool may_reuse) {
    if constexpr (is_block()) {
      void* const spare = may_reuse ? take_spare_block() : nullptr;
      return {new (spare != nullptr ? spare : new_block()) Segment, Delete()};
    } else {
      return {new Segment, Delete()};
    }
  }

  template <void (*Free)(void*) noexcept>
  static void dispose(Retirable* retirable) noexcept {
    auto* const segment = static_cast<Segment*>(retirable);
    if constexpr (is_block()) {
      std::destroy_at(segment);
      Free(segment);
    } else {
      delete segment;
    }
  }

  void retire() noexcept { retire_node(*this, sizeof(Segment), dispose<keep_spare_block>); }

  Atomic<CellState>& state(std::size_t index) noexcept {
    return groups[index / kStride].states[index % kStride];
  }
  Slot<T>& slot(std::size_t index) noexcept {
    return groups[index / kStride].slots[index % kStride];
  }
  std::uint64_t position(std::size_t index) const noexcept {
    return first_position + index / kStride * kPerGroup + index % kStride;
  }

  // Returns false, and leaves `value` as it was, if another thread got in the way or no cell is
  // left.
  PARLEY_ALWAYS_INLINE bool push(T& value) noexcept {
    std::size_t index = pushed.load(std::memory_order_relaxed);
    if (index == kEnd || !pushed.compare_exchange_strong(index, after(index),
                                                         std::memory_order_relaxed)) [[unlikely]] {
      return false;
    }
    slot(index).put(std::move(value));
    // Acquire pairs with that cell's producer, which has passed those before it.
    if (index != 0 && state(before(index)).load(std::memory_order_acquire) != CellState::kFull)
        [[unlikely]] {
      pass(index);
    }
    // Release pairs with consumers, and with the producer of the next cell.
    for (CellState seen = CellState::kEmpty; seen != CellState::kSkipped;) {
      if (state(index).compare_exchange_strong(seen, CellState::kFull, std::memory_order_release))
          [[likely]] {
        return true;
      }
    }
    slot(index).give_back(value);
    return false;
  }

  // Leaves no cell before `index` that is kEmpty. Acquire pairs with push() and skip().
  PARLEY_NOINLINE void pass(std::size_t index) noexcept {
    for (CellState seen = CellState::kEmpty; index != 0 && seen < CellState::kFull;) {
      index = before(index);
      seen = CellState::kEmpty;
      state(index).compare_exchange_strong(seen, CellState::kPassed, std::memory_order_acquire);
    }
  }

  // Returns false if another consumer has taken that cell.
  bool pop(std::size_t index) noexcept {
    return popped.compare_exchange_strong(index, after(index), std::memory_order_release);
  }

  // For a cell that the caller has popped as kPassed. Returns false if it has been filled since.
  // Acquire pairs with push(), and release with pass().
  bool skip(std::size_t index) noexcept {
    CellState seen = CellState::kPassed;
    return state(index).compare_exchange_strong(seen, CellState::kSkipped,
                                                std::memory_order_acq_rel);
  }

  Atomic<Segment*> next{nullptr};
  std::uint64_t first_position = 0;
  alignas(kCacheLine) Atomic<std::size_t> pushed{0};
  alignas(kCacheLine) Atomic<std::size_t> popped{0};
  alignas((std::max)(kCacheLine, alignof(Group))) Group groups[kGroups];
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_SEGMENT_H_
