// The readers' side of Michael's hazard pointers, with an asymmetric fence.
//
// A reader publishes an address in its slot, fences, and checks that the object is still reachable.
// A reclaimer unlinks objects, fences, and reads every slot that is taken. One of the two sees the
// other. retired.h has the reclaimers' side.

#ifndef PARLEY_MEMORY_INTERNAL_HAZARD_SLOTS_H_
#define PARLEY_MEMORY_INTERNAL_HAZARD_SLOTS_H_

#include <cstddef>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "parley/base/internal/atomics.h"

namespace parley::internal {

class Retirable;
struct SlotBlock;

struct alignas(kCacheLine) HazardSlot {
  Atomic<const Retirable*> object{nullptr};
  Plain<SlotBlock*> block = nullptr;
  HazardSlot* next_idle = nullptr;  // Of one thread's.
};

struct SlotBlock {
  static constexpr unsigned kSlots = kModel ? 4 : 32;

  HazardSlot* try_take() noexcept;

  HazardSlot slots[kSlots];
  Atomic<std::uint32_t> taken{0};  // A bit for each slot.
  Atomic<std::size_t> users{0};    // Slots taken here and below; in the root, only below.
  Atomic<SlotBlock*> children[2];
  Plain<SlotBlock*> parent = nullptr;
  Plain<SlotBlock*> next_unlinked = nullptr;
};

// A lock-free set of slots, whose time and memory follow the number that are taken now.
//
// It is a binary tree of blocks. A taker that finds a block full goes on to the child with fewer
// users, so the depth is logarithmic. A block that has lost its last user never gets another. It is
// unlinked, and freed when no thread is walking below the root.
class SlotTree {
 public:
  HazardSlot* take();

  // The slot is clear.
  void give_back(HazardSlot* slot) noexcept;

  // How many were taken a moment ago.
  std::size_t size() const noexcept;

  // Visits every slot that stays taken throughout the call, and perhaps others.
  void for_each(absl::FunctionRef<void(const HazardSlot&)> visit);

  // For the child of a fork, which has none of the threads that were walking the tree.
  void forget_walkers() noexcept { walkers_.store(0); }

 private:
  class Walk;

  static SlotBlock* enter_child(SlotBlock& parent);
  void leave(SlotBlock* block) noexcept;
  void free_later(SlotBlock* block) noexcept;

  SlotBlock root_;
  Atomic<std::size_t> walkers_{0};
  Atomic<SlotBlock*> unlinked_{nullptr};
};

struct PARLEY_SHARED HazardSlots : SlotTree {
  void free_for_the_model() {}
};

// The slots that a thread keeps for reuse until it exits.
struct PARLEY_SHARED IdleSlots {
  // A thread that destroys hazard pointers made by others must not hoard their slots.
  static constexpr int kMost = 16;

  HazardSlot* first = nullptr;
  int count = 0;
  bool watched = false;  // See watch_thread().
};

// Arranges that the thread's exit gives back its idle slots and passes on its garbage.
void watch_thread() noexcept;

PARLEY_ALWAYS_INLINE inline void publish(HazardSlot& slot, const Retirable* object) noexcept {
  // Release pairs with the reclaimer's load: the reader has finished with the previous object.
  slot.object.store(object, std::memory_order_release);
  // Either fence pairs with those of the reclaimer.
  light_fence();
  if (!has_heavy_fence()) [[unlikely]] {
    full_fence();
  }
}

PARLEY_ALWAYS_INLINE inline void clear(HazardSlot& slot) noexcept {
  // As in publish().
  slot.object.store(nullptr, std::memory_order_release);
}

PARLEY_ALWAYS_INLINE inline HazardSlot* acquire_slot() {
  IdleSlots& idle = per_thread<IdleSlots>();
  HazardSlot* slot = idle.first;
  if (slot == nullptr) [[unlikely]] {
    return per_process<HazardSlots>().take();
  }
  idle.first = slot->next_idle;
  --idle.count;
  return slot;
}

PARLEY_ALWAYS_INLINE inline void release_slot(HazardSlot* slot) noexcept {
  clear(*slot);
  IdleSlots& idle = per_thread<IdleSlots>();
  if (idle.count == IdleSlots::kMost) [[unlikely]] {
    return per_process<HazardSlots>().give_back(slot);
  }
  ++idle.count;
  slot->next_idle = idle.first;
  idle.first = slot;
  if (!idle.watched) [[unlikely]] {
    watch_thread();
  }
}

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_HAZARD_SLOTS_H_
