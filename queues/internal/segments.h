// A Michael-Scott list of arrays, after Ramalhete and Correia's FAAArrayQueue.
//
// A segment hands out its cells in order, each to one producer and one consumer, and never reuses
// one. The producer fills the cell and turns it from kEmpty to kFull. A consumer that would be held
// up by an unfilled cell turns it to kSkipped instead, and that producer tries another. A new
// segment comes with its first cell full, so some push always gets through.
//
// Cells are claimed by compare-exchange and not by fetch-and-add, so that a loser can back off.
// `pushed` is relaxed: it only shares out cells, whose states order the values. `popped` is
// released and acquired, so that whoever sees a pop also sees the pushes before it, and does not
// answer "empty".

#ifndef PARLEY_QUEUES_INTERNAL_SEGMENTS_H_
#define PARLEY_QUEUES_INTERNAL_SEGMENTS_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <utility>

#include "parley/base/internal/spin.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/queues/internal/slot.h"

namespace parley::internal {

template <typename T, std::size_t Bytes = 16'000>
class Segments {
 public:
  using Value = T;
  static constexpr bool kBounded = false;
  static constexpr bool kRefuses = false;

  Segments() : Segments(new Segment) {}

  ~Segments() {
    // Relaxed: no other thread is using it.
    for (Segment* segment = head_.load(std::memory_order_relaxed); segment != nullptr;) {
      for (std::size_t i = segment->popped.load(std::memory_order_relaxed); i < kCells; ++i) {
        Cell& cell = segment->cells[i];
        if (cell.state.load(std::memory_order_relaxed) == State::kFull) cell.slot.destroy();
      }
      delete std::exchange(segment, segment->next.load(std::memory_order_relaxed));
    }
  }

  bool try_push(T& value) {
    HazardPointer hazard = make_hazard_pointer();
    for (Backoff backoff;;) {
      Segment* segment = hazard.protect(tail_);
      std::size_t index = segment->pushed.load(std::memory_order_relaxed);
      if (index == kCells) [[unlikely]] {
        if (extend(segment, value)) return true;
      } else if (!segment->pushed.compare_exchange_strong(index, index + 1,
                                                          std::memory_order_relaxed)) {
        backoff.pause();
      } else {
        Cell& cell = segment->cells[index];
        cell.slot.put(std::move(value));
        // Release pairs with try_pop().
        State state = State::kEmpty;
        if (cell.state.compare_exchange_strong(state, State::kFull, std::memory_order_release)) {
          return true;
        }
        cell.slot.give_back(value);
      }
    }
  }

  // Takes only a value whose position is below `limit`.
  std::optional<T> try_pop(std::uint64_t limit = UINT64_MAX) {
    HazardPointer hazard = make_hazard_pointer();
    for (Backoff backoff;;) {
      Segment* segment = hazard.protect(head_);
      std::size_t index = segment->popped.load(std::memory_order_acquire);
      if (index == kCells) [[unlikely]] {
        if (!leave(segment)) return std::nullopt;
        continue;
      }
      if (limit != UINT64_MAX && segment->first_position + index >= limit) return std::nullopt;
      // Acquire, here and below, pairs with try_push().
      Cell& cell = segment->cells[index];
      State state = cell.state.load(std::memory_order_acquire);
      if (state != State::kFull) {
        // With nothing behind this cell, the queue was empty when the state was read.
        const std::size_t pushed = segment->pushed.load(std::memory_order_relaxed);
        if (pushed <= index + 1 && pushed < kCells) return std::nullopt;
      }
      if (!segment->popped.compare_exchange_strong(index, index + 1, std::memory_order_release)) {
        backoff.pause();
      } else if (state == State::kFull || !cell.state.compare_exchange_strong(
                                              state, State::kSkipped, std::memory_order_acquire)) {
        return cell.slot.take();
      }
    }
  }

  // A cell that is found full was not popped before this call began, so it held a value during it.
  bool empty() const {
    HazardPointer hazard = make_hazard_pointer();
    for (;;) {
      Segment* segment = hazard.protect(head_);
      std::size_t index = segment->popped.load(std::memory_order_acquire);
      if (index == kCells) {
        if (!leave(segment)) return true;
        continue;
      }
      // Relaxed: no value is read.
      for (; index < segment->pushed.load(std::memory_order_relaxed); ++index) {
        if (segment->cells[index].state.load(std::memory_order_relaxed) == State::kFull)
          return false;
      }
      return segment->next.load(std::memory_order_relaxed) == nullptr;
    }
  }

  // Cells are numbered from 0. These are how many have been claimed by pushes, and by pops.
  std::uint64_t back_position() const {
    HazardPointer hazard = make_hazard_pointer();
    const Segment* segment = hazard.protect(tail_);
    return segment->first_position + segment->pushed.load(std::memory_order_relaxed);
  }
  std::uint64_t front_position() const {
    HazardPointer hazard = make_hazard_pointer();
    const Segment* segment = hazard.protect(head_);
    return segment->first_position + segment->popped.load(std::memory_order_relaxed);
  }

 private:
  enum class State : std::uint8_t { kEmpty, kFull, kSkipped };

  struct Cell {
    Atomic<State> state{State::kEmpty};
    Slot<T> slot;
  };

  static constexpr std::size_t kCells = kModel ? 2 : std::max<std::size_t>(Bytes / sizeof(Cell), 8);

  struct Segment : Retirable {
    Atomic<Segment*> next{nullptr};
    std::uint64_t first_position = 0;
    alignas(kCacheLine) Atomic<std::size_t> pushed{0};
    alignas(kCacheLine) Atomic<std::size_t> popped{0};
    alignas((std::max)(kCacheLine, alignof(Cell))) Cell cells[kCells];
  };

  explicit Segments(Segment* first) : head_(first), tail_(first) {}

  // Moves the tail past a segment that has no cell left. Returns true if that pushed the value.
  PARLEY_NOINLINE bool extend(Segment* last, T& value) {
    // Release publishes a segment, and acquire gets the one that move_tail() passes on.
    Segment* next = last->next.load(std::memory_order_acquire);
    bool linked = false;
    if (next == nullptr) {
      std::unique_ptr<Segment> fresh(new Segment);
      fresh->first_position = last->first_position + kCells;
      fresh->cells[0].slot.put(std::move(value));
      fresh->cells[0].state.store(State::kFull, std::memory_order_relaxed);
      fresh->pushed.store(1, std::memory_order_relaxed);
      linked = last->next.compare_exchange_strong(next, fresh.get(), std::memory_order_acq_rel);
      if (linked) {
        next = fresh.release();
      } else {
        fresh->cells[0].slot.give_back(value);
      }
    }
    move_tail(last, next);
    return linked;
  }

  // Moves the head past a spent segment. Returns false if it is the last.
  PARLEY_NOINLINE bool leave(Segment* spent) const noexcept {
    // Acquire pairs with extend(), and release with whoever protects the head.
    Segment* next = spent->next.load(std::memory_order_acquire);
    if (next == nullptr) return false;
    move_tail(spent, next);
    Segment* seen = spent;
    if (head_.compare_exchange_strong(seen, next, std::memory_order_release)) retire_node(spent);
    return true;
  }

  // Release pairs with whoever protects the tail.
  void move_tail(Segment* from, Segment* to) const noexcept {
    tail_.compare_exchange_strong(from, to, std::memory_order_release);
  }

  // Moving either past a spent segment changes nothing that a user can see.
  alignas(kCacheLine) mutable Atomic<Segment*> head_;
  mutable Atomic<Segment*> tail_;
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_SEGMENTS_H_
