#include "parley/memory/internal/hazard_domain.h"

#include <algorithm>
#include <cstdlib>
#include <utility>
#include <vector>

#include "parley/base/internal/exceptions.h"
#include "parley/memory/hazard_pointer.h"

namespace parley {
namespace internal {

struct RetiredList {
  static Retirable*& next(Retirable& object) { return object.next_retired_; }
  static Retirable::Reclaim& reclaim(Retirable& object) { return object.reclaim_; }

  void add(Retirable& object) { next(object) = std::exchange(first, &object); }
  Retirable* take() { return first != nullptr ? std::exchange(first, next(*first)) : nullptr; }

  Retirable* first = nullptr;
};

struct Domain {
  void free_for_the_model() {
    for (HazardSlot* slot = slots.load(std::memory_order_relaxed); slot != nullptr;) {
      delete std::exchange(slot, slot->next);
    }
  }

  Atomic<HazardSlot*> slots{nullptr};
  Atomic<Retirable*> orphans{nullptr};  // Left by threads that have exited.
};

struct Garbage {
  RetiredList retired;
  std::size_t count = 0;  // Since the last scan.
  std::size_t bytes = 0;
  std::size_t slots_at_last_scan = 0;
  bool scanning = false;
  bool process_is_exiting = false;
};

namespace {

// A batch is this many objects, plus two for each slot, or this many bytes.
constexpr std::size_t kBatch = kModel ? 1 : 2047;
constexpr std::size_t kBatchBytes = std::size_t{1} << 20;

// Relies on the fences having been run. Returns how many slots there are.
template <typename Visit>
std::size_t for_each_hazard(Visit visit) {
  std::size_t count = 0;
  // Acquire pairs with find_slot() for the list, and with publish() and clear() for each slot.
  HazardSlot* slot = per_process<Domain>().slots.load(std::memory_order_acquire);
  for (; slot != nullptr; slot = slot->next, ++count) {
    if (const Retirable* object = slot->object.load(std::memory_order_acquire)) visit(object);
  }
  return count;
}

// Returns whether the deleters retired anything.
bool scan(Garbage& garbage) {
  // The relaxed load only avoids a write. Acquire pairs with leave_thread().
  Atomic<Retirable*>& orphans = per_process<Domain>().orphans;
  if (orphans.load(std::memory_order_relaxed) != nullptr) {
    RetiredList adopted = {orphans.exchange(nullptr, std::memory_order_acquire)};
    while (Retirable* object = adopted.take()) garbage.retired.add(*object);
  }
  garbage.count = garbage.bytes = 0;
  if (garbage.retired.first == nullptr) return false;

  // Between the unlinking and the reading of the slots. Each pairs with its kind in publish().
  full_fence();
  if (needs_heavy_fence()) {
    heavy_fence();
  }
  std::vector<const Retirable*> hazards;
  if (!attempt([&] {
        garbage.slots_at_last_scan =
            for_each_hazard([&](auto* object) { hazards.push_back(object); });
      })) {
    return false;  // No memory. The next batch tries again.
  }
  std::ranges::sort(hazards);

  RetiredList batch = std::exchange(garbage.retired, {});
  while (Retirable* object = batch.take()) {
    if (std::ranges::binary_search(hazards, object)) {
      garbage.retired.add(*object);
    } else {
      RetiredList::reclaim (*object)(object);
    }
  }
  return garbage.count > 0;
}

bool batch_is_full(const Garbage& garbage) {
  return garbage.count >= kBatch + (kModel ? 0 : 2 * garbage.slots_at_last_scan) ||
         garbage.bytes >= kBatchBytes;
}

// A deleter that retires leaves the work to this loop, so chains do not grow the stack.
void collect(Garbage& garbage, bool everything) {
  if (std::exchange(garbage.scanning, true)) return;
  while (scan(garbage) && (everything || batch_is_full(garbage))) continue;
  garbage.scanning = false;
}

void leave_thread() {
  Garbage& garbage = per_thread<Garbage>();
  collect(garbage, /*everything=*/true);
  if (Retirable* first = std::exchange(garbage.retired, {}).first) {
    Retirable* last = first;
    while (RetiredList::next(*last) != nullptr) last = RetiredList::next(*last);
    // Release pairs with scan(). Nothing is read through the old value.
    Atomic<Retirable*>& orphans = per_process<Domain>().orphans;
    while (!orphans.compare_exchange_weak(RetiredList::next(*last), first,
                                          std::memory_order_release)) {
    }
  }
  IdleSlots idle = std::exchange(per_thread<IdleSlots>(), {});
  while (idle.first != nullptr) give_back(std::exchange(idle.first, idle.first->next_idle));
}

void leave_process() {
  per_thread<Garbage>().process_is_exiting = true;
  reclaim_retired();
}

}  // namespace

// Release pairs with find_slot(), so that this thread's last clear() cannot come after the next
// thread's publish().
void give_back(HazardSlot* slot) noexcept { slot->taken.store(false, std::memory_order_release); }

void watch_thread() noexcept {
  per_thread<IdleSlots>().watched = true;
  at_thread_exit<leave_thread>();
  [[maybe_unused]] static const bool watching_process = kModel || std::atexit(leave_process) == 0;
}

HazardSlot* find_slot() {
  // Acquire pairs with the release below for the list, and with leave_thread() for a slot. The
  // relaxed load only avoids a write.
  Atomic<HazardSlot*>& slots = per_process<Domain>().slots;
  HazardSlot* first = slots.load(std::memory_order_acquire);
  for (HazardSlot* slot = first; slot != nullptr; slot = slot->next) {
    if (slot->taken.load(std::memory_order_relaxed)) continue;
    if (!slot->taken.exchange(true, std::memory_order_acquire)) return slot;
  }
  auto* slot = new HazardSlot;
  do {
    slot->next = first;
  } while (!slots.compare_exchange_weak(first, slot, std::memory_order_release));
  return slot;
}

void retire(Retirable& object, std::size_t bytes, Retirable::Reclaim reclaim) noexcept {
  if (!per_thread<IdleSlots>().watched) watch_thread();
  Garbage& garbage = per_thread<Garbage>();
  RetiredList::reclaim(object) = reclaim;
  garbage.retired.add(object);
  ++garbage.count;
  garbage.bytes += bytes;
  if (batch_is_full(garbage) || garbage.process_is_exiting) {
    collect(garbage, garbage.process_is_exiting);
  }
}

}  // namespace internal

void reclaim_retired() noexcept {
  internal::watch_thread();
  internal::collect(internal::per_thread<internal::Garbage>(), /*everything=*/true);
}

}  // namespace parley
