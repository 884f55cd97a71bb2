// A Michael-Scott list of arrays, after Ramalhete and Correia's FAAArrayQueue. A new segment comes
// with its first cell full, so some push always gets through.

#ifndef PARLEY_QUEUES_INTERNAL_SEGMENTS_H_
#define PARLEY_QUEUES_INTERNAL_SEGMENTS_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "parley/base/internal/spin.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/queues/internal/segment.h"

namespace parley::internal {

template <typename T, std::size_t Bytes = 16'000>
class Segments {
  using Segment = internal::Segment<T, Bytes>;
  using State = CellState;
  static constexpr std::size_t kEnd = Segment::kEnd;

 public:
  using Value = T;
  static constexpr bool kBounded = false;
  static constexpr bool kRefuses = false;

  Segments() : Segments(Segment::make(/*may_reuse=*/false).release()) {}

  ~Segments() {
    // Relaxed: no other thread is using it.
    for (Segment* segment = head_.load(std::memory_order_relaxed); segment != nullptr;) {
      for (std::size_t i = segment->popped.load(std::memory_order_relaxed); i < kEnd;
           i = Segment::after(i)) {
        if (segment->state(i).load(std::memory_order_relaxed) == State::kFull) {
          segment->slot(i).destroy();
        }
      }
      typename Segment::Delete()(
          std::exchange(segment, segment->next.load(std::memory_order_relaxed)));
    }
  }

  PARLEY_ALWAYS_INLINE bool try_push(T& value) {
    if (!push_once(value)) [[unlikely]] {
      push_until_done(value);
    }
    return true;
  }

  // Pops a value and leaves it in its slot, for the caller to destroy while `hazard` lasts. Returns
  // null if there is none.
  PARLEY_ALWAYS_INLINE Slot<T>* claim(HazardPointer& hazard) noexcept {
    Segment* segment = hazard.protect(head_);
    const std::size_t index = segment->popped.load(std::memory_order_acquire);
    if (index == kEnd) [[unlikely]] {
      return claim_below(UINT64_MAX, hazard, /*has_lost=*/false);
    }
    // Acquire pairs with Segment::push().
    const State state = segment->state(index).load(std::memory_order_acquire);
    if (state == State::kEmpty) return nullptr;
    if (state == State::kFull && segment->pop(index)) [[likely]] {
      return &segment->slot(index);
    }
    return claim_below(UINT64_MAX, hazard, /*has_lost=*/state == State::kFull);
  }

  PARLEY_ALWAYS_INLINE std::optional<T> try_pop() {
    HazardPointer hazard = make_hazard_pointer();
    Slot<T>* const slot = claim(hazard);
    return slot != nullptr ? slot->take() : std::nullopt;
  }

  // Takes only a value whose position is below `limit`.
  std::optional<T> try_pop(std::uint64_t limit) {
    HazardPointer hazard = make_hazard_pointer();
    Slot<T>* const slot = claim_below(limit, hazard, /*has_lost=*/false);
    return slot != nullptr ? slot->take() : std::nullopt;
  }

  // A cell that is found full was not popped before this call began, so it held a value during it.
  bool empty() const {
    HazardPointer hazard = make_hazard_pointer();
    for (;;) {
      Segment* segment = hazard.protect(head_);
      std::size_t index = segment->popped.load(std::memory_order_acquire);
      if (index == kEnd) {
        if (!leave(segment)) return true;
        continue;
      }
      for (; index < kEnd; index = Segment::after(index)) {
        // Relaxed: no value is read.
        const State state = segment->state(index).load(std::memory_order_relaxed);
        if (state == State::kEmpty || state == State::kFull) return state == State::kEmpty;
      }
      return segment->next.load(std::memory_order_relaxed) == nullptr;
    }
  }

  // Cells are numbered from 0. These are how many have been claimed by pushes, and by pops.
  std::uint64_t back_position() const {
    HazardPointer hazard = make_hazard_pointer();
    const Segment* segment = hazard.protect(tail_);
    return segment->position(segment->pushed.load(std::memory_order_relaxed));
  }
  std::uint64_t front_position() const {
    HazardPointer hazard = make_hazard_pointer();
    const Segment* segment = hazard.protect(head_);
    return segment->position(segment->popped.load(std::memory_order_relaxed));
  }

 private:
  explicit Segments(Segment* first) : head_(first), tail_(first) {}

  PARLEY_ALWAYS_INLINE bool push_once(T& value) {
    HazardPointer hazard = make_hazard_pointer();
    return hazard.protect(tail_)->push(value);
  }

  PARLEY_NOINLINE void push_until_done(T& value) {
    Backoff backoff;
    do {
      HazardPointer hazard = make_hazard_pointer();
      Segment* segment = hazard.protect(tail_);
      if (segment->pushed.load(std::memory_order_relaxed) < kEnd) {
        backoff.pause();
      } else if (extend(segment, value)) {
        return;
      }
    } while (!push_once(value));
  }

  PARLEY_NOINLINE Slot<T>* claim_below(std::uint64_t limit, HazardPointer& hazard,
                                       bool has_lost) noexcept {
    for (Backoff backoff;;) {
      if (std::exchange(has_lost, false)) backoff.pause();
      Segment* segment = hazard.protect(head_);
      const std::size_t index = segment->popped.load(std::memory_order_acquire);
      if (index == kEnd) {
        if (!leave(segment)) return nullptr;
        continue;
      }
      // Acquire pairs with Segment::push().
      const State state = segment->state(index).load(std::memory_order_acquire);
      if (state == State::kEmpty || segment->position(index) >= limit) return nullptr;
      has_lost = !segment->pop(index);
      if (!has_lost && (state == State::kFull || !segment->skip(index)))
        return &segment->slot(index);
    }
  }

  // Moves the tail past a segment that has no cell left. Returns true if that pushed the value.
  bool extend(Segment* last, T& value) {
    // Release publishes a segment, and acquire gets the one that move_tail() passes on.
    Segment* next = last->next.load(std::memory_order_acquire);
    bool linked = false;
    if (next == nullptr) {
      auto fresh = Segment::make(has_retired_.load(std::memory_order_relaxed));
      last->pass(kEnd);
      fresh->first_position = last->position(kEnd);
      fresh->slot(0).put(std::move(value));
      fresh->state(0).store(State::kFull, std::memory_order_relaxed);
      fresh->pushed.store(Segment::after(0), std::memory_order_relaxed);
      linked = last->next.compare_exchange_strong(next, fresh.get(), std::memory_order_acq_rel);
      if (linked) {
        next = fresh.release();
      } else {
        fresh->slot(0).give_back(value);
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
    if (head_.compare_exchange_strong(seen, next, std::memory_order_release)) {
      has_retired_.store(true, std::memory_order_relaxed);
      spent->retire();
    }
    return true;
  }

  // Release pairs with whoever protects the tail.
  void move_tail(Segment* from, Segment* to) const noexcept {
    tail_.compare_exchange_strong(from, to, std::memory_order_release);
  }

  // Moving either past a spent segment changes nothing that a user can see.
  alignas(kCacheLine) mutable Atomic<Segment*> head_;
  mutable Atomic<Segment*> tail_;

  // A queue that only grows leaves the spare blocks to those that give some back. Relaxed: a hint.
  mutable Atomic<bool> has_retired_{false};
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_SEGMENTS_H_
