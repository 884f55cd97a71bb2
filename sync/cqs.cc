// A Michael-Scott list of segments. Each hands out its cells in order, once to a waiter and once to
// a signaller:
//
//   null -> the waiter -> kGone    by whoever comes first, a signaller or the waiter's own cancel
//   null -> kGone                  by a signaller that will not wait; that waiter takes a new cell
//
// The paper leaves segments to a garbage collector. Here a segment counts one reference for each
// cell and one for being in the list, and the last one retires it to the hazard pointers. A segment
// with only the list's reference is dead. One sweeper at a time unlinks dead segments from between
// the head and the tail. Before the head moves on, the link that it follows is marked, as in
// Harris's list, so the sweeper cannot remove the segment that it moves to.
//
// Accesses are seq_cst where the header's promise about a state beside the queue rests on them.

#include "parley/sync/cqs.h"

#include <algorithm>
#include <cstddef>
#include <memory>
#include <utility>

#include "parley/base/internal/deferred.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/parking.h"
#include "parley/memory/hazard_pointer.h"

namespace parley {
namespace internal {

struct CqsSegment : Retirable {
  static constexpr std::uint32_t kCells = kModel ? 2 : 32;

  static constexpr std::uintptr_t kMarked = 1;
  static CqsSegment* unmarked(std::uintptr_t link) noexcept {
    return reinterpret_cast<CqsSegment*>(link & ~kMarked);  // NOLINT(performance-no-int-to-ptr)
  }

  // Returns how many are left. Release and acquire put every use before the retirement.
  std::uint32_t drop_references(std::uint32_t count) noexcept {
    const std::uint32_t left = references.fetch_sub(count, std::memory_order_acq_rel) - count;
    if (left == 0) retire_node(this);
    return left;
  }

  Atomic<std::uintptr_t> next{0};
  Atomic<std::uint32_t> registered{0};  // May pass kCells.
  Atomic<std::uint32_t> taken{0};
  Atomic<std::uint32_t> references{kCells + 1};
  Atomic<std::uintptr_t> cells[kCells];
};

}  // namespace internal

namespace {

constexpr std::uintptr_t kGone = 1;

// A sweep reads every segment, so the next comes after a share of that many appends and deaths.
constexpr std::int32_t kSegmentsPerEvent = 4;

// Signalling cannot fail. A thread allocates only for its first hazard pointer.
HazardPointer insist_on_hazard_pointer() noexcept {
  HazardPointer hazard;
  while (!internal::attempt([&] { hazard = make_hazard_pointer(); })) internal::yield_thread();
  return hazard;
}

// As HazardPointer::protect(), but seq_cst.
PARLEY_ALWAYS_INLINE inline internal::CqsSegment* protect(
    HazardPointer& hazard, const internal::Atomic<internal::CqsSegment*>& source) {
  for (internal::CqsSegment* guess = source.load();;) {
    hazard.reset_protection(guess);
    internal::CqsSegment* segment = source.load();
    if (std::exchange(guess, segment) == segment) return segment;
  }
}

}  // namespace

void internal::CqsPlace::leave_segment() noexcept {
  std::exchange(segment_, nullptr)->drop_references(1);
}

// Relaxed: it only decides who has the waiter.
bool internal::CqsPlace::vacate_cell() noexcept {
  if (segment_ == nullptr ||
      segment_->cells[index_].exchange(kGone, std::memory_order_relaxed) == kGone) {
    return false;
  }
  leave_segment();
  return true;
}

Cqs::~Cqs() {
  // Relaxed: every call that wrote these has happened before.
  for (Segment* segment = head_.load(std::memory_order_relaxed); segment != nullptr;) {
    const std::uint32_t used =
        std::min(segment->registered.load(std::memory_order_relaxed), Segment::kCells);
    for (std::uint32_t i = 0; i < used; ++i) {
      if (segment->cells[i].load(std::memory_order_relaxed) > kGone) {
        internal::die_of_ending_while_waiting(
            "a lock, a promise or another synchroniser was destroyed while waited for");
      }
    }
    Segment* next = Segment::unmarked(segment->next.load(std::memory_order_relaxed));
    std::exchange(segment, next)->drop_references(Segment::kCells - used + 1);
  }
}

bool Cqs::register_waiter(Waiter& waiter) noexcept {
  if (waiter.segment_ != nullptr) {
    // Relaxed: this waiter's owner has seen it cancelled or signalled.
    if (waiter.segment_->cells[waiter.index_].load(std::memory_order_relaxed) != kGone) {
      internal::die("this Cqs::Waiter is registered already");
    }
    waiter.leave_segment();
  }
  return internal::attempt([&] {
    while (!place(waiter)) continue;
  });
}

bool Cqs::place(Waiter& waiter) {
  HazardPointer hazard = make_hazard_pointer();
  Segment* segment = protect(hazard, tail_);
  const std::uint32_t index = segment != nullptr ? segment->registered.fetch_add(1) : 0;
  if (segment == nullptr || index >= Segment::kCells) {
    extend(segment);
    return false;
  }
  waiter.segment_ = segment;
  waiter.index_ = index;
  std::uintptr_t empty = 0;
  if (segment->cells[index].compare_exchange_strong(empty,
                                                    reinterpret_cast<std::uintptr_t>(&waiter))) {
    return true;
  }
  waiter.leave_segment();
  return false;
}

// Moves the tail past `last`, which is full, or null at the start.
void Cqs::extend(Segment* last) {
  Segment* next = last != nullptr ? Segment::unmarked(last->next.load()) : head_.load();
  bool appended = false;
  if (next == nullptr) {
    auto fresh = std::make_unique<Segment>();
    if (last == nullptr) {
      appended = head_.compare_exchange_strong(next, fresh.get());
    } else {
      std::uintptr_t link = 0;
      appended =
          last->next.compare_exchange_strong(link, reinterpret_cast<std::uintptr_t>(fresh.get()));
      next = Segment::unmarked(link);
    }
    if (appended) next = fresh.release();
  }
  tail_.compare_exchange_strong(last, next);
  if (appended) sweep();
}

bool Cqs::try_cancel(Waiter& waiter) noexcept {
  // Relaxed: only a hint that this cancellation leaves the segment dead.
  const bool last = waiter.segment_ != nullptr &&
                    waiter.segment_->references.load(std::memory_order_relaxed) == 2;
  if (!waiter.withdraw()) return false;
  if (last) sweep();
  return true;
}

bool Cqs::take_one(Taken& taken) noexcept {
  if (head_.load() == nullptr) return false;
  HazardPointer hazard = insist_on_hazard_pointer();
  for (;;) {
    Segment* segment = protect(hazard, head_);
    std::uint32_t index = segment->taken.load();
    if (index == Segment::kCells) {
      if (!leave(segment)) return false;
    } else if (index >= segment->registered.load()) {
      return false;
    } else if (segment->taken.compare_exchange_strong(index, index + 1)) {
      const std::uintptr_t cell = segment->cells[index].exchange(kGone);
      if (cell > kGone) {
        taken.add(*reinterpret_cast<Waiter*>(cell));  // NOLINT(performance-no-int-to-ptr)
        return true;
      }
    }
  }
}

void Cqs::Taken::add(Waiter& waiter) noexcept {
  waiter.next_taken_ = nullptr;
  if (first_ == nullptr) {
    first_ = &waiter;
  } else {
    last_->next_taken_ = &waiter;
  }
  last_ = &waiter;
}

void Cqs::Taken::signal() noexcept {
  // No coroutine runs while a waiter that it might destroy is still in this list.
  const internal::HoldJobs hold;
  while (first_ != nullptr)
    std::exchange(first_, static_cast<Waiter*>(first_->next_taken_))->signal();
}

// Moves the head past a segment whose cells are all taken. Returns false if it is the last.
bool Cqs::leave(Segment* spent) noexcept {
  if (spent->next.load() == 0) return false;
  Segment* next = Segment::unmarked(spent->next.fetch_or(Segment::kMarked));
  Segment* seen = spent;
  tail_.compare_exchange_strong(seen, next);
  seen = spent;
  if (head_.compare_exchange_strong(seen, next)) spent->drop_references(1);
  return true;
}

// Whoever counts down to zero is the sweeper, until it has set the count again.
void Cqs::sweep() noexcept {
  // Acquire pairs with the previous sweeper's release.
  if (events_until_sweep_.fetch_sub(1, std::memory_order_acquire) != 1) return;
  if (!internal::attempt([&] { unlink_dead_segments(); })) {
    events_until_sweep_.store(1, std::memory_order_release);
  }
}

void Cqs::unlink_dead_segments() {
  HazardPointer behind = make_hazard_pointer();
  HazardPointer ahead = make_hazard_pointer();
  std::int32_t kept = 0;
  for (Segment* previous = protect(behind, head_);;) {
    std::uintptr_t link = previous->next.load();
    if (link == 0) break;
    if ((link & Segment::kMarked) != 0) {
      // The head is passing. Help it, and start again.
      leave(previous);
      previous = protect(behind, head_);
      continue;
    }
    Segment* segment = Segment::unmarked(link);
    ahead.reset_protection(segment);
    if (previous->next.load() != link) continue;
    // The tail is past a segment that has a successor, unless it is still on it.
    const std::uintptr_t following = segment->next.load();
    if (following != 0 && tail_.load() != segment && segment->references.load() == 1) {
      if (previous->next.compare_exchange_strong(link, following)) segment->drop_references(1);
    } else {
      previous = segment;
      behind.swap(ahead);
      ++kept;
    }
  }
  events_until_sweep_.store(1 + kept / kSegmentsPerEvent, std::memory_order_release);
}

}  // namespace parley
